import { afterAll, beforeAll, expect, test } from 'vitest'
import { createForm } from '../../../lib/index.ts'
import { signPolicy } from '../../../lib/protocol/signing/signature.ts'
import { bucket, credentials } from '../../bench/contenders.ts'
import { startContestant } from '../../bench/contestant.ts'
import { post, rawPost, send } from '../../support/http.ts'
import { BOUNDARY, bytesOf, closing, field, fieldParts, filePart } from '../../support/multipart.ts'

let server, url
const sign = (options) => createForm({ url: '/', bucket, credentials, key: 'a', ...options }).fields
const afterFile = () => bytesOf(fieldParts(sign()), filePart('x'))
const opening = `--${BOUNDARY}\r\n`
const HEAD = 'MaxPostPreDataLengthExceeded'
const TAIL = 'MaxMessageLengthExceeded'

beforeAll(async () => {
  server = await startContestant('ours, disk', { nodeFlags: ['--max-old-space-size=128'] })
  url = `http://127.0.0.1:${server.port}/`
})
afterAll(() => server.stop())

test.each([
  ['preamble', '', 'x', HEAD],
  ['fields', '', field('a', 'b'), HEAD],
  ['field value', `${opening}Content-Disposition: form-data; name=a\r\n\r\n`, 'x', HEAD],
  ['header lines', opening, 'a: b\r\n', HEAD],
  ['header line', `${opening}a: `, '; a="', HEAD],
  ['boundary padding', `--${BOUNDARY}`, ' ', HEAD],
  ['fields after the file', afterFile(), field('a', 'b'), TAIL],
  ['header after the file', bytesOf(afterFile(), opening), 'a: b\r\n', TAIL],
  ['epilogue', bytesOf(afterFile(), closing()), 'x', TAIL],
])('endless %s: refused under a 128 MB heap', async (_, start, filling, code) => {
  const client = await rawPost(url, { 'Content-Length': 1e12 })
  const chunk = Buffer.alloc(filling.length * Math.ceil(65_536 / filling.length), filling)
  client.socket.write(start)
  for (
    let sent = 0;
    sent < 4000 && !client.received().includes('</Error>') && !client.socket.destroyed;
    sent++
  ) {
    await new Promise((resolve) => client.socket.write(chunk, () => setImmediate(resolve)))
  }
  expect(client.received()).toContain(`<Code>${code}</Code>`)
  expect(server.files()).toEqual([])
})

// Each would take minutes if reading a header cost the square of its length.
test.each(['; a="', '; a="x', '; a="\\";', '" ', ' ', ';', '; \t', '\r\n ', '=?a?q?b?= '])(
  'a 900 KB header of %j after the file is read through',
  async (filling) => {
    const header = `Content-Disposition: form-data; name="${filling.repeat(900_000 / filling.length)}x`
    const body = bytesOf(
      afterFile(),
      opening,
      header,
      '\r\n\r\n\r\n',
      filePart('second'),
      closing(),
    )
    expect((await send(url, body)).status).toBe(400)
  },
)

test('deeply nested policy and tagging are refused, and the server lives on', async () => {
  const policy = btoa('{"conditions":'.repeat(500) + '['.repeat(7000))
  const signature = signPolicy(policy, credentials.secretAccessKey)
  const nested = { key: 'a', AWSAccessKeyId: credentials.accessKeyId, policy, signature }
  expect((await post(url, nested)).error.Code).toBe('InvalidPolicyDocument')
  const tagged = {
    ...sign({ conditions: [['starts-with', '$tagging', '']] }),
    tagging: '<a>'.repeat(6000),
  }
  expect((await post(url, tagged)).error.Code).toBe('MalformedXML')
  expect((await post(url, sign())).status).toBe(204)
})
