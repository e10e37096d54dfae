import { expect, test } from 'vitest'
import { stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { routeClient } from '../support/route.ts'

test("two processes take each other's forms and links, and a form stores one file", async () => {
  const args = [temporaryDirectory()]
  const start = async () => {
    const { url, pid } = await startScript(new URL('server.ts', import.meta.url), { args })
    return { ...routeClient(`${url}/files`), pid }
  }
  const [one, two] = await Promise.all([start(), start()])

  const form = await one.form()
  const { url, result } = (await two.post(form)).json
  expect(result).toEqual([one.pid, two.pid])
  expect((await get(url.replace(two.url, one.url))).text).toBe('hello')
  expect((await one.post(form)).status).toBe(200)

  for (let round = 0; round < 20; round++) {
    const form = await one.form()
    const answers = await Promise.all([one.post(form, '0'), two.post(form, '1')])
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 412])
    const winner = answers.findIndex(({ status }) => status === 200)
    expect((await get(answers[winner].json.url)).text).toBe(String(winner))
  }
  expect(stagedIn(args[0])).toEqual([])
}, 60_000)
