import type { IncomingMessage } from 'node:http'
import { storageRules, type StorageOptions } from '../engine/options.js'
import { MAX_HEAD_BYTES } from '../protocol/multipart/form-head.js'
import { decodePolicy } from '../middleware/decode-policy.js'
import { enforceConditions } from '../middleware/enforce-conditions.js'
import { readForm } from '../middleware/read-form.js'
import { chain, step } from '../middleware/step.js'
import { storeFile } from '../middleware/store-file.js'
import { verifySignature } from '../middleware/verify-signature.js'
import { pickOptions } from '../options.js'
import { toLookUp } from '../protocol/signing/credentials.js'
import type { Middleware } from '../request/app-types.js'
import { getUpload, type StoredUpload } from '../request/upload.js'
import { reportIfAbandoned } from '../response/report.js'
import { credentialsForMount } from './mount.js'
import { oneFilePerForm } from './one-file-per-form.js'
import { OWNER, type RouteSettings } from './options.js'
import { MAX_JSON_BYTES } from './read-json.js'
import { readRouteData, unpackFields } from './route-field.js'
import { sendResult } from './send-result.js'

/** `POST <mount>`: the public steps, held to the forms that this route issued. */
export function receiveUpload(settings: RouteSettings): Middleware {
  const { bucket, maxFileSize, afterUpload, onRefused } = settings
  const lookUp = toLookUp<IncomingMessage>(OWNER, settings.credentials)
  const storage = pickOptions<StorageOptions<IncomingMessage>>(settings, storageRules)

  return chain([
    (req, res, next) => {
      if (onRefused) reportIfAbandoned(onRefused, req, res)
      next()
    },
    // The file's part repeats its name, which may be as long as the request for the form allows.
    readForm({ bucket, maxFieldsSize: MAX_HEAD_BYTES + MAX_JSON_BYTES }),
    verifySignature<IncomingMessage>({
      signatureVersions: ['v4'],
      async credentials(accessKeyId, req) {
        const found = await lookUp(accessKeyId, req)
        return found && credentialsForMount(found, req)
      },
    }),
    decodePolicy(),
    enforceConditions({ maxFileSize }),
    step(unpackFields),
    storeFile({
      ...storage,
      store: oneFilePerForm(settings),
      overwrite: true,
      singleUse: undefined,
    }),
    step(async (req, res) => {
      const { filename, context } = readRouteData(req)
      const upload = { ...(getUpload(req) as StoredUpload), filename, context }
      await sendResult(settings, req, res, await afterUpload?.(upload, req))
    }),
  ])
}
