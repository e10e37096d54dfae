// The server behind `npm start`. It reads PORT, UPLOAD_DIR, ACCESS_KEY_ID and SECRET_ACCESS_KEY.
import { join } from 'node:path'
import { diskStore } from 'express-s3-post'
import { listen } from '../listen.ts'
import { credentials, directory } from '../settings.ts'
import { createApp } from './app.ts'
import { curlCommand } from './curl.ts'
import { BUCKET, signForm } from './form.ts'

const origin = await listen(createApp(diskStore({ directory }), credentials))

const form = signForm(credentials, {
  url: `${origin}/${BUCKET}`,
  fields: { 'Content-Type': 'text/plain', success_action_status: '201' },
  expiresIn: 24 * 60 * 60,
})

console.log(`Files go to ${join(directory, BUCKET)}

Open the address in a browser, or paste this into another terminal within 24 hours:

${curlCommand(form)}

To sign your own forms with an AWS SDK, start with ACCESS_KEY_ID and SECRET_ACCESS_KEY set.
Use the address as the endpoint, path-style URLs, and the bucket "${BUCKET}".`)
