import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { endpoint, sign, signAnything } from '../support/endpoint.ts'
import { spiedStore } from '../support/spies.ts'
import { md5 } from '../support/store-contract.ts'

const large = randomBytes(3_000_000)
const throwing = (error) => () => {
  throw error
}

describe('beforeUpload', () => {
  test('sees the checked form, and cannot loosen it', async () => {
    let seen
    const app = await endpoint({
      beforeUpload(upload) {
        seen = { ...upload }
        upload.fields.set('acl', 'public-read')
        upload.policy.conditions.length = 0
      },
    })
    const { headers } = await app.post(sign({ key: 'in/${filename}', fields: { Note: 'n' } }))
    expect(seen).toMatchObject({
      requestId: headers['x-amz-request-id'],
      bucket: 'photos',
      key: 'in/file.txt',
      filename: 'file.txt',
      accessKeyId: 'test-id',
      object: undefined,
    })
    expect([seen.fields.get('note'), seen.signal.aborted]).toEqual(['n', false])
    expect(seen.policy.conditions).toContainEqual(['starts-with', '$key', 'in/'])
    expect((await app.head('in/file.txt')).acl).toBe('private')
  })

  test.each([
    [
      throwing(new S3Error('QuotaExceeded', { message: 'Full <now>', status: 402 })),
      402,
      '<Code>QuotaExceeded</Code><Message>Full &lt;now&gt;',
    ],
    [throwing(new S3Error('AccessDenied')), 403, 'Access Denied'],
    [
      throwing(Object.assign(new Error('Slow down'), { status: 429 })),
      429,
      '<Code>TooManyRequests</Code><Message>Slow down',
    ],
    [
      throwing(Object.assign(new Error('hidden'), { status: 403, expose: false })),
      403,
      '<Message>Forbidden',
    ],
    [(upload, req, res) => res.status(418).send('own answer'), 418, 'own answer'],
  ])('refuses before the store is touched (%#)', async (beforeUpload, status, text) => {
    const store = spiedStore()
    const app = await endpoint({ store, beforeUpload })
    expect(await app.post(sign(), large)).toMatchObject({
      status,
      text: expect.stringContaining(text),
    })
    expect([store.calls, app.errors]).toEqual([[], []])
  })
})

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

describe('afterUpload', () => {
  test('may send its own response', async () => {
    const app = await endpoint({
      afterUpload: ({ object }, req, res) => res.json([object.etag, req.file.size]),
    })
    expect(JSON.parse((await app.post(sign())).text)).toEqual([md5('hello'), 5])
    expect(app.errors).toEqual([])
  })

  test('that throws gives an error, and the object stays', async () => {
    const app = await endpoint({ afterUpload: throwing(new Error('database')) })
    expect([(await app.post(sign())).status, await app.text()]).toEqual([500, 'hello'])
  })
})

describe('errors', () => {
  test('as JSON have an `error` string', async () => {
    const { headers, text } = await (
      await endpoint({ errorFormat: 'json', maxFileSize: 2 })
    ).post(sign())
    expect(headers['content-type']).toBe('application/json')
    expect(JSON.parse(text)).toMatchObject({
      Code: 'EntityTooLarge',
      error: 'Your proposed upload exceeds the maximum allowed size. The limit is 2 bytes.',
    })
  })

  test("with passErrors go to the app's handler, in the middle of a large body too", async () => {
    const handler = (error, req, res, next) =>
      error instanceof S3Error ? res.status(error.status).send(error.code) : next(error)
    const app = await endpoint(
      { passErrors: true, maxFileSize: 1 },
      { after: (app) => app.use(handler) },
    )
    expect(await app.post(sign(), large)).toMatchObject({ status: 400, text: 'EntityTooLarge' })
  })

  test('go to standard error by default, as does an onError that fails', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    const beforeUpload = throwing(new Error('first'))
    await (await endpoint({ beforeUpload, onError: undefined })).post(sign())
    const app = await endpoint({ beforeUpload, onError: () => Promise.reject(new Error('second')) })
    expect((await app.post(sign())).status).toBe(500)
    expect(logged.mock.calls.map((call) => call.at(-1).message)).toEqual(['first', 'second'])
    logged.mockRestore()
  })
})

describe('allowedTypes', () => {
  const png = Buffer.from(
    'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
    'base64',
  )
  const files = {
    png,
    largePng: Buffer.concat([png, large]),
    pdf: '%PDF-1.7\n',
    flac: 'fLaC\0\0\0"',
    zip: Buffer.concat([Buffer.from('PK\x03\x04'), Buffer.alloc(600_000)]),
    csv: 'a,b\n1,2\n',
    html: '<script>alert(1)</script>',
    svg: '<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg"/>',
    empty: '',
    bmw: 'BMW,320i,2019\nCitroën,C3,2020\n',
    id3: 'ID3,name\n1,a\n',
    solid: 'solid colour,price\nred,1\n',
    utf16: Buffer.from('\ufeffname\tage\r\n履歴\t1\r\n', 'utf16le'),
    gifScript: 'GIF89a<script>alert(1)</script>',
    gif: Buffer.from('R0lGODlhAQABAAAAACwAAAAAAQABAAACAkQBADs=', 'base64'),
    stl: 'solid cube\n facet normal 0 0 1\n',
  }
  const usual = ['image/*', 'text/csv']

  test.each([
    [usual, 'png', 'a.png', 'image/png', 'image/png'],
    [usual, 'largePng', 'a', undefined, 'image/png'],
    [usual, 'png', 'html', 'Image/PNG; q=1', 'Image/PNG; q=1'],
    [usual, 'csv', 'a.csv', 'text/csv', 'text/csv'],
    [['audio/*'], 'flac', 'a.flac', 'audio/x-flac', 'audio/x-flac'],
    [['application/zip'], 'zip', 'a.zip', undefined, 'application/zip'],
    [['image/svg+xml'], 'svg', 'a.svg', 'image/svg+xml', 'image/svg+xml'],
    ...['bmw', 'id3', 'solid', 'utf16'].map((file) => [
      usual,
      file,
      'a.csv',
      'text/csv',
      'text/csv',
    ]),
    [usual, 'gif', 'a', undefined, 'image/gif'],
    [['model/*'], 'stl', 'a', undefined, 'model/stl'],
    [usual, 'bmw', 'a', undefined, undefined],
    [usual, 'gifScript', 'a.gif', 'image/gif', undefined],
    [usual, 'pdf', 'a.png', 'image/png', undefined],
    [usual, 'pdf', 'a.csv', 'text/csv', undefined],
    [usual, 'html', 'a.png', 'image/png', undefined],
    [['image/png'], 'html', 'a.png', 'image/png', undefined],
    [usual, 'png', 'a.HTML', 'image/png', undefined],
    [usual, 'png', 'a.png', 'text/html', undefined],
    [usual, 'png', 'a.png', 'image/png, text/html', undefined],
    [usual, 'svg', 'a.svg', 'image/svg+xml', undefined],
    [usual, 'csv', 'a.csv', undefined, undefined],
    [usual, 'empty', 'a.png', 'image/png', undefined],
    [['text/*'], 'html', 'a', 'text/html', undefined],
  ])(
    '%j with %s as %s, declared %s, stores %s',
    async (allowedTypes, file, key, declared, stored) => {
      const store = spiedStore()
      const app = await endpoint({ store, allowedTypes })
      const { error } = await app.post(
        { ...signAnything(declared ? { 'Content-Type': declared } : {}), key },
        files[file],
      )
      expect((await app.head(key))?.contentType).toBe(stored)
      expect([error?.Code, store.calls.length]).toEqual(
        stored ? [undefined, 2] : ['InvalidArgument', 0],
      )
    },
  )

  test('a type that no wildcard can match is told so', async () => {
    const app = await endpoint({ allowedTypes: ['text/*'] })
    const { error } = await app.post(sign({ fields: { 'Content-Type': 'text/plain' } }))
    expect(error.Hint).toContain('No wildcard matches text/plain')
  })
})
