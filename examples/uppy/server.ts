// Uppy's S3 plugin, uploading pictures to this app. Run: npx tsx examples/uppy/server.ts
import { basename } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import express from 'express'
import { diskStore, uploadRoute } from 'express-s3-post'
import { listen } from '../listen.ts'
import { credentials, directory } from '../settings.ts'

const pictures = uploadRoute({
  bucket: 'pictures',
  credentials,
  store: diskStore({ directory }),
  maxFileSize: 10_000_000,
  allowedTypes: ['image/*'],
  fields: { acl: 'public-read' },
  // Uppy reads errors only in S3's own format.
  errorFormat: 'xml',
  // Your login check goes here.
  authorizeUpload: () => true,
})

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))
const app = express()
app.use('/pictures', pictures)
app.use(express.static(here('public')))

// This stands in for your own build step.
const { outputFiles } = await build({
  entryPoints: [here('page.ts'), here('page.css')],
  bundle: true,
  format: 'esm',
  outdir: '.',
  write: false,
})
for (const { path, text } of outputFiles) {
  app.get(`/${basename(path)}`, (req, res) => res.type(basename(path)).send(text))
}

await listen(app)
