import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setImmediate as tick } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { endpoint } from '../../support/endpoint.ts'
import { begin, send } from '../../support/http.ts'
import {
  BOUNDARY,
  bytesOf,
  closing,
  field,
  filePart,
  formBody,
  MULTIPART,
  part,
} from '../../support/multipart.ts'
import { md5 } from '../../support/store-contract.ts'

const disposition = (parameters) => `Content-Disposition: form-data; ${parameters}`
const key = field('key', 'up/${filename}')
const named = (parameters, content = 'bytes') =>
  bytesOf(key, part(bytesOf(disposition('name="file"; '), parameters), content), closing())
const withBoundary = (boundary) =>
  bytesOf(field('key', 'up/a.txt', boundary), field('file', 'bytes', boundary), closing(boundary))
const typed = (parameters) => ({ 'Content-Type': `multipart/form-data; ${parameters}` })

/** Each is [writer, body, stored key, request headers]. */
const writers = [
  ['a browser, with UTF-8', named('filename="résumé 履歴書à.txt"'), 'up/résumé 履歴書à.txt'],
  ['a browser, with escapes', named('filename="a%22b%0D%0A50%25.txt"'), 'up/a"b\r\n50%25.txt'],
  ['a browser, with nothing chosen', named('filename=""'), 'up/'],
  ['a browser, with a semicolon', named('filename="a; name=b.txt"'), 'up/a; name=b.txt'],
  ['an old browser', named('filename="C:\\Users\\new\\tab.txt"'), 'up/tab.txt'],
  ['an old browser, with a folder', named('filename="C:\\dir\\"'), 'up/'],
  ['Go, with backslash escapes', named('filename="a\\";b\\".txt"'), 'up/a";b".txt'],
  ['a bare UTF-8 filename', named('filename=voilà'), 'up/voilà'],
  ['a textarea', bytesOf(key, field('file', 'bytes'), closing()), 'up/${filename}'],
  [
    'an octet-stream with no filename',
    bytesOf(
      key,
      part(`${disposition('name="file"')}\r\nContent-Type: application/octet-stream`, 'bytes'),
      closing(),
    ),
    'up/${filename}',
  ],
  [
    'Python requests',
    bytesOf(
      part(disposition('name="key"; filename="key"'), 'up/${filename}'),
      filePart('bytes'),
      part(disposition('name="submit"; filename="submit"'), 'Upload'),
      closing(),
    ),
    'up/file.txt',
  ],
  [
    '.NET',
    bytesOf(
      part(
        `Content-Type: text/plain; charset=utf-8\r\n${disposition('name=key')}`,
        'é/${filename}',
      ),
      part(
        disposition(`name=file; filename="=?utf-8?B?w6kudHh0?="; filename*=utf-8''%C3%A9.txt`),
        'bytes',
      ),
      closing(),
    ),
    'é/é.txt',
    typed(`boundary="${BOUNDARY}"`),
  ],
  ['.NET, with RFC 2047 alone', named('filename="=?utf-8?B?w6kudHh0?="'), 'up/é.txt'],
  [
    'React Native',
    named(`filename="x"; filename*=utf-8''it's%20(1);%C3%A9.jpg`),
    "up/it's (1);é.jpg",
  ],
  [
    'OkHttp and Apache HttpClient',
    bytesOf(
      part(
        `${disposition('name="key"')}\r\nContent-Type: text/plain; charset=windows-1252\r\nContent-Length: 5\r\nContent-Transfer-Encoding: 8bit`,
        Buffer.from([0x63, 0xe9, 0x2f, 0x80]),
      ),
      part(
        `${disposition('name="file"; filename="a"')}\r\nContent-Transfer-Encoding: binary`,
        'bytes',
      ),
      closing(),
    ),
    'cé/€',
  ],
  [
    'a mail library',
    bytesOf('This is a MIME message.\r\n', withBoundary('----=_Part_0_1.2'), 'An epilogue.'),
    'up/a.txt',
    typed('boundary=----=_Part_0_1.2; charset=UTF-8'),
  ],
  ['a one-letter boundary', withBoundary('b'), 'up/a.txt', typed('BOUNDARY=b')],
  [
    'folded headers, padding, other cases and no last line break',
    bytesOf(
      `--${BOUNDARY} \t\r\ncontent-disposition: FORM-DATA;\r\n\tNAME=" KEY"\r\n\r\nup/a\r\n`,
      field('FILE', 'bytes'),
      `--${BOUNDARY}--`,
    ),
    'up/a',
  ],
]

describe.each(writers)('%s', (_, body, stored, headers) => {
  test('uploads in one piece', async () => {
    const app = await endpoint({ anonymous: true })
    const response = await send(app.url, body, headers)
    expect(response.status, response.text).toBe(204)
    expect(await app.text(stored)).toBe('bytes')
  })

  test('uploads in chunks of one byte', async () => {
    const app = await endpoint({ anonymous: true })
    const { req, response } = begin(app.url, { headers: { ...MULTIPART, ...headers } })
    for (const byte of body) req.write(Buffer.of(byte))
    req.end()
    expect((await response).status).toBe(204)
    expect(await app.text(stored)).toBe('bytes')
  })
})

test('a body may be cut in two anywhere', async () => {
  const app = await endpoint({ anonymous: true })
  const content = `\r\n--${BOUNDARY.slice(0, -1)}\r\r\n-`
  const body = bytesOf(key, filePart(content), field('after', 'x'), closing())
  for (let cut = 1; cut < body.length; cut++) {
    const { req, response } = begin(app.url)
    req.write(body.subarray(0, cut))
    await tick()
    req.end(body.subarray(cut))
    expect((await response).headers.etag, `cut at ${cut}`).toBe(`"${md5(content)}"`)
  }
})

test.each([
  ['Node', undefined],
  [
    'the package',
    (server) => server.on('checkContinue', (req, res) => server.emit('request', req, res)),
  ],
])('Expect: 100-continue is answered once, by %s', async (_, prepare) => {
  const app = await endpoint({ anonymous: true }, { prepare })
  const { req, response } = begin(app.url, { headers: { ...MULTIPART, Expect: '100-continue' } })
  let invitations = 0
  await once(
    req.on('continue', () => invitations++),
    'continue',
  )
  req.end(formBody({ key: 'file.txt' }))
  expect([(await response).status, invitations]).toEqual([204, 1])
})

test.each([
  ['nothing', ''],
  [
    'a line that begins like the boundary',
    `a\r\n--${BOUNDARY}X\r\nb\r\n--${BOUNDARY}-x\r\n--${BOUNDARY}\rc`,
  ],
  ['near misses throughout', `\r\n--${BOUNDARY.slice(0, -1)}`.repeat(50_000)],
  ['line breaks only', '\r\n'.repeat(100_000)],
  ['random bytes', randomBytes(9_000_000)],
])('a file of %s arrives intact', async (_, content) => {
  const app = await endpoint({ anonymous: true })
  await app.post({ key: 'file.txt' }, content)
  expect(await app.head()).toMatchObject({ md5: md5(content), size: content.length })
})

describe('a bad form is refused, and the earlier object stays', () => {
  const plainKey = field('key', 'file.txt')
  const good = bytesOf(plainKey, filePart('new'))
  const oneFile = 'POST requires exactly one file upload per request.'
  const malformed = { Code: 'MalformedPOSTRequest' }
  const tooMuch = { Code: 'MaxPostPreDataLengthExceeded', MaxPostPreDataLengthBytes: '20480' }
  const invalid = (hint) => ({ Code: 'InvalidArgument', Hint: expect.stringContaining(hint) })

  test.each([
    ['no boundary', good, malformed, { 'Content-Type': 'multipart/form-data' }],
    ['an empty boundary', good, malformed, typed('boundary=""')],
    ['another boundary', formBody({ key: 'a' }), malformed, typed('boundary=other')],
    ['an empty body', '', malformed],
    ['bare line feeds', String(formBody({ key: 'a' })).replaceAll('\r\n', '\n'), malformed],
    ['an end in the fields', plainKey, malformed],
    ['an end in the file', good, malformed],
    ['an end after the file', bytesOf(good, field('submit', 'go')), malformed],
    [
      'a closing boundary inside the file',
      formBody({ key: 'file.txt' }, `a\r\n--${BOUNDARY}--\r\nb`),
      malformed,
    ],
    [
      'a boundary line inside the file',
      formBody({ key: 'file.txt' }, `a\r\n--${BOUNDARY}\r\nb\r\n\r\n`),
      malformed,
    ],
    [
      'a header inside the file',
      formBody({ key: 'file.txt' }, `a\r\n--${BOUNDARY}\r\nb: c\r\n\r\n`),
      malformed,
    ],
    ['a header line with no colon', bytesOf(part('nonsense', ''), good, closing()), malformed],
    [
      'a base64 part',
      bytesOf(
        plainKey,
        part(`${disposition('name=file')}\r\nContent-Transfer-Encoding: base64`, 'YQ=='),
        closing(),
      ),
      malformed,
    ],
    [
      'no file',
      bytesOf(plainKey, closing()),
      { Message: oneFile, ArgumentName: 'file', ArgumentValue: '0' },
    ],
    [
      'a part with no name',
      bytesOf(part(disposition('filename=a'), ''), closing()),
      { Message: oneFile },
    ],
    [
      'a small file under another name',
      bytesOf(plainKey, part(disposition('name=upload; filename=a'), 'x'), closing()),
      invalid('"upload"'),
    ],
    [
      'a large file under another name',
      bytesOf(
        plainKey,
        part(disposition('name=upload; filename=a'), 'x'.repeat(30_000)),
        closing(),
      ),
      tooMuch,
    ],
    [
      'a second file',
      bytesOf(good, filePart('two'), closing()),
      { Message: oneFile, ArgumentValue: '2' },
    ],
    [
      'an empty file input after the file',
      bytesOf(good, filePart('', { filename: '' }), closing()),
      invalid('the empty ones'),
    ],
    [
      'an empty file input before the file',
      bytesOf(plainKey, filePart('', { filename: '' }), filePart('new'), closing()),
      invalid('the empty ones'),
    ],
    [
      'a second file as a textarea',
      bytesOf(good, field('File', 'two'), closing()),
      { Message: oneFile },
    ],
    [
      'the key after the file',
      bytesOf(filePart('new'), plainKey, closing()),
      {
        Message:
          "Bucket POST must contain a field named 'key'.  If it is specified, please check the order of the fields.",
        ArgumentName: 'key',
        ArgumentValue: '',
      },
    ],
    [
      'an empty key',
      formBody({ key: '' }),
      { Message: 'User key must have a length greater than 0.' },
    ],
    [
      'a long key',
      formBody({ key: 'é'.repeat(513) }),
      { Code: 'KeyTooLongError', Size: '1026', MaxSizeAllowed: '1024' },
    ],
    ...['key', 'bucket', 'policy', 'x-amz-signature'].map((name) => [
      `two ${name} fields`,
      bytesOf(field(name, 'a'), field(name.toUpperCase(), 'b'), good, closing()),
      { Message: `POST only supports one ${name} parameter per request` },
    ]),
    ...['..', 'a/../b', 'a\\..\\b', './a', 'a/.'].map((path) => [
      `the key ${path}`,
      formBody({ key: path }),
      invalid('segment'),
    ]),
    ['the filename ..', named('filename=".."'), invalid('segment')],
    ['a Latin-1 key', formBody({ key: Buffer.from('café', 'latin1') }), invalid('charset')],
    ['a UTF-16 key', formBody({ key: Buffer.from('name', 'utf16le') }), invalid('UTF-16')],
    [
      'a Latin-1 filename in the key',
      named(Buffer.from('filename="café"', 'latin1')),
      invalid('filename'),
    ],
    [
      'a legacy _charset_',
      formBody({ _charset_: 'windows-1252', key: '&#26085;' }),
      invalid('charset'),
    ],
    [
      'a filename that swells the form',
      formBody({ key: 'a', 'x-ignore-a': '${filename}'.repeat(500) }, '', {
        filename: 'f'.repeat(500),
      }),
      tooMuch,
    ],
    [
      'over 1 MiB after the file',
      bytesOf(good, field('after', 'x'.repeat(1_048_577)), closing()),
      { Code: 'MaxMessageLengthExceeded' },
    ],
  ])('%s', async (_, body, expected, headers) => {
    const app = await endpoint({ anonymous: true })
    await app.post({ key: 'file.txt' }, 'old')
    const { status, error } = await send(app.url, body, headers)
    expect({ status, ...error }).toMatchObject({ status: 400, ...expected })
    expect([await app.text(), app.errors]).toEqual(['old', []])
  })
})

test.each(['application/json', 'multipart/mixed; boundary=a', ''])('%j is a 412', async (type) => {
  const { status, error } = await send((await endpoint()).url, '{}', { 'Content-Type': type })
  expect([status, error.Code, error.Condition]).toEqual([
    412,
    'PreconditionFailed',
    'Bucket POST must be of the enclosure-type multipart/form-data',
  ])
})

test('exactly 20,480 bytes may come before the file', async () => {
  const app = await endpoint({ anonymous: true })
  const padded = (size) => formBody({ key: 'file.txt', 'x-ignore-pad': 'p'.repeat(size) }, '|')
  const room = 20_480 - padded(0).indexOf('|')
  expect((await send(app.url, padded(room))).status).toBe(204)
  expect((await send(app.url, padded(room + 1))).error.Code).toBe('MaxPostPreDataLengthExceeded')
})

test('fields after the file are ignored', async () => {
  const app = await endpoint({
    anonymous: true,
    afterUpload: (upload, req, res) => res.json(req.body),
  })
  const after = [field('acl', 'public-read'), field('key', 'other'), field('big', 'x'.repeat(1e6))]
  const response = await send(
    app.url,
    bytesOf(field('key', 'file.txt'), filePart('a'), after, closing()),
  )
  expect(JSON.parse(response.text)).toEqual({ key: 'file.txt' })
  expect((await app.head()).acl).toBe('private')
})

test('a filename that is not UTF-8 does no harm when nothing uses it', async () => {
  let filename = 'unset'
  const app = await endpoint({
    anonymous: true,
    afterUpload: (upload) => (filename = upload.filename),
  })
  const header = bytesOf(disposition('name=file; filename='), Buffer.from('café', 'latin1'))
  await send(app.url, bytesOf(field('key', 'file.txt'), part(header, 'bytes'), closing()))
  expect([await app.text(), filename]).toEqual(['bytes', undefined])
})
