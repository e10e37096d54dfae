import { parse } from 'content-disposition'
import { expect, test } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { bucket, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { route } from '../support/route.ts'
import { keysIn } from '../support/store-contract.ts'

/** Through Node's FormData, which rewrites line breaks and escapes names as a browser does. */
async function uploadLikeBrowser(app, file) {
  const body = new FormData()
  for (const [name, value] of Object.entries(await app.form(file))) body.append(name, value)
  body.append('file', new Blob(['hello']), file.name)
  const response = await fetch(app.url, { method: 'POST', body })
  const json = await response.json()
  expect(response.status, json.error).toBe(200)
  return json
}

const NAMES = [
  ['an empty name', '', '', ''],
  ['folders', '../../etc/passwd', 'passwd', ''],
  ['a Windows path', 'C:\\Users\\me\\a.txt', 'a.txt', '.txt'],
  ['only dots', '..', '', ''],
  ['dots behind a control', '.\0.', '', ''],
  ['a dotfile', '.profile', '.profile', ''],
  ['line breaks', 'a\r\nb\nc\u2028.txt', 'abc.txt', '.txt'],
  ['a right-to-left override', 'a\u202egpj.exe', 'agpj.exe', '.exe'],
  ['the variable', '${filename}.txt', '${filename}.txt', '.txt'],
  ['quotes and escapes', '"50%22"; é?#.tar.gz', '"50%22"; é?#.tar.gz', '.gz'],
  ['half a surrogate pair', 'a\ud800.txt', 'a\ufffd.txt', '.txt'],
  ['an odd extension', 'a.c++', 'a.c++', ''],
  ['a long extension', `a.${'x'.repeat(17)}`, `a.${'x'.repeat(17)}`, ''],
  ['a very long name', `${'a'.repeat(60_000)}.txt`, `${'a'.repeat(251)}.txt`, '.txt'],
]

test.each(NAMES)('%s uploads under a random key', async (_, name, clean, extension) => {
  const app = await route()
  const { key, url } = await uploadLikeBrowser(app, { name })
  expect(key.slice(36)).toBe(extension)
  expect([app.files[0].name, app.uploads[0].filename]).toEqual([clean, clean])
  const { type, parameters } = parse((await get(url)).headers['content-disposition'])
  expect([type, parameters.filename ?? '']).toEqual(['inline', clean])
})

test.each(NAMES)('%s uploads under a key made of it', async (_, name, clean) => {
  const store = diskStore({ directory: temporaryDirectory(), durable: false })
  const app = await route({ store, authorizeUpload: (file) => ({ key: `u/${file.name}` }) })
  const { key, url } = await uploadLikeBrowser(app, { name })
  expect([key, await keysIn(app.store, bucket)]).toEqual([`u/${clean}`, [key]])
  expect((await get(url)).text).toBe('hello')
})

test.each(['語', '😀'])(
  'a long name of %s keeps its extension and what fits',
  async (character) => {
    const app = await route({ authorizeUpload: (file) => ({ key: file.name }) })
    const { key, url } = await uploadLikeBrowser(app, { name: `${character.repeat(999)}.txt` })
    const { filename } = parse((await get(url)).headers['content-disposition']).parameters
    for (const name of [key, filename])
      expect(name).toMatch(RegExp(`^${character}{99,251}.txt$`, 'u'))
  },
)

test.each(['key', 'prefix'])(
  "the client's text stays as it is in the %s and all else",
  async (where) => {
    const text = '${filename}\n$${filename}\\${filename}\r.'
    const type = 'text/plain; a="${filename}"'
    const app = await route({
      fields: { 'x-amz-meta-fixed': '${filename}' },
      authorizeUpload: ({ input }) => ({
        [where]: input,
        context: { [input]: input },
        fields: { 'X-Amz-Meta-Title': input },
      }),
    })
    const { key, contentType } = await uploadLikeBrowser(app, { name: 'a', type, input: text })
    expect([key.slice(0, text.length), contentType]).toEqual([text, type])
    expect((await app.head(key)).metadata).toMatchObject({ fixed: '${filename}', title: text })
    expect(app.uploads[0]).toMatchObject({ key, context: { [text]: text } })
    expect(app.uploads[0].fields.get('x-amz-meta-title')).toBe(text)
  },
)
