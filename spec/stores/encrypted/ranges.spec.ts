import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { diskStore, memoryStore } from '../../../lib/index.ts'
import { METHODS, open } from '../../support/encryption.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { md5, read } from '../../support/store-contract.ts'

const FRAME = 65_536
const STORED_FRAME = FRAME + 32
const plain = randomBytes(20 * FRAME + 100)

describe.each(Object.entries(METHODS))('a range under %s', (method, asked) => {
  const { customerKey } = asked

  /** `readRange` reads through an inner store that holds `file` in place of the real bytes. */
  async function stored(content = plain) {
    const { inner, store } = open()
    await store.put(bucket, 'file', content, asked)
    const info = await inner.head(bucket, 'file')
    const original = await read(inner, bucket, 'file')
    const fetched = []
    function readRange(start, end, file = original) {
      const get = async (_bucket, _key, { range }) => {
        expect(range.end).toBeLessThan(info.size)
        const body = Readable.from([file.subarray(range.start, range.end + 1)])
        fetched.push({ body, size: range.end - range.start + 1 })
        return { ...info, body }
      }
      const options = { customerKey, range: { start, end } }
      return read(
        open({}, { ...inner, head: async () => info, get }).store,
        bucket,
        'file',
        options,
      )
    }
    const second = original.indexOf(Buffer.from('00000002000000000000000000000002', 'hex'))
    const frameAt = (index) => second + (index - 1) * STORED_FRAME
    return { inner, store, file: original, fetched, readRange, frameAt }
  }

  test.each([3 * FRAME - 1, 3 * FRAME, 3 * FRAME + 1])(
    'reads the end of %i bytes',
    async (size) => {
      const { readRange } = await stored(plain.subarray(0, size))
      for (const start of [FRAME - 1, FRAME, 2 * FRAME - 1, size - 1]) {
        expect(md5(await readRange(start, size - 1))).toBe(md5(plain.subarray(start, size)))
      }
    },
  )

  test('fetches a few frames wherever it lies, and closes what it fetched', async () => {
    const { readRange, fetched } = await stored()
    for (const start of [5, 10 * FRAME + 5, plain.length - 10]) {
      expect(await readRange(start, start + 9)).toEqual(plain.subarray(start, start + 10))
      const calls = fetched.splice(0)
      const frames = method === 'aws:kms:dsse' ? 3 : 1
      const bytes = calls.reduce((sum, { size }) => sum + size, 0)
      expect(bytes).toBeLessThan(frames * STORED_FRAME + 4000)
      expect(calls.every(({ body }) => body.destroyed)).toBe(true)
    }
  })

  test('fails if its frame or the header was changed, moved or cut off', async () => {
    const { inner, store, file, readRange, frameAt } = await stored()
    const withFrame = (source, index) => {
      const copy = Buffer.from(file)
      source.copy(copy, frameAt(10), frameAt(index), frameAt(index + 1))
      return copy
    }
    const flipped = (at) => Buffer.from(file).fill(file[at] ^ 1, at, at + 1)
    const renumbered = withFrame(file, 11)
    renumbered.writeUInt32BE(11, frameAt(10))
    await store.put(bucket, 'file', plain, asked)
    const rewritten = await read(inner, bucket, 'file')
    const range = [10 * FRAME + 5, 10 * FRAME + 9]
    expect(await readRange(...range, flipped(frameAt(5) + 100))).toHaveLength(5)

    for (const damaged of [
      ...[10, frameAt(0) - 1].map(flipped),
      ...[3, 10, 100, STORED_FRAME - 1].map((at) => flipped(frameAt(10) + at)),
      withFrame(file, 11),
      renumbered,
      withFrame(rewritten, 10),
      rewritten,
      file.subarray(0, frameAt(10)),
      file.subarray(0, frameAt(11) - 1),
    ]) {
      await expect(readRange(...range, damaged)).rejects.toThrow('cannot read "photos/file"')
    }
    const last = plain.length - 1
    await expect(readRange(last, last, file.subarray(0, -1))).rejects.toThrow('ends early')
  })
})

test.each([
  ['memory', () => memoryStore()],
  ['disk', () => diskStore({ directory: temporaryDirectory(), durable: false })],
])(
  'a range of an object that is replaced on %s meanwhile comes from one version',
  async (_, make) => {
    const { inner, store } = open({}, make())
    const range = { start: 10 * FRAME, end: 10 * FRAME + 9 }
    for (const newer of [randomBytes(11 * FRAME), Buffer.from('short'), undefined]) {
      for (const replaceAt of [1, 2]) {
        await store.put(bucket, 'file', plain)
        let calls = 0
        const get = async (...args) => {
          if (++calls === replaceAt) {
            await (newer ? store.put(bucket, 'file', newer) : store.delete(bucket, 'file'))
          }
          return inner.get(...args)
        }
        const found = await open({}, { ...inner, get }).store.get(bucket, 'file', { range })
        expect(found?.size).toBe(newer?.length)
        const bytes = found && Buffer.concat(await found.body.toArray())
        expect(bytes).toEqual(newer?.subarray(range.start, range.end + 1))
      }
    }
  },
)
