import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { setImmediate as tick } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { memoryStore } from '../../../lib/index.ts'
import { encryptedStore } from '../../../lib/stores/encrypted/index.ts'
import { kmsKeyring } from '../../support/encryption.ts'
import { bucket } from '../../support/endpoint.ts'
import { md5, newObject, put, read } from '../../support/store-contract.ts'

const FRAME = 65_536
/** A frame's number, IV and tag; the last also has a marker and a length. */
const FRAME_OVERHEAD = 32
const LAST_FRAME_OVERHEAD = 40

const options = { keys: [{ id: 'test-key', key: randomBytes(32) }], kms: () => kmsKeyring }

/** Gives `bytes` in pieces, and counts in `taken` how many have been asked for. */
function source(bytes, piece = 50_000) {
  const stream = new Readable({
    read() {
      const chunk = bytes.subarray(stream.taken, (stream.taken += piece))
      this.push(chunk.length > 0 ? chunk : null)
    },
  })
  return Object.assign(stream, { taken: 0 })
}

/** Stores `plain`. `getFrom` reads it back as if the inner store had given another body or facts. */
async function stored(plain, method = 'AES256') {
  const inner = memoryStore()
  const store = encryptedStore(inner, options)
  const object = (key) => newObject(bucket, key, { encryption: { method } })
  await put(store, object('file'), plain)
  const info = await inner.head(bucket, 'file')
  return {
    info,
    file: await read(inner, bucket, 'file'),
    async another(key) {
      await put(store, object(key), plain)
      return { info: await inner.head(bucket, key), file: await read(inner, bucket, key) }
    },
    getFrom(body, facts, readOptions) {
      const get = async () => ({ ...info, ...facts, body })
      return encryptedStore({ ...inner, get }, options).get(bucket, 'file', readOptions)
    },
  }
}

/** Reads until the failure that must come, and gives what was released before it. */
async function releasedBeforeFailure(getting) {
  const chunks = []
  const reading = async () => {
    for await (const chunk of (await getting).body) chunks.push(chunk)
  }
  await expect(reading()).rejects.toThrow('encryptedStore cannot read "photos/file"')
  return Buffer.concat(chunks)
}

function flipped(bytes, at) {
  const copy = Buffer.from(bytes)
  copy[at] ^= 1 << (at % 8)
  return copy
}

/** Waits until `count` has stood still for many turns of the event loop. */
async function settled(count) {
  for (let still = 0, last; still < 200; last = count(), await tick()) {
    still = count() === last ? still + 1 : 0
  }
  return count()
}

const span = (from, length) => Array.from({ length }, (_, index) => from + index)

describe('damage', () => {
  test('a change to any byte of a small file fails, and releases nothing', async () => {
    const { file, getFrom } = await stored('a short text')
    for (const at of span(0, file.length)) {
      expect(await releasedBeforeFailure(getFrom(source(flipped(file, at))))).toHaveLength(0)
    }
  })

  test('so does a cut at any length', async () => {
    const { file, getFrom } = await stored('a short text')
    for (const at of span(0, file.length)) {
      expect(await releasedBeforeFailure(getFrom(source(file.subarray(0, at))))).toHaveLength(0)
    }
  })

  describe.each(['AES256', 'aws:kms:dsse'])('to a long %s file', (method) => {
    const plain = randomBytes(5 * FRAME + 100)

    test('around the edge of a frame releases only frames before it', async () => {
      const { file, getFrom } = await stored(plain, method)
      const frameTwo = file.indexOf(Buffer.from('00000002000000000000000000000002', 'hex'))
      const frameFour = frameTwo + 2 * (FRAME + FRAME_OVERHEAD)
      for (const at of span(frameFour - 20, 40)) {
        const released = await releasedBeforeFailure(getFrom(source(flipped(file, at))))
        expect(released.length).toBeLessThanOrEqual((at < frameFour ? 2 : 3) * FRAME)
        expect(md5(released)).toBe(md5(plain.subarray(0, released.length)))
      }
    })

    test('at its end never gives the whole text', async () => {
      const { file, getFrom } = await stored(plain, method)
      for (const damaged of [
        flipped(file, file.length - 1),
        file.subarray(0, -1),
        file.subarray(0, -100 - LAST_FRAME_OVERHEAD),
        Buffer.concat([file, Buffer.alloc(1)]),
        Buffer.concat([file, file]),
      ]) {
        const released = await releasedBeforeFailure(getFrom(source(damaged)))
        expect(released.length).toBeLessThan(plain.length)
      }
    })

    test("by another key's or another upload's bytes releases nothing", async () => {
      const { getFrom, another } = await stored(plain, method)
      for (const key of ['else', 'file']) {
        const { file } = await another(key)
        expect(await releasedBeforeFailure(getFrom(source(file)))).toHaveLength(0)
      }
    })
  })

  test("another key's file fails even with its record", async () => {
    const { getFrom, another } = await stored('text')
    const { file, info } = await another('else')
    await expect(getFrom(source(file), info)).rejects.toThrow('its record')
  })

  test('a missing, changed or later record fails, and closes the file', async () => {
    const { file, info, getFrom } = await stored('text')
    const record = Buffer.from(info.checksums['encryption-record'], 'base64')
    const changed = flipped(record, record.length - 30).toString('base64')
    for (const [facts, message] of [
      [{ checksums: {} }, 'not written through encryptedStore'],
      [{ checksums: { ...info.checksums, 'encryption-record': changed } }, 'its record'],
      [{ checksums: { ...info.checksums, 'encryption-format': '2' } }, 'it has format 2'],
      [{ size: info.size + 1 }, 'its size has changed'],
    ]) {
      const body = source(file)
      await expect(getFrom(body, facts)).rejects.toThrow(message)
      expect(body.destroyed).toBe(true)
    }
  })

  test("the inner store's copy of the properties counts for nothing", async () => {
    const { file, getFrom } = await stored('text')
    const found = await getFrom(source(file), { acl: 'public-read', metadata: { a: 'b' } })
    expect([found.acl, found.metadata]).toEqual(['private', {}])
  })

  test('a failure of the inner body, before or during the read, fails the read', async () => {
    const { file, getFrom } = await stored(randomBytes(3 * FRAME))
    const early = source(file).destroy(new Error('EIO'))
    expect(await releasedBeforeFailure(getFrom(early))).toHaveLength(0)
    const late = new Readable({ read: () => late.destroy(new Error('EIO')) })
    late.push(file.subarray(0, 2 * FRAME))
    expect((await releasedBeforeFailure(getFrom(late))).length).toBeLessThanOrEqual(FRAME)
  })
})

describe.each(['AES256', 'aws:kms:dsse'])('flow with %s', (method) => {
  const plain = randomBytes(8_000_000)
  const AHEAD = 1_000_000

  test('a reader that stops holds the inner body back, and can carry on', async () => {
    const { file, getFrom } = await stored(plain, method)
    const inner = source(file)
    const chunks = []
    let received = 0
    for await (const chunk of (await getFrom(inner)).body) {
      received += chunk.length
      if (chunks.push(chunk) % 20 === 1) {
        expect(await settled(() => inner.taken)).toBeLessThan(received + AHEAD)
      }
    }
    expect(md5(Buffer.concat(chunks))).toBe(md5(plain))
  })

  test('an inner store that stops holds the upload back, and its failure closes it', async () => {
    const stage = vi.fn(async (_, body) => {
      await once(body, 'readable')
      await settled(() => upload.taken)
      throw new Error('disk full')
    })
    const upload = source(plain)
    const store = encryptedStore({ ...memoryStore(), stage }, options)
    const object = newObject(bucket, 'file', { encryption: { method } })
    await expect(store.stage(object, upload, new AbortController())).rejects.toThrow('disk full')
    expect(upload.taken).toBeLessThan(AHEAD)
    expect(upload.destroyed).toBe(true)
  })

  test('a range stops reading at its end, and closes the inner body', async () => {
    const { file, getFrom } = await stored(plain, method)
    const inner = source(file)
    const { body } = await getFrom(inner, {}, { range: { start: 10, end: 19 } })
    expect(Buffer.concat(await body.toArray())).toEqual(plain.subarray(10, 20))
    expect(inner.taken).toBeLessThan(AHEAD)
    expect(inner.destroyed).toBe(true)
  })

  test('destroying the body closes the inner one: unread, half read or stalled', async () => {
    const { file, getFrom } = await stored(plain, method)
    for (const [inner, use] of [
      [source(file), () => {}],
      [source(file), (body) => once(body, 'data')],
      [new Readable({ read() {} }), (body) => tick(body.resume())],
    ]) {
      const { body } = await getFrom(inner)
      await use(body)
      body.destroy()
      expect(inner.destroyed).toBe(true)
    }
  })

  test('the cipher text may arrive in pieces of any size', async () => {
    const text = plain.subarray(0, FRAME + 50)
    const { file, getFrom } = await stored(text, method)
    for (const piece of [3, 4096, FRAME + FRAME_OVERHEAD, file.length]) {
      const { body } = await getFrom(source(file, piece))
      expect(md5(Buffer.concat(await body.toArray()))).toBe(md5(text))
    }
  })
})
