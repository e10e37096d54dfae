import { randomUUID } from 'node:crypto'
import cookieParser from 'cookie-parser'
import express, { type Request } from 'express'
import { createLink, uploadRoute, type Credentials, type ManagedStore } from 'express-s3-post'

const userOf = (req: Request): string | undefined => req.signedCookies.user || undefined
const owns = (req: Request, key: string) => !!userOf(req) && key.startsWith(`${userOf(req)}/`)

export function createApp(store: ManagedStore, credentials: Credentials, cookieSecret: string) {
  const bucket = 'files'
  const files = uploadRoute({
    bucket,
    credentials,
    store,
    maxFileSize: 100_000_000,
    authorizeUpload: ({ name, size }, req) =>
      !!userOf(req) && size > 0 && { key: `${userOf(req)}/${randomUUID()}/${name}` },
    authorizeRead: ({ key }, req) => owns(req, key),
  })
  const app = express().use(cookieParser(cookieSecret)).use('/files', files)

  // Everyone is let in as a new guest. Your own login goes here.
  app.post('/login', (req, res) => {
    res.cookie('user', randomUUID(), { signed: true, httpOnly: true, sameSite: 'lax' })
    res.redirect(303, '/')
  })
  app.use('/mine', (req, res, next) => (userOf(req) ? next() : res.sendStatus(401)))
  app.param('key', (req, res, next, key) => (owns(req, key) ? next() : res.sendStatus(403)))

  app.get('/mine', async (req, res) => {
    const keys = []
    for await (const { key } of store.list(bucket, { prefix: `${userOf(req)}/` })) keys.push(key)
    res.json(keys)
  })
  app.post('/mine/:key/link', ({ params: { key } }, res) => {
    res.json(createLink({ url: '/files', bucket, key, credentials, expiresIn: 3600 }))
  })
  app.delete('/mine/:key', async (req, res) => {
    await store.delete(bucket, req.params.key)
    res.sendStatus(204)
  })
  return app
}
