// What every host mounts. The request's X-Before and X-After headers pick a hook's answer.
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { join } from 'node:path'
import { diskStore, s3Post, serveObjects, uploadRoute } from 'express-s3-post'

export const bucket = 'photos'
export const credentials = { accessKeyId: 'test-id', secretAccessKey: 'test-secret-key' }
export const store = diskStore({ directory: process.env.UPLOADS })
const page = join(process.cwd(), 'page.ejs')
const maxFileSize = 2_000_000

const answers = {
  send: (res) => res.status(418).send('own answer'),
  redirect: (res) => res.redirect('/elsewhere'),
  render: (res) => res.status(418).render(page),
  sendFile: (res) => res.status(418).sendFile(page),
  end: (res) => res.writeHead(418, { 'Content-Type': 'text/plain' }).end('own answer'),
  pipe(res) {
    res.statusCode = 418
    createReadStream(page).pipe(res)
  },
}

export function beforeUpload(upload, req, res) {
  // So that express-session has something to save, and puts off the end of the response.
  if (req.session) req.session.key = upload.key
  answers[req.headers['x-before']]?.(res)
}

export function afterUpload(upload, req, res) {
  res.setHeader('X-Seen-Type', req.headers['content-type'])
  answers[req.headers['x-after']]?.(res)
}

export const photos = s3Post({ bucket, credentials, store, maxFileSize, beforeUpload, afterUpload })

export const mounts = [
  ['/photos', photos],
  ['/photos', serveObjects({ bucket, store, authorize: () => true })],
  [
    '/avatars',
    uploadRoute({
      bucket: 'avatars',
      credentials,
      store,
      maxFileSize,
      allowedTypes: ['image/*'],
      authorizeUpload: () => true,
      afterUpload: ({ object }) => ({ bytes: object.size }),
    }),
  ],
]

export function mountOn(app) {
  for (const [path, handler] of mounts) app.use(path, handler)
  return app
}

/** An Express app, with a route in front that leaves `req.route` set. */
export const mountOnExpress = (app) => mountOn(app.all(/./, (req, res, next) => next()))

/** A handler for a server with no router. */
export function dispatch(req, res) {
  if (req.method === 'POST' && req.url === '/photos') return photos(req, res)
  const [path, handler] = mounts.findLast(([path]) => req.url.startsWith(path))
  req.originalUrl = req.url
  req.url = req.url.slice(path.length) || '/'
  handler(req, res, () => res.writeHead(404).end())
}

export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  process.stdout.write(`http://127.0.0.1:${server.address().port}\n`)
}
