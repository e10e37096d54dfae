import { fileURLToPath } from 'node:url'
import express from 'express'

/** Mounted at `/client`, it lets a page with no bundler import `/client/index.js`. */
export const clientFiles = express.static(
  fileURLToPath(new URL('.', import.meta.resolve('express-s3-post/client'))),
)
