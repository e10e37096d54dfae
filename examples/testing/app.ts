import express from 'express'
import { uploadRoute, type Credentials, type Store } from 'express-s3-post'

/** The app under test. It takes its store, so that a test can give it one in memory. */
export function createApp(store: Store, credentials: Credentials) {
  const notes = uploadRoute({
    bucket: 'notes',
    credentials,
    store,
    maxFileSize: 1000,
    // Your login check goes here.
    authorizeUpload: () => ({ prefix: 'drafts/' }),
    afterUpload: ({ filename }) => ({ title: filename }),
  })
  return express().use('/notes', notes)
}
