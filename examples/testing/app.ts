import { randomBytes } from 'node:crypto'
import express from 'express'
import { createForm, s3Post, type Store } from 'express-s3-post'

/**
 * The app under test. It takes its store, so that a test can give it one in memory.
 */
export function createApp(store: Store) {
  const bucket = 'notes'
  const credentials = { accessKeyId: 'app', secretAccessKey: randomBytes(32).toString('hex') }
  const app = express()

  app.use('/notes', s3Post({ bucket, credentials, store }))

  app.get('/form', (req, res) => {
    const form = createForm({
      url: '/notes',
      bucket,
      credentials,
      key: 'drafts/${filename}',
      fields: { acl: 'private' },
      conditions: [['content-length-range', 1, 1000]],
    })
    res.json(form)
  })

  return app
}
