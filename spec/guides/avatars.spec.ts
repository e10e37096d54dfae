import express from 'express'
import { expect, test } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { temporaryDirectory } from '../support/endpoint.ts'
import { runGuide, userIdOf } from '../support/guide.ts'
import { get, listen } from '../support/http.ts'
import { damaged, describePicture, photo } from '../support/pictures.ts'
import { routeClient } from '../support/route.ts'
import { gate, spiedStore } from '../support/spies.ts'

async function startGuide(before) {
  const app = express()
  const store = spiedStore(before, diskStore({ directory: temporaryDirectory(), durable: false }))
  runGuide('avatars', { app, store, userIdOf })
  const client = routeClient(`${await listen(app)}/avatars`)

  /** Takes a form, and gives a function that posts it. */
  async function prepare(user, bytes) {
    const file = { name: 'at home.jpg', type: 'image/jpeg', size: bytes.length }
    const fields = await client.form(file, { user })
    return () => client.post(fields, bytes)
  }
  const etagOf = async (user) => (await get(`${client.url}/${user}`)).headers.etag?.slice(1, -1)
  return { ...client, prepare, etagOf }
}

test('publishes neither the position nor the name of a photo', async () => {
  const { prepare } = await startGuide()
  const original = await photo()
  expect(await describePicture(original)).toMatchObject({ format: 'jpeg', hasGps: true })

  const { json } = await (await prepare('ann', original))()
  const { body, headers } = await get(`${json.url}?v=${json.etag}`)
  expect(await describePicture(body)).toEqual({
    format: 'webp',
    width: 256,
    height: 256,
    hasExif: false,
    hasGps: false,
  })
  expect(headers).toMatchObject({
    'content-type': 'image/webp',
    'content-disposition': 'inline',
    'cache-control': 'no-cache',
  })
})

test('asks a stranger to log in', async () => {
  const { status, error } = await (await startGuide()).ask({ name: 'a.jpg' })
  expect({ status, message: error.Message }).toEqual({ status: 403, message: 'Please log in.' })
})

test('refuses a damaged picture, and keeps the current one', async () => {
  const { prepare, etagOf } = await startGuide()
  const { json } = await (await prepare('ann', await photo()))()
  const { status, error } = await (await prepare('ann', damaged(await photo())))()
  expect({ status, message: error.Message, etag: await etagOf('ann') }).toEqual({
    status: 400,
    message: 'This picture cannot be read.',
    etag: json.etag,
  })
})

test('keeps the newer picture when the older upload is repeated', async () => {
  const { prepare, etagOf } = await startGuide()
  const postA = await prepare('ann', await photo())
  const a = await postA()
  const b = await (await prepare('ann', await photo()))()
  expect(b.json.etag).not.toBe(a.json.etag)
  expect({ repeat: (await postA()).status, etag: await etagOf('ann') }).toEqual({
    repeat: 412,
    etag: b.json.etag,
  })
})

test('keeps the newer picture when the older one is staged first and commits last', async () => {
  const held = gate()
  const waits = [held.wait]
  const { prepare, etagOf } = await startGuide({ staged: () => waits.shift()?.() })
  const a = (await prepare('ann', await photo()))()
  await held.reached
  const b = await (await prepare('ann', await photo()))()
  held.open()
  expect({ a: (await a).status, etag: await etagOf('ann') }).toEqual({ a: 412, etag: b.json.etag })
})

test('leaves every user the newer picture when a repeat overlaps it', async () => {
  const { prepare, etagOf } = await startGuide()
  const [first, second] = [await photo(), await photo()]
  const users = Array.from({ length: 8 }, (_, index) => `user-${index}`)
  await Promise.all(
    users.map(async (user) => {
      const postA = await prepare(user, first)
      await postA()
      const postB = await prepare(user, second)
      const [, b] = await Promise.all([postA(), postB(), postA()])
      expect({ user, etag: await etagOf(user) }).toEqual({ user, etag: b.json.etag })
    }),
  )
})
