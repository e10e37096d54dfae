// Signed form uploads into an S3-compatible bucket, and reading them back.
// Run: S3_ENDPOINT=... S3_BUCKET=... S3_ACCESS_KEY_ID=... S3_SECRET_ACCESS_KEY=... npx tsx examples/s3.ts
import { randomBytes, randomUUID } from 'node:crypto'
import { S3Client } from '@aws-sdk/client-s3'
import express from 'express'
import { createForm, renderForm, s3Post, serveObjects } from 'express-s3-post'
import { s3Store } from 'express-s3-post/s3'
import { listen } from './listen.ts'

function setting(name: string): string {
  const value = process.env[name]
  if (value) return value
  console.error(`Set ${name} to run this example.`)
  process.exit(1)
}

const client = new S3Client({
  endpoint: setting('S3_ENDPOINT'),
  region: process.env.S3_REGION || 'us-east-1',
  credentials: {
    accessKeyId: setting('S3_ACCESS_KEY_ID'),
    secretAccessKey: setting('S3_SECRET_ACCESS_KEY'),
  },
  forcePathStyle: true,
  requestChecksumCalculation: 'WHEN_REQUIRED',
})

const bucket = 'files'
// The bucket stays private: only serveObjects acts on the form's acl.
const store = s3Store({ client, buckets: { [bucket]: setting('S3_BUCKET') }, forwardAcl: false })
// These sign the forms. The service's own credentials never reach a browser.
const credentials = { accessKeyId: 'app', secretAccessKey: randomBytes(32).toString('hex') }

const makeForm = () =>
  createForm({
    url: '/files',
    bucket,
    credentials,
    key: `${randomUUID()}/\${filename}`,
    fields: { acl: 'public-read', success_action_status: '201' },
    conditions: [['content-length-range', 1, 100_000_000]],
  })

const app = express()
app.use('/files', s3Post({ bucket, credentials, store }), serveObjects({ bucket, store }))
app.get('/form', (req, res) => res.json(makeForm()))
app.get('/', (req, res) => res.send(`<!doctype html><title>S3</title>${renderForm(makeForm())}`))

await listen(app)
