import { createServer } from 'node:http'
import express from 'express'
import * as s3 from 'express-s3-post'
import multer from 'multer'
import * as features from './features.ts'

const { bucket, credentials, store } = features
const between = (hook) => (req, res, next) => (hook(s3.getUpload(req), req, res), next())
const app = express().post(
  '/photos',
  s3.readForm({ bucket }),
  s3.verifySignature({ credentials }),
  s3.decodePolicy(),
  s3.enforceConditions({ maxFileSize: 2_000_000 }),
  between(features.beforeUpload),
  multer({ storage: s3.policyStorage({ store }) }).single('file'),
  s3.commitFile(),
  between(features.afterUpload),
  s3.respondSuccess(),
  s3.respondError(),
)

features.listen(createServer(features.mountOnExpress(app)))
