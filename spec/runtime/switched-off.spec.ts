import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { endpoint, sign, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { md5, read } from '../support/store-contract.ts'

// Each module as it behaves where its assumption fails.
vi.mock('../../lib/runtime/chunk-ownership.ts', async (real) => ({
  ...(await real()),
  areChunksUnshared: () => false,
}))
vi.mock('../../lib/runtime/delay-close.ts', () => ({ delayClose: () => () => {} }))
vi.mock('../../lib/runtime/dictionary-mode.ts', () => ({ toDictionaryMode() {} }))
vi.mock('../../lib/runtime/find-response.ts', () => ({ findResponse() {} }))
vi.mock('../../lib/runtime/free-chunks.ts', () => ({ allowFreeing() {}, freeChunks() {} }))
vi.mock('../../lib/runtime/headers-sent.ts', () => ({ headersSent: (res) => res.headersSent }))
vi.mock('../../lib/runtime/multer-errors.ts', () => ({ passedThroughMulter: () => false }))
vi.mock('../../lib/runtime/next-turn.ts', () => ({ nextTurn() {} }))
vi.mock('../../lib/runtime/probe-socket.ts', () => ({ probeSocket() {} }))
vi.mock('../../lib/runtime/response-hooks.ts', () => ({ hookResponse() {} }))
vi.mock('../../lib/runtime/route-handler.ts', () => ({ isRouteHandler: (req) => !!req.route }))
vi.mock('../../lib/runtime/send-continue.ts', () => ({ sendContinue() {} }))
vi.mock('../../lib/runtime/trust-proxy.ts', () => ({ trustsProxy: () => false }))

/** Only an app's own multer needs the first two. The fallback in the third runs only under Jest. */
const NOT_OPTIONAL = ['multer-headers.ts', 'multer-pipe.ts', 'load-file-type.ts']

test('every optional module of lib/runtime is switched off here', () => {
  const source = readFileSync(new URL(import.meta.url), 'utf8')
  const mocked = [...source.matchAll(/^vi\.mock\('.*?([\w.-]+)'/gm)].map(([, name]) => name)
  const present = readdirSync(new URL('../../lib/runtime', import.meta.url))
  expect([...mocked, ...NOT_OPTIONAL].sort()).toEqual(present.sort())
})

test.each([0, 4096, 20_000_000])('%i bytes are stored whole', async (size) => {
  const app = await endpoint({ store: diskStore({ directory: temporaryDirectory() }) })
  const content = randomBytes(size)
  const { status, headers } = await app.post(sign(), content)
  expect([status, headers.etag]).toEqual([204, `"${md5(content)}"`])
  expect(md5(await read(app.store, 'photos', 'file.txt'))).toBe(md5(content))
})

test('a file over the limit is refused, and nothing of it stays', async () => {
  const directory = temporaryDirectory()
  const app = await endpoint({ store: diskStore({ directory }), maxFileSize: 100 })
  expect((await app.post(sign(), randomBytes(1000))).error.Code).toBe('EntityTooLarge')
  expect([await app.head(), stagedIn(directory), app.errors]).toEqual([undefined, [], []])
})
