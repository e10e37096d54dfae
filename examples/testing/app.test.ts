// A suite to copy for your own upload routes. Run: npx tsx --test examples/testing/app.test.ts
import assert from 'node:assert/strict'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { memoryStore } from 'express-s3-post'
import { postFile, postForm, readError } from 'express-s3-post/testing'
import request from 'supertest'
import { createApp } from './app.ts'

const credentials = { accessKeyId: 'test', secretAccessKey: 'only for these tests' }

function setUp() {
  const store = memoryStore()
  // An agent keeps cookies, so a login made here would hold for the upload.
  return { store, agent: request.agent(createApp(store, credentials)) }
}

test('stores a file, and answers with its title', async () => {
  const { store, agent } = setUp()

  const { body } = await postFile(agent, '/notes', { file: 'Buy milk', filename: 'list.txt' })

  assert.deepEqual(body.result, { title: 'list.txt' })
  const object = await store.get('notes', body.key)
  assert.ok(object)
  assert.equal(await text(object.body), 'Buy milk')
})

test('refuses a file that is too large', async () => {
  const { agent } = setUp()

  const response = await postFile(agent, '/notes', { file: Buffer.alloc(1001) })

  assert.equal(readError(response).Reason, 'too-large')
})

test('refuses a client that makes its file public, and keeps none of it', async () => {
  const { store, agent } = setUp()
  const { body: form } = await agent.post('/notes/form').send({ name: 'list.txt' }).expect(200)

  await postForm(agent, form, { fields: { acl: 'public-read' } }).expect(403)

  assert.equal(await store.head('notes', form.fields.key), undefined)
})
