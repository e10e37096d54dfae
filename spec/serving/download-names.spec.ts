import { parse } from 'content-disposition'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import {
  expandDisposition,
  repairDisposition,
} from '../../lib/protocol/object/content-disposition.ts'
import { bucket, sign } from '../support/endpoint.ts'
import { get, post } from '../support/http.ts'
import { check } from '../support/property.ts'
import { AWKWARD_NAMES, serving } from '../support/serving.ts'

/** RFC 6266's grammar, in ASCII. */
const WELL_FORMED =
  /^\w+(?: *; *[\w!#$%&'*+.^`|~-]+ *= *(?:[\w!#$%&'*+.^`|~-]+|"(?:[ !#-[\]-~]|\\[ -~])*"))*;?$/

const TEMPLATES = [
  ['attachment; filename="${filename}"', ''],
  ['attachment; filename=${filename}', ''],
  ['inline;filename="copy of ${filename}"', 'copy of '],
  ['attachment; filename=copy-${filename}', 'copy-'],
  ["attachment; filename*=UTF-8''${filename}", ''],
]

describe.each(TEMPLATES)('%s', (template, prefix) => {
  test('is served well formed, with the whole name', async () => {
    const app = await serving()
    for (const filename of AWKWARD_NAMES) {
      const fields = sign({ fields: { 'Content-Disposition': template } })
      expect((await post(app.url, fields, 'a', { filename })).status).toBe(204)
      const served = (await get(app.link('file.txt'))).headers['content-disposition']
      expect(served).toMatch(WELL_FORMED)
      expect(parse(served).parameters.filename, served).toBe(prefix + filename)
    }
  })

  test('keeps any name', () => {
    const unit = fc.constantFrom(
      ...'ab ;,="\'*%é😀',
      '%41',
      'filename',
      'filename*=',
      '; size=',
      "UTF-8''",
    )
    const survives = fc.property(fc.string({ unit, minLength: 1 }), (name) => {
      const served = repairDisposition(expandDisposition(template, name))
      expect(served).toMatch(WELL_FORMED)
      expect(parse(served).parameters.filename).toBe(prefix + name)
    })
    check(1000, survives)
  })
})

test('conditions judge the expanded field, which is stored as S3 stores it', async () => {
  const app = await serving()
  for (const quote of ['', '"']) {
    const expanded = `attachment; filename=${quote}a, b.txt${quote}`
    const fields = sign({
      fields: { 'Content-Disposition': `attachment; filename=${quote}\${filename}${quote}` },
      conditions: [{ 'Content-Disposition': expanded }],
    })
    expect((await post(app.url, fields, 'a', { filename: 'c.txt' })).status).toBe(403)
    expect((await post(app.url, fields, 'a', { filename: 'a, b.txt' })).status).toBe(204)
    expect((await app.store.head(bucket, 'file.txt')).contentDisposition).toBe(expanded)
  }
})

test.each([
  { 'Content-Disposition': 'attachment; filename="${filename}.txt"' },
  { 'Content-Disposition': 'attachment; filename=${filename}"' },
  { 'Content-Disposition': 'attachment; filename="${filename}"; size=1' },
  { 'x-amz-meta-a': 'filename="${filename}"' },
])('createForm still throws for %j', (fields) => {
  expect(() => sign({ fields })).toThrow('text follows')
})

test.each([
  ['attachment; filename=a, b.txt', 'attachment; filename="a, b.txt"'],
  ['attachment; filename=a; b c=d.txt', 'attachment; filename="a; b c=d.txt"'],
  ['attachment; filename="say "hi".txt"', 'attachment; filename="say \\"hi\\".txt"'],
  ['attachment; filename="hi" there.txt', 'attachment; filename="\\"hi\\" there.txt"'],
  ['attachment; filename=a\\b.txt', 'attachment; filename="a\\\\b.txt"'],
  ['inline; filename=é, b', `inline; filename="_, b"; filename*=UTF-8''%C3%A9%2C%20b`],
  ["attachment; filename*=UTF-8''50% a", 'attachment; filename="50% a"'],
  ['attachment; filename=a b; size=1', 'attachment; filename="a b"'],
  ['filename=a b', 'inline; filename="a b"'],
  ['attachment; filename=', 'attachment'],
  ['attachment'],
  ['attachment; filename="%C3%A9.txt"; size=1'],
  ["Attachment;FileName=a.txt; filename*=utf-8'en'b.txt"],
])(
  'the stored %s is served well formed',
  async (contentDisposition, served = contentDisposition) => {
    const url = await (await serving()).add('a', { contentDisposition })
    expect((await get(url)).headers['content-disposition']).toBe(served)
  },
)
