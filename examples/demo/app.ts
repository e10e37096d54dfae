import { fileURLToPath } from 'node:url'
import express, { type ErrorRequestHandler, type Request, type Response } from 'express'
import {
  createLink,
  respondError,
  S3Error,
  s3Post,
  serveObjects,
  uploadRoute,
  type Credentials,
  type ManagedStore,
} from 'express-s3-post'
import { clientFiles } from '../client-files.ts'
import { renderFiles } from './files.ts'
import { BUCKET, MAX_FILE_SIZE, newFolder, signForm } from './form.ts'
import { createLine } from './line.ts'
import { CONTENT_SECURITY_POLICY, renderPage } from './page.ts'
import { recentFiles } from './recent.ts'

/** The demo has no login: whoever reaches it owns every file. examples/file-sharing has one. */
export function createApp(store: ManagedStore, credentials: Credentials) {
  const app = express()
  const bucket = BUCKET
  const line = createLine()

  // The page's script uploads here.
  app.use(
    '/uploads',
    line.carry,
    uploadRoute({
      bucket,
      credentials,
      store,
      maxFileSize: MAX_FILE_SIZE,
      resumable: true,
      authorizeUpload({ name, size, input }) {
        if (size === 0) throw new S3Error('EntityTooSmall', { details: { ProposedSize: 0 } })
        const acl = input === 'public' ? 'public-read' : 'private'
        return { key: newFolder() + (name || 'file'), fields: { acl } }
      },
    }),
  )

  // The plain form, "Break a rule", curl and the AWS SDKs post here.
  app.use(
    `/${bucket}`,
    // Without JavaScript, a page cannot fill in a Content-Type field.
    s3Post({ bucket, credentials, store, contentTypeFromFile: true, passErrors: true }),
    serveObjects({ bucket, credentials, store }),
  )

  app.get('/', (req, res) => sendPage(req, res))
  app.get('/files', async (req, res) => res.send(String(renderFiles(await recentFiles(store)))))
  app.get('/form', (req, res) => {
    const age = 'expired' in req.query ? 65 * 60 * 1000 : 0
    const form = signForm(credentials, { now: () => new Date(Date.now() - age) })
    res.set('Cache-Control', 'no-store').json(form)
  })
  app.get('/link', (req, res) => {
    const { key } = req.query
    // An app with users checks here that the key is under this user's prefix.
    if (typeof key !== 'string' || !key) return res.sendStatus(400)
    res.redirect(createLink({ url: `/${bucket}`, bucket, key, credentials, expiresIn: 60 }))
  })
  app.post('/cut', line.cut)
  app.use('/client', clientFiles)
  app.use(express.static(fileURLToPath(new URL('public', import.meta.url))))

  /** A browser that posted the plain form gets the page back. Other clients get S3's XML. */
  const showRefusal: ErrorRequestHandler = async (error, req, res, next) => {
    const isRefusal = error instanceof S3Error && error.status < 500
    if (!isRefusal || req.accepts('xml', 'html') !== 'html') return next(error)
    await sendPage(req, res.status(error.status), error)
  }
  app.use(showRefusal)
  app.use(respondError())

  async function sendPage(req: Request, res: Response, refusal?: S3Error): Promise<void> {
    const fields = { success_action_redirect: `${req.protocol}://${req.host}/` }
    const form = signForm(credentials, { fields })
    const recent = await recentFiles(store)
    const stored = recent.files.find(({ key }) => key === req.query.key)
    res.set({ 'Cache-Control': 'no-store', 'Content-Security-Policy': CONTENT_SECURITY_POLICY })
    res.send(String(renderPage({ form, recent, stored, refusal })))
  }

  return app
}
