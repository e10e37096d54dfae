// Uploads for logged-in users, with signed forms and without. Run: npx tsx examples/login.ts
import { randomUUID } from 'node:crypto'
import cookieParser from 'cookie-parser'
import express, { type Request } from 'express'
import { createForm, diskStore, renderForm, s3Post, serveObjects } from 'express-s3-post'
import { listen } from './listen.ts'
import { credentials, directory, secret } from './settings.ts'

const bucket = 'documents'
const store = diskStore({ directory })
const app = express()
app.use(cookieParser(secret('COOKIE_SECRET')))

/** Each session's own folder in the bucket. */
const folders = new Map<string, string>()

function sessionOf(req: Request): string | undefined {
  const id = String(req.signedCookies.sid)
  return folders.has(id) ? id : undefined
}

const folderOf = (req: Request) => folders.get(sessionOf(req) ?? '')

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
    conditions: (req) => [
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
    authorize({ key }, req) {
      const folder = folderOf(req)
      return folder !== undefined && key.startsWith(folder)
    },
  }),
)

function makeForms(req: Request) {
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
