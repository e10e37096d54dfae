import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { spiedStore } from '../support/spies.ts'
import { md5 } from '../support/store-contract.ts'

const large = randomBytes(3_000_000)

test('`key` picks the stored key, which is checked like any other', async () => {
  const app = await endpoint({ key: async ({ filename }) => `picked/${filename}` })
  expect((await app.post(sign())).headers.location).toBe(`${app.url}/picked%2Ffile.txt`)
  expect([await app.text('picked/file.txt'), await app.head()]).toEqual(['hello', undefined])
  expect((await app.post(sign(), 'x', { filename: '..' })).status).toBe(400)
})

test('onProgress counts up to the size', async () => {
  const counts = []
  await (await endpoint({ onProgress: (bytes) => counts.push(bytes) })).post(sign(), large)
  expect(counts.length).toBeGreaterThan(1)
  expect(counts).toEqual([...new Set(counts)].sort((a, b) => a - b))
  expect(counts.at(-1)).toBe(large.length)
})

describe('inspect', () => {
  test('reads every byte, however slowly', async () => {
    const chunks = []
    const inspect = async (stream) => {
      for await (const chunk of stream) await sleep(1, chunks.push(chunk))
    }
    const app = await endpoint({ inspect })
    await app.post(sign(), large)
    expect([md5(Buffer.concat(chunks)), (await app.head()).md5]).toEqual([md5(large), md5(large)])
  })

  test.each([
    ['at once', () => {}],
    ['later, having read nothing', () => sleep(50)],
    ['after one chunk', (stream) => stream.take(1).toArray()],
  ])('may return %s', async (_, inspect) => {
    const app = await endpoint({ inspect })
    await app.post(sign(), large)
    expect((await app.head()).md5).toBe(md5(large))
  })

  test('may refuse after the last byte, and take longer than storeTimeout over it', async () => {
    const store = spiedStore()
    const inspect = async (stream) => {
      await buffer(stream)
      await sleep(700)
      throw new S3Error('AccessDenied', { hint: 'infected' })
    }
    const app = await endpoint({ store, inspect, storeTimeout: 500 })
    expect((await app.post(sign())).error.Hint).toBe('infected')
    expect(store.calls).toEqual(['stage', 'discard'])
  })

  test('sees a refused file fail, not end', async () => {
    let outcome
    const inspect = (stream, { signal }) =>
      buffer(stream).catch((error) => (outcome = [error.code, signal.aborted]))
    await (await endpoint({ inspect })).post(sign({ conditions: [['content-length-range', 9, 9]] }))
    expect(outcome).toEqual(['EntityTooSmall', true])
  })
})
