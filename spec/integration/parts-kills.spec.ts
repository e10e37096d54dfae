import { randomBytes } from 'node:crypto'
import { expect, test, vi } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { bucket, credentials, temporaryDirectory } from '../support/endpoint.ts'
import { partsClient, partsRoute } from '../support/parts.ts'
import { startScript } from '../support/process.ts'
import { STUB_CREDENTIALS } from '../support/s3-browser-requests.ts'
import { stubbedS3 } from '../support/s3-stub.ts'
import { moveClock } from '../support/spies.ts'
import { md5, read } from '../support/store-contract.ts'

async function onDisk() {
  const directory = temporaryDirectory()
  return {
    store: diskStore({ directory, durable: false }),
    endpoint: directory,
    partSize: 10_000,
    uploads: new Map(),
  }
}

async function onS3() {
  const s3 = await stubbedS3()
  // The stub's Date header does not move with the clock, which the SDK would take for a skew.
  Object.defineProperty(s3.client.config, 'systemClockOffset', { get: () => 0, set() {} })
  return { ...s3, partSize: 5 * 1024 * 1024 }
}

test.each([
  ['disk', onDisk],
  ['S3', onS3],
])(
  'on %s, an upload whose server is killed at any step of its completion is finished by another',
  async (_, open) => {
    const { store, endpoint, partSize, uploads } = await open()
    const survivor = await partsRoute({
      store,
      resumable: { partSize },
      authorizeUpload: ({ name }) => ({ key: name }),
    })
    const bytes = randomBytes(partSize + 100)
    const args = [
      endpoint,
      String(partSize),
      JSON.stringify({ credentials, s3Credentials: STUB_CREDENTIALS }),
    ]

    let step = 0
    for (let answer; !answer;) {
      const name = `step-${++step}`
      const victim = await startScript(new URL('parts-kills-server.ts', import.meta.url), {
        args,
        env: { KILL_AT: String(step) },
      })
      const upload = await survivor.sendAll(bytes, { name })
      answer = await partsClient(`${victim.url}/files`)
        .resume(upload)
        .complete()
        .catch(() => undefined)
      await victim.stop()
      const seen = await read(store, bucket, name)
      expect([answer ? md5(bytes) : undefined, md5(bytes)], name).toContain(seen && md5(seen))
      expect((await upload.complete()).status, name).toBe(200)
      expect(md5(await read(store, bucket, name)), name).toBe(md5(bytes))
      await store.delete(bucket, name)
      expect((await upload.complete()).error.Code, name).toBe('NoSuchUpload')
    }
    expect(step).toBeGreaterThan(7)
    expect((await survivor.waiting()).filter((name) => /^\d/.test(name))).toEqual([])

    moveClock(26 * 3_600_000)
    await survivor.ask()
    await vi.waitFor(async () => expect(await survivor.waiting()).toEqual([]), 10_000)
    expect({ open: uploads.size, errors: survivor.errors }).toEqual({ open: 0, errors: [] })
  },
)
