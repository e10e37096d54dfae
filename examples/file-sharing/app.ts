import { randomUUID } from 'node:crypto'
import cookieParser from 'cookie-parser'
import express, { type Request } from 'express'
import { createLink, uploadRoute, type Credentials, type ManagedStore } from 'express-s3-post'

const userOf = (req: Request): string | undefined => req.signedCookies.user || undefined

/** Whether a key is in the user's own folder. It comes from a URL, so it may try to climb out. */
function owns(req: Request, key: string): boolean {
  const [folder, ...rest] = key.split(/[/\\]/)
  return folder === userOf(req) && !rest.includes('..')
}

/** `credentials` sign forms and links. Give the cookies a secret of their own. */
export function createApp(store: ManagedStore, credentials: Credentials, cookieSecret: string) {
  const bucket = 'files'
  const files = uploadRoute({
    bucket,
    credentials,
    store,
    maxFileSize: 5_000_000_000,
    resumable: true,
    authorizeUpload({ name }, req) {
      const user = userOf(req)
      // In a folder of its own, no file replaces another of the same name.
      return user !== undefined && { key: `${user}/${randomUUID()}/${name || 'file'}` }
    },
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
    const user = userOf(req)
    const files = []
    for await (const file of store.list(bucket, { prefix: `${user}/` })) files.push(file)
    files.sort((a, b) => b.lastModified.getTime() - a.lastModified.getTime())
    res.set('Cache-Control', 'no-store').json({ user, files })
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
