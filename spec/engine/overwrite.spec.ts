import { describe, expect, test } from 'vitest'
import { diskStore, memoryStore } from '../../lib/index.ts'
import { endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { gate, spiedStore } from '../support/spies.ts'

describe.each([
  ['memory', memoryStore],
  ['disk', () => diskStore({ directory: temporaryDirectory() })],
])('overwrite: false on %s', (_, open) => {
  test('refuses early', async () => {
    const store = spiedStore({}, open())
    const app = await endpoint({ store, overwrite: false })
    await app.post(sign(), 'first')
    const { status, error } = await app.post(sign(), 'second')
    expect([status, error.Code, await app.text()]).toEqual([412, 'PreconditionFailed', 'first'])
    expect(store.calls).toEqual(['stage', 'commit'])
  })

  test('has one winner among uploads that all passed the early check', async () => {
    const commits = gate()
    let waiting = 0
    const store = spiedStore(
      { commit: () => (++waiting === 10 ? commits.open() : commits.wait()) },
      open(),
    )
    const app = await endpoint({ store, overwrite: false })
    const answers = await Promise.all([...'0123456789'].map((content) => app.post(sign(), content)))
    expect(answers.map(({ status }) => status).sort()).toEqual([204, ...Array(9).fill(412)])
    expect(await app.text()).toBe(String(answers.findIndex(({ status }) => status === 204)))
  })
})
