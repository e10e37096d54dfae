import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { endpoint, sign } from '../support/endpoint.ts'
import { rawPost } from '../support/http.ts'
import { aroundFile, bytesOf, formBody } from '../support/multipart.ts'

const MiB = 1024 * 1024

describe.each(['keep-alive', 'close'])('with Connection: %s', (Connection) => {
  const limited = () => sign({ conditions: [['content-length-range', 0, MiB]] })

  test.each([
    ['a bad signature', () => ({ ...sign(), 'X-Amz-Signature': '0' }), {}, 'SignatureDoesNotMatch'],
    ['a file over its range', limited, {}, 'EntityTooLarge'],
    ['a wrong Content-Type', sign, { 'Content-Type': 'text/plain' }, 'PreconditionFailed'],
    [
      'a bad form that expects 100',
      () => ({ key: 'a' }),
      { Expect: '100-continue' },
      'AccessDenied',
    ],
  ])('%s is answered, and little of 5 GB is read', async (_, fields, headers, code) => {
    let serverSide
    const app = await endpoint(
      {},
      { prepare: (server) => server.on('connection', (socket) => (serverSide = socket)) },
    )
    const client = await rawPost(app.url, { 'Content-Length': 5e9, Connection, ...headers })
    const chunk = Buffer.alloc(MiB)
    client.socket.write(aroundFile(fields()).head)
    for (let sent = 0; sent < 500 && !client.socket.destroyed; sent++) {
      await new Promise((resolve) => client.socket.write(chunk, resolve))
    }
    await client.closed
    expect(client.received()).toMatch(new RegExp(`<Code>${code}</Code>.*</Error>$`, 's'))
    expect(serverSide.bytesRead).toBeLessThan(40 * MiB)
  })

  test('a client that reads nothing until it has sent 10 MiB still gets its answer', async () => {
    const body = formBody(limited(), Buffer.alloc(10 * MiB))
    const client = await rawPost((await endpoint()).url, {
      'Content-Length': body.length,
      Connection,
    })
    client.socket.pause()
    const failure = await new Promise((resolve) => client.socket.write(body, resolve))
    await once(client.socket.resume(), 'data')
    expect([failure ?? undefined, client.received()]).toEqual([
      undefined,
      expect.stringContaining(' 400 '),
    ])
  })
})

test('a small refused request keeps its connection', async () => {
  const app = await endpoint()
  const bad = formBody({ key: 'a' }, Buffer.alloc(200_000))
  const good = formBody(sign())
  const client = await rawPost(app.url, { 'Content-Length': bad.length })
  client.socket.write(bad.subarray(0, 1000))
  await vi.waitFor(() => expect(client.received()).toContain('</Error>'), 5000)
  client.socket.write(bad.subarray(1000))
  await sleep(1200)
  client.sendHead({ 'Content-Length': good.length })
  client.socket.write(good)
  await vi.waitFor(() => expect(client.received()).toContain('HTTP/1.1 204'), 5000)
})

test('pipelined uploads are answered in order', async () => {
  const app = await endpoint()
  const bodies = [
    formBody(sign({ key: 'one' })),
    formBody({ key: 'bad' }),
    formBody(sign({ key: 'two' })),
  ]
  const client = await rawPost(app.url, { 'Content-Length': bodies[0].length })
  client.socket.write(bytesOf(bodies[0]))
  for (const body of bodies.slice(1)) {
    client.sendHead({ 'Content-Length': body.length })
    client.socket.write(body)
  }
  await vi.waitFor(
    () => expect(client.received().match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['204', '403', '204']),
    5000,
  )
})
