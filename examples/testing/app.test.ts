// A suite to copy for your own upload routes. Run: npx tsx --test examples/testing/app.test.ts
import assert from 'node:assert/strict'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { memoryStore } from 'express-s3-post'
import { postForm, readError } from 'express-s3-post/testing'
import request from 'supertest'
import { createApp } from './app.ts'

async function setUp() {
  const store = memoryStore()
  // An agent keeps cookies, so a login made here would hold for the upload.
  const agent = request.agent(createApp(store))
  /** @type {import('express-s3-post').Form} */
  const form = (await agent.get('/form').expect(200)).body
  return { store, agent, form }
}

test('stores a file under its name', async () => {
  const { store, agent, form } = await setUp()

  await postForm(agent, form, { file: 'Buy milk', filename: 'list.txt' }).expect(204)

  const object = await store.get('notes', 'drafts/list.txt')
  assert.ok(object)
  assert.equal(await text(object.body), 'Buy milk')
})

test('refuses a file that is too large, and keeps none of it', async () => {
  const { store, agent, form } = await setUp()

  const file = Buffer.alloc(1001)
  const response = await postForm(agent, form, { file, filename: 'big.txt' }).expect(400)

  assert.equal(readError(response).Code, 'EntityTooLarge')
  assert.equal(await store.head('notes', 'drafts/big.txt'), undefined)
})

test('refuses a client that makes its file public', async () => {
  const { agent, form } = await setUp()

  const response = await postForm(agent, form, { fields: { acl: 'public-read' } }).expect(403)

  assert.match(readError(response).Message, /Policy Condition failed: .*\$acl/)
})
