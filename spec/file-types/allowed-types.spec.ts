import { randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { endpoint, sign, signAnything } from '../support/endpoint.ts'
import { spiedStore } from '../support/spies.ts'
import { formFor } from './files.ts'

const large = randomBytes(3_000_000)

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
    [usual, 'csv', 'a.csv', undefined, 'text/csv'],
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
      expect({ code: error?.Code, calls: store.calls.length }).toEqual(
        stored ? { calls: 2 } : { code: 'InvalidArgument', calls: 0 },
      )
    },
  )

  test('a type that no wildcard can match is told so', async () => {
    const app = await endpoint({ allowedTypes: ['text/*'] })
    const { error } = await app.post(sign({ fields: { 'Content-Type': 'text/plain' } }))
    expect(error.Hint).toContain('No wildcard matches text/plain')
  })

  test.each([
    ['svg', 'a.svg', 'image/svg+xml', 'image/* except image/svg+xml, .pdf'],
    ['html', 'a.png', 'image/png', 'image/*, .pdf'],
    ['flac', 'a.flac', 'audio/flac', 'image/*, .pdf'],
  ])('the refusal of %s as %s names what is allowed', async (file, key, type, allowed) => {
    const app = await endpoint({ allowedTypes: ['image/*', '.PDF'] })
    const { error } = await app.post(formFor(key, type), files[file])
    expect(error).toMatchObject({ AllowedTypes: 'image/*, .pdf', ArgumentValue: type })
    expect(error.Hint).toMatch(/^The file/)
    expect(error.Hint).toContain(`. Allowed: ${allowed}.`)
  })

  test.each([
    ['a.png', 'image/png'],
    ['a.xls', 'application/vnd.ms-excel'],
    ['a', undefined],
  ])('an empty %s is called empty', async (key, declared) => {
    const store = spiedStore()
    const app = await endpoint({ store, allowedTypes: [...usual, '.xls'] })
    const { error } = await app.post(formFor(key, declared), '')
    expect({ error, calls: store.calls }).toMatchObject({
      error: { Code: 'EntityTooSmall', Message: 'The file is empty.', Reason: 'too-small' },
      calls: [],
    })
  })
})
