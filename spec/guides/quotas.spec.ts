import express from 'express'
import Database from 'libsql'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import * as lib from '../../lib/index.ts'
import { credentials } from '../support/endpoint.ts'
import { runGuide, userIdOf } from '../support/guide.ts'
import { begin, listen } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { partsClient } from '../support/parts.ts'
import { routeClient } from '../support/route.ts'
import { gate, moveClock, spiedStore } from '../support/spies.ts'
import { keysIn } from '../support/store-contract.ts'

const QUOTA = 1000
const MINUTE = 60_000
const DAY = 24 * 60 * MINUTE
const IN_PARTS = { resumable: { partSize: 100 }, maxFileSize: QUOTA }

/** The guide's app, with `options` added to its route, and the users ann and bob. */
async function startGuide(options, before) {
  const app = express()
  const store = spiedStore(before)
  const db = new Database(':memory:')
  onTestFinished(() => void db.close())
  const modules = {
    libsql: function inMemory() {
      return db
    },
    'express-s3-post': { ...lib, uploadRoute: (own) => lib.uploadRoute({ ...own, ...options }) },
  }
  const guide = runGuide('quotas', { app, store, credentials, userIdOf }, modules)
  db.exec(`INSERT INTO users VALUES ('ann', ${QUOTA}), ('bob', ${QUOTA})`)
  const url = `${await listen(app)}/files`
  const [single, parts] = [routeClient(url), partsClient(url)]

  /** Asks for a form or a ticket. Gives the answer, and `send` to upload the file with it. */
  async function ask(size, user = 'ann') {
    const bytes = Buffer.alloc(size)
    const answer = await single.ask({ name: 'a.bin', size, parts: true }, { user })
    if (!answer.json?.ticket)
      return { ...answer, send: () => single.post(answer.json.fields, bytes) }
    const upload = parts.resume(answer.json, bytes)
    async function send() {
      const listed = await upload.parts()
      if (listed.status !== 200) return listed
      await upload.sendParts()
      return upload.complete()
    }
    return { ...answer, ...upload, send }
  }

  async function stored() {
    const objects = (await keysIn(store, 'files')).map((key) => store.head('files', key))
    return (await Promise.all(objects)).reduce((sum, { size }) => sum + size, 0)
  }
  const counted = () => db.prepare('SELECT total(size) AS sum FROM files').get().sum
  const usage = async () => ({ stored: await stored(), counted: counted() })
  return { ...guide, ...single, store, ask, usage }
}

const both = (bytes) => ({ stored: bytes, counted: bytes })

describe.each([
  ['single forms', {}],
  ['parts', IN_PARTS],
])('with %s', (_, options) => {
  /** An upload that has passed `beforeUpload`, and which is stored once it is let go. */
  async function startSlowly(size) {
    const held = gate()
    const waits = [held.wait]
    const app = await startGuide(options, {
      stage: ({ key }) => key.startsWith('.s3-post-parts/') || waits.shift()?.(),
    })
    const sending = (await app.ask(size)).send()
    await held.reached
    return { app, finish: () => (held.open(), sending) }
  }

  test('ten requests at once get only what fits, and all of that is stored', async () => {
    const app = await startGuide(options)
    const asked = await Promise.all(Array.from({ length: 10 }, () => app.ask(300)))
    const granted = asked.filter(({ status }) => status === 200)
    await Promise.all(granted.map(({ send }) => send()))
    expect(await app.usage()).toEqual(both(900))
    expect(asked.flatMap(({ error }) => error?.Code ?? [])).toEqual(Array(7).fill('QuotaExceeded'))
  })

  test('each user has a quota, to the byte', async () => {
    const app = await startGuide(options)
    for (const user of ['ann', 'bob']) await (await app.ask(QUOTA, user)).send()
    expect(await app.usage()).toEqual(both(2 * QUOTA))
    moveClock(7 * DAY)
    expect((await app.ask(1)).status).toBe(403)
  })

  test('a repeat succeeds on a full quota, and counts once', async () => {
    const app = await startGuide(options)
    const { send } = await app.ask(QUOTA)
    const { key } = (await send()).json
    const repeats = await Promise.all([send(), send()])
    expect(repeats.map(({ json }) => json?.key)).toEqual([key, key])
    expect(await app.usage()).toEqual(both(QUOTA))
  })

  test('a delete makes room, but not for the old form', async () => {
    const app = await startGuide(options)
    const old = await app.ask(QUOTA)
    await app.deleteFile('ann', (await old.send()).json.key)
    expect((await (await app.ask(400)).send()).status).toBe(200)
    expect((await old.send()).status).toBe(old.ticket ? 404 : 403)
    expect(await app.usage()).toEqual(both(400))
  })

  test("nobody deletes another user's file", async () => {
    const app = await startGuide(options)
    await app.deleteFile('bob', (await (await app.ask(400)).send()).json.key)
    expect(await app.usage()).toEqual(both(400))
  })

  test('a reservation that is never used lapses', async () => {
    const app = await startGuide(options)
    const unused = await app.ask(QUOTA)
    moveClock(11 * MINUTE)
    expect((await (await app.ask(QUOTA)).send()).status).toBe(200)
    expect((await unused.send()).status).toBe(403)
    expect(await app.usage()).toEqual(both(QUOTA))
  })

  test('a slow upload keeps its room', async () => {
    const { app, finish } = await startSlowly(QUOTA)
    moveClock(DAY - MINUTE)
    expect((await app.ask(1)).status).toBe(403)
    expect((await finish()).status).toBe(200)
    expect(await app.usage()).toEqual(both(QUOTA))
  })

  test('an upload that is slower than its reservation is not kept', async () => {
    const { app, finish } = await startSlowly(QUOTA)
    moveClock(DAY + MINUTE)
    expect((await (await app.ask(QUOTA)).send()).status).toBe(200)
    expect((await finish()).status).toBe(403)
    expect(await app.usage()).toEqual(both(QUOTA))
  })

  test('an erased user keeps no file, and can bring none back', async () => {
    const { app, finish } = await startSlowly(300)
    const [used, unused] = [await app.ask(300), await app.ask(300)]
    await used.send()
    await (await app.ask(200, 'bob')).send()

    await app.eraseUser('ann')
    expect({
      arriving: (await finish()).status,
      used: (await used.send()).status,
      unused: (await unused.send()).status,
      fresh: (await app.ask(1)).status,
    }).toEqual({ arriving: 403, used: used.ticket ? 404 : 403, unused: 403, fresh: 403 })
    expect(await app.usage()).toEqual(both(200))
  })
})

test('a file of unknown size reserves the limit, and then counts as what it is', async () => {
  const app = await startGuide({ maxFileSize: 600 })
  const fields = await app.form({ name: 'a.txt' }, { user: 'ann' })
  expect((await app.ask(401)).status).toBe(403)
  await app.post(fields, 'hello')
  expect(await app.usage()).toEqual(both(5))
})

test('a client that was cut off can post its form again', async () => {
  const app = await startGuide()
  const { json, send } = await app.ask(QUOTA)
  const { req } = begin(app.url)
  req.write(Buffer.concat([aroundFile(json.fields).head, Buffer.alloc(500)]))
  await vi.waitUntil(() => app.store.calls.includes('stage'), 10_000)
  req.destroy()
  expect((await send()).status).toBe(200)
  expect(await app.usage()).toEqual(both(QUOTA))
})

test('a cancelled upload gives its room back', async () => {
  const app = await startGuide(IN_PARTS)
  const upload = await app.ask(QUOTA)
  await upload.sendParts()
  await upload.cancel()
  expect((await app.ask(QUOTA)).status).toBe(200)
})

test('an erasure that the store fails can be run again', async () => {
  const app = await startGuide()
  await (await app.ask(400)).send()
  vi.spyOn(app.store, 'delete').mockRejectedValueOnce(new Error('down'))
  await expect(app.eraseUser('ann')).rejects.toThrow('down')
  await app.eraseUser('ann')
  expect(await app.usage()).toEqual(both(0))
})
