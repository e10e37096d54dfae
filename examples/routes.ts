// Three routes in one app, each with its own policy. Run: npx tsx examples/routes.ts
import { randomUUID } from 'node:crypto'
import express from 'express'
import {
  createForm,
  diskStore,
  memoryLedger,
  renderForm,
  s3Post,
  serveObjects,
} from 'express-s3-post'
import { listen } from './listen.ts'
import { credentials, directory } from './settings.ts'

const store = diskStore({ directory })
const app = express()

// Small pictures, judged on their bytes. No signed form can loosen the route's conditions.
app.use(
  '/avatars',
  s3Post({
    bucket: 'avatars',
    credentials,
    store,
    conditions: [['content-length-range', 1, 1_000_000]],
    allowedTypes: ['image/*'],
  }),
  serveObjects({ bucket: 'avatars', store }),
)

// Private files in one folder. A form stores one file, and never replaces another.
app.use(
  '/reports',
  s3Post({ bucket: 'reports', credentials, store, singleUse: memoryLedger(), overwrite: false }),
)

// A drop box that needs no signature. The app picks the key, and nobody reads it back.
app.use(
  '/inbox',
  s3Post({
    bucket: 'inbox',
    store,
    anonymous: true,
    conditions: [
      { key: 'any' },
      { success_action_status: '201' },
      ['content-length-range', 1, 10_000_000],
    ],
    key: () => randomUUID(),
  }),
)

const makeForms = () => ({
  avatars: createForm({
    url: '/avatars',
    bucket: 'avatars',
    credentials,
    key: `${randomUUID()}/\${filename}`,
    fields: { acl: 'public-read', success_action_status: '201' },
  }),
  reports: createForm({
    url: '/reports',
    bucket: 'reports',
    credentials,
    key: 'team/${filename}',
    fields: { success_action_status: '201' },
    conditions: [['content-length-range', 1, 10_000_000]],
  }),
  inbox: { url: '/inbox', fields: { key: 'any', success_action_status: '201' } },
})

app.get('/forms', (req, res) => res.json(makeForms()))

app.get('/', (req, res) => {
  const sections = Object.values(makeForms()).map(
    (form) => `<h2>${form.url}</h2>${renderForm(form)}`,
  )
  res.send(`<!doctype html><title>Routes</title>${sections.join('')}`)
})

await listen(app)
