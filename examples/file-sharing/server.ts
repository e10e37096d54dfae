// Private files behind a login, shared by link. Run: npx tsx examples/file-sharing/server.ts
import { fileURLToPath } from 'node:url'
import express from 'express'
import { diskStore } from 'express-s3-post'
import { clientFiles } from '../client-files.ts'
import { listen } from '../listen.ts'
import { credentials, directory, secret } from '../settings.ts'
import { createApp } from './app.ts'

const app = createApp(diskStore({ directory }), credentials, secret('COOKIE_SECRET'))
const page = express.static(fileURLToPath(new URL('public', import.meta.url)))
await listen(app.use('/client', clientFiles).use(page))
