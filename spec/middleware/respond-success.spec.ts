import { parseXml } from '@rgrove/parse-xml'
import { describe, expect, test } from 'vitest'
import { diskStore, serveObjects } from '../../lib/index.ts'
import { bucket, endpoint, sign, signAnything, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { md5 } from '../support/store-contract.ts'

const etag = `"${md5('hello')}"`
const query = `bucket=photos&key=a%2Fb+c&etag=%22${md5('hello')}%22`

test.each([
  [undefined, undefined, 204],
  ['200', undefined, 200],
  ['204', 200, 204],
  ['999', undefined, 204],
  [undefined, 200, 200],
])(
  'success_action_status %s with defaultStatus %s is an empty %i',
  async (asked, defaultStatus, expected) => {
    const app = await endpoint({ defaultStatus })
    const { status, text, headers } = await app.post(
      sign({ fields: asked && { success_action_status: asked } }),
    )
    expect([status, text, headers['content-type']]).toEqual([expected, '', undefined])
    expect(headers).toMatchObject({ etag, location: `${app.url}/file.txt` })
    expect(headers).not.toHaveProperty('x-amz-server-side-encryption')
  },
)

test("201 has AWS's document", async () => {
  const app = await endpoint()
  const { status, text, headers } = await app.post(
    sign({ key: 'a/b <&>', fields: { success_action_status: '201' } }),
  )
  const location = `${app.url}/a%2Fb%20%3C%26%3E`
  expect([status, headers.location, headers['content-type']]).toEqual([
    201,
    location,
    'application/xml',
  ])
  expect(text).toBe(
    `<?xml version="1.0" encoding="UTF-8"?>\n<PostResponse><Location>${location}</Location>` +
      `<Bucket>photos</Bucket><Key>a/b &lt;&amp;&gt;</Key><ETag>${etag}</ETag></PostResponse>`,
  )
})

test.each([
  [{ success_action_redirect: 'https://app.test/done' }, `https://app.test/done?${query}`],
  [{ redirect: 'http://app.test' }, `http://app.test?${query}`],
  [
    { redirect: "https://app.test/?a=%7e&b='c'#top?" },
    `https://app.test/?a=%7e&b='c'&${query}#top?`,
  ],
  [{ redirect: 'https://app.test/é ü?' }, `https://app.test/%C3%A9%20%C3%BC?${query}`],
  [
    {
      success_action_redirect: 'https://a.test/',
      redirect: 'https://b.test/',
      success_action_status: '201',
    },
    `https://a.test/?${query}`,
  ],
])('%j redirects', async (fields, location) => {
  const { status, headers, text } = await (await endpoint()).post(sign({ key: 'a/b c', fields }))
  expect([status, headers.location, text]).toEqual([303, location, ''])
})

test.each([
  '/relative',
  '//app.test/',
  'javascript:alert(1)',
  'https://',
  '',
  'https://a.test/\r\nSet-Cookie: a=b',
])('the redirect %j is passed over', async (url) => {
  const fields = { success_action_redirect: url, success_action_status: '200' }
  const { status, headers } = await (await endpoint()).post(signAnything(fields))
  expect([status, headers['set-cookie']]).toEqual([200, undefined])
})

test('`location` names a CDN, and cannot break the header', async () => {
  const app = await endpoint({ location: ({ key }) => `https://cdn.test/${key}` })
  const { headers } = await app.post(sign({ key: 'é\r\nx' }))
  expect(headers.location).toBe('https://cdn.test/%C3%A9%0D%0Ax')
})

test('a Host that is no host stays out of Location', async () => {
  const app = await endpoint()
  const { headers } = await app.post(sign(), 'x', { headers: { Host: 'a.test/"<b>' } })
  expect(headers.location).toBe(`${app.url}/file.txt`)
})

describe('a filename reaches the key, the XML, the redirect and Location, and comes back', () => {
  test.each(
    [
      'résumé.pdf',
      'résumé.pdf'.normalize('NFD'),
      '履歴書.txt',
      '👩‍👩‍👧 family.png',
      `"it's" <b>&amp;.txt`,
      '100% + 50%25.txt',
      '#1?.txt',
      '$& $1 $$ ${filename}.txt',
      '.env',
      '...',
      'trailing space ',
      'line\r\nbreak',
      'CON.txt',
      `${'é'.repeat(125)}.text`,
      ['C:\\Users\\Zoë\\My Documents\\tax.pdf', 'tax.pdf'],
    ].map((name) => [name].flat()),
  )('%j', async (filename, base = filename) => {
    const store = diskStore({ directory: temporaryDirectory(), durable: false })
    const app = await endpoint(
      { store },
      { after: (app) => app.use('/photos', serveObjects({ store, bucket })) },
    )
    const upload = (fields) =>
      app.post(sign({ key: 'in/${filename}', fields: { acl: 'public-read', ...fields } }), base, {
        filename,
      })

    const created = await upload({ success_action_status: '201' })
    const elements = Object.fromEntries(
      parseXml(created.text).root.children.map(({ name, text }) => [name, text]),
    )
    expect(elements).toMatchObject({ Key: `in/${base}`, Location: created.headers.location })
    expect((await get(created.headers.location)).text).toBe(base)

    const redirected = await upload({ redirect: 'https://app.test/' })
    expect(new URL(redirected.headers.location).searchParams.get('key')).toBe(`in/${base}`)
  })
})

test('a control character in a key leaves the XML well-formed', async () => {
  const app = await endpoint()
  const { text } = await app.post(sign({ key: 'a\x01b', fields: { success_action_status: '201' } }))
  expect(parseXml(text).root.text).toContain('a%01bphotosa\ufffdb')
})
