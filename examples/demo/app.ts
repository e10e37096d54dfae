import { fileURLToPath } from 'node:url'
import express from 'express'
import { respondError, S3Error, s3Post, serveObjects } from 'express-s3-post'
import { renderFiles } from './files.ts'
import { BUCKET, signForm } from './form.ts'
import { renderPage } from './page.ts'

const LISTED_FILES = 24

/**
 * @param {object} options
 * @param {import('express-s3-post').Credentials} options.credentials
 * @param {import('express-s3-post').Store} options.store
 */
export function createApp({ credentials, store }) {
  const app = express()
  /**
   * Newest first. A real app would keep these in its database.
   * @type {import('express-s3-post').ObjectInfo[]}
   */
  let recent = []

  app.use(
    `/${BUCKET}`,
    s3Post({
      bucket: BUCKET,
      credentials,
      store,
      // Without JavaScript, a page cannot fill in a Content-Type field.
      contentTypeFromFile: true,
      passErrors: true,
      afterUpload({ object }) {
        recent = [object, ...recent.filter(({ key }) => key !== object.key)].slice(0, LISTED_FILES)
      },
    }),
    serveObjects({ bucket: BUCKET, store }),
  )

  app.get('/', (req, res) => sendPage(req, res))
  app.get('/files', (req, res) => res.send(String(renderFiles(recent))))
  app.get('/form', (req, res) => {
    const age = 'expired' in req.query ? 65 * 60 * 1000 : 0
    const form = signForm(credentials, { now: () => new Date(Date.now() - age) })
    res.set('Cache-Control', 'no-store').json(form)
  })
  app.use(express.static(fileURLToPath(new URL('public', import.meta.url))))

  /**
   * A browser that posted the plain form gets the page back. Other clients get S3's XML.
   * @type {express.ErrorRequestHandler}
   */
  const showRefusal = (error, req, res, next) => {
    const isRefusal = error instanceof S3Error && error.status < 500
    if (!isRefusal || req.accepts('xml', 'html') !== 'html') return next(error)
    sendPage(req, res.status(error.status), error)
  }
  app.use(showRefusal)
  app.use(respondError())

  /**
   * @param {express.Request} req
   * @param {express.Response} res
   * @param {S3Error} [refusal]
   */
  function sendPage(req, res, refusal) {
    const fields = { success_action_redirect: `${req.protocol}://${req.host}/` }
    const form = signForm(credentials, { fields })
    const stored = recent.find(({ key }) => key === req.query.key)
    res.set({ 'Cache-Control': 'no-store', 'Content-Security-Policy': "default-src 'self'" })
    res.send(String(renderPage({ form, recent, stored, refusal })))
  }

  return app
}
