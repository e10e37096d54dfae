// Uploads into a private S3-compatible bucket, and links that read them back.
// Run: S3_ENDPOINT=... S3_BUCKET=... S3_ACCESS_KEY_ID=... S3_SECRET_ACCESS_KEY=... npx tsx examples/s3.ts
import { S3Client } from '@aws-sdk/client-s3'
import express from 'express'
import { uploadRoute } from 'express-s3-post'
import { s3Store } from 'express-s3-post/s3'
import { clientFiles } from './client-files.ts'
import { listen } from './listen.ts'
import { credentials } from './settings.ts'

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
})

const files = uploadRoute({
  bucket: 'files',
  store: s3Store({ client, buckets: { files: setting('S3_BUCKET') } }),
  // These sign the forms and links. The service's own credentials never reach a browser.
  credentials,
  maxFileSize: 5_000_000_000,
  resumable: true,
  // Parts then go from the browser to the bucket, whose CORS rules must allow POST from this page.
  directUploads: process.env.DIRECT_UPLOADS === 'true',
  // Your login check goes here.
  authorizeUpload: () => true,
})

const PAGE = `<!doctype html>
<title>S3</title>
<input type="file" aria-label="File"> <a></a>
<script type="module">
  import { upload } from '/client/index.js'

  const link = document.querySelector('a')
  document.querySelector('input').onchange = ({ target }) => {
    const [file] = target.files
    if (!file) return
    // So that the same file can be chosen again.
    target.value = ''
    upload('/files', file).then(
      ({ url, key }) => Object.assign(link, { href: url, text: key }),
      (error) => alert(error.message),
    )
  }
</script>`

const app = express().use('/files', files).use('/client', clientFiles)
app.get('/', (req, res) => res.send(PAGE))

await listen(app)
