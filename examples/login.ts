// Uploads for logged-in users, with signed forms and without. Run: npx tsx examples/login.ts
import { randomBytes, randomUUID } from 'node:crypto'
import cookieParser from 'cookie-parser'
import express from 'express'
import { createForm, diskStore, renderForm, s3Post, serveObjects } from 'express-s3-post'
import { listen } from './listen.ts'

const bucket = 'documents'
const credentials = { accessKeyId: 'app', secretAccessKey: randomBytes(32).toString('hex') }
const store = diskStore({ directory: process.env.UPLOAD_DIR || 'uploads' })
const app = express()
app.use(cookieParser(randomBytes(32).toString('hex')))

/** @type {Map<string, string>} Each session's own folder in the bucket. */
const folders = new Map()

/** @param {express.Request} req */
function sessionOf(req) {
  const id = String(req.signedCookies.sid)
  return folders.has(id) ? id : undefined
}

/** @param {express.Request} req */
const folderOf = (req) => folders.get(sessionOf(req) ?? '')

// Everyone is let in as a new guest. Your own login goes here.
app.post('/login', (req, res) => {
  const id = randomUUID()
  folders.set(id, `${randomUUID()}/`)
  res.cookie('sid', id, { signed: true, httpOnly: true, sameSite: 'lax' }).redirect(303, '/')
})

app.post('/logout', (req, res) => {
  folders.delete(sessionOf(req) ?? '')
  res.clearCookie('sid').redirect(303, '/')
})

// A signed form works only with the cookie that it was made for, so a leaked one is useless.
app.use('/signed', s3Post({ bucket, credentials, store, session: sessionOf }))

// Here the cookie is the only authority, and these conditions are the whole policy.
// Pages of other origins are refused, unless `trustedOrigins` names them.
app.use(
  '/unsigned',
  s3Post({
    bucket,
    store,
    anonymous: (req) => sessionOf(req) !== undefined,
    conditions: (/** @type {express.Request} */ req) => [
      ['starts-with', '$key', `${folderOf(req)}`],
      ['content-length-range', 1, 10_000_000],
      { success_action_status: '201' },
    ],
  }),
)

// Each user reads back only their own files.
app.use(
  ['/signed', '/unsigned'],
  serveObjects({
    bucket,
    store,
    authorize({ key }, /** @type {express.Request} */ req) {
      const folder = folderOf(req)
      return folder !== undefined && key.startsWith(folder)
    },
  }),
)

/** @param {express.Request} req */
function makeForms(req) {
  const key = `${folderOf(req)}\${filename}`
  const fields = { success_action_status: '201' }
  const signed = createForm({
    url: '/signed',
    bucket,
    credentials,
    key,
    fields,
    conditions: [['content-length-range', 1, 10_000_000]],
    session: sessionOf(req),
  })
  return { signed, unsigned: { url: '/unsigned', fields: { key, ...fields } } }
}

app.get('/forms', (req, res) => (sessionOf(req) ? res.json(makeForms(req)) : res.sendStatus(403)))

app.get('/', (req, res) => {
  const forms = sessionOf(req) && makeForms(req)
  const content = forms
    ? `<h2>Signed</h2>${renderForm(forms.signed)}<h2>Unsigned</h2>${renderForm(forms.unsigned)}
       <hr><form method="post" action="/logout"><button>Log out</button></form>`
    : '<form method="post" action="/login"><button>Log in as a guest</button></form>'
  res.send(`<!doctype html><title>Login</title>${content}`)
})

await listen(app)
