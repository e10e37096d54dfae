// The chain composed by hand, around your own multer. Run: npx tsx examples/own-multer.ts
import { randomUUID } from 'node:crypto'
import express, { type NextFunction, type Request, type Response } from 'express'
import {
  commitFile,
  createForm,
  decodePolicy,
  diskStore,
  enforceConditions,
  getUpload,
  policyStorage,
  readForm,
  renderForm,
  respondError,
  S3Error,
  verifySignature,
} from 'express-s3-post'
import multer from 'multer'
import { listen } from './listen.ts'
import { credentials, directory } from './settings.ts'

const bucket = 'attachments'
const store = diskStore({ directory })
const upload = multer({ storage: policyStorage({ store }), limits: { fileSize: 1_000_000 } })

let bytesLeft = 2_000_000

function chargeQuota(req: Request, res: Response, next: NextFunction): void {
  const size = req.file?.size ?? 0
  if (size > bytesLeft) throw new S3Error('AccessDenied', { message: 'The quota is used up.' })
  bytesLeft -= size
  res.locals.charged = size
  next()
}

/** Not on `signal`: that aborts when the client leaves, and a commit that has begun goes on. */
function refundQuota(error: unknown, req: Request, res: Response, next: NextFunction): void {
  bytesLeft += res.locals.charged ?? 0
  next(error)
}

function describeUpload(req: Request, res: Response): void {
  const { object } = getUpload(req)
  res.status(201).json({ key: object?.key, size: object?.size, etag: object?.etag, bytesLeft })
}

const app = express()

app.post(
  '/attachments',
  readForm({ bucket }),
  verifySignature({ credentials }),
  decodePolicy(),
  enforceConditions(),
  upload.single('file'),
  // The file is staged: its size is known, but nobody can see it until the commit.
  chargeQuota,
  commitFile(),
  refundQuota,
  describeUpload,
  respondError({ errorFormat: 'json' }),
)

const makeForm = () =>
  createForm({
    url: '/attachments',
    bucket,
    credentials,
    key: `${randomUUID()}/\${filename}`,
    conditions: [['content-length-range', 1, 10_000_000]],
  })

app.get('/form', (req, res) => res.json(makeForm()))
app.get('/', (req, res) =>
  res.send(`<!doctype html><title>Multer</title>${renderForm(makeForm())}`),
)

await listen(app)
