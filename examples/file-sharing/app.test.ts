// Run: npx tsx --test examples/file-sharing/app.test.ts
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { memoryStore } from 'express-s3-post'
import { postFile } from 'express-s3-post/testing'
import request from 'supertest'
import { createApp } from './app.ts'

const credentials = { accessKeyId: 'test', secretAccessKey: 'only for these tests' }

async function keysOf(user: request.Agent): Promise<string[]> {
  const { body } = await user.get('/mine').expect(200)
  return body.files.map(({ key }: { key: string }) => key)
}

/** An owner with one file, another user, and a stranger who has not logged in. */
async function setUp() {
  const app = createApp(memoryStore(), credentials, 'a cookie secret')
  const [owner, other, stranger] = [request.agent(app), request.agent(app), request.agent(app)]
  await owner.post('/login').expect(303)
  await other.post('/login').expect(303)
  const { body } = await postFile(owner, '/files', { file: 'Buy milk', filename: 'list #1.txt' })
  const key: string = body.key
  return { owner, other, stranger, key, path: encodeURIComponent(key) }
}

test('only those who have logged in can upload or list', async () => {
  const { stranger } = await setUp()

  assert.equal((await postFile(stranger, '/files')).status, 403)
  await stranger.get('/mine').expect(401)
  await stranger.get('/mine').set('Cookie', 'user=s:forged.signature').expect(401)
})

test('a file is listed and served to its owner alone', async () => {
  const { owner, other, stranger, key, path } = await setUp()

  assert.deepEqual(await keysOf(owner), [key])
  await owner.get(`/files/${path}`).expect(200, 'Buy milk')
  assert.deepEqual(await keysOf(other), [])
  await other.get(`/files/${path}`).expect(403)
  await stranger.get(`/files/${path}`).expect(403)
})

test('a second file of the same name does not replace the first', async () => {
  const { owner } = await setUp()

  await postFile(owner, '/files', { filename: 'list #1.txt' })

  assert.equal((await keysOf(owner)).length, 2)
})

test('a link opens the file for anyone, for an hour', async (t) => {
  const { owner, stranger, path } = await setUp()

  const { body: link } = await owner.post(`/mine/${path}/link`).expect(200)

  await stranger.get(link).expect(200, 'Buy milk')
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() + 3_602_000 })
  await stranger.get(link).expect(403)
})

test('only the owner can share or delete a file', async () => {
  const { owner, other, key, path } = await setUp()

  await other.post(`/mine/${path}/link`).expect(403)
  await other.delete(`/mine/${path}`).expect(403)
  assert.deepEqual(await keysOf(owner), [key])

  await owner.delete(`/mine/${path}`).expect(204)
  assert.deepEqual(await keysOf(owner), [])
})

test("a key cannot climb out of the user's folder", async () => {
  const { other, key } = await setUp()
  const { user } = (await other.get('/mine')).body

  for (const climb of [`${user}/../${key}`, `${user}/a\\..\\..\\${key}`]) {
    const path = encodeURIComponent(climb)
    assert.ok((await other.get(`/files/${path}`)).clientError)
    await other.post(`/mine/${path}/link`).expect(403)
    await other.delete(`/mine/${path}`).expect(403)
  }
})
