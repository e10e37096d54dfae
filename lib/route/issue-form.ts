import type { IncomingMessage } from 'node:http'
import { checkLabels } from '../file-types/allowed-types.js'
import { guessType } from '../file-types/labels.js'
import { TypeList } from '../file-types/type-list.js'
import { createForm, type Form } from '../forms/create-form.js'
import { step } from '../middleware/step.js'
import type { Middleware } from '../request/app-types.js'
import { resolveBucket } from '../request/bucket.js'
import { discardBodyAfterResponse } from '../request/discard-body.js'
import { checkOrigin } from '../request/origins.js'
import { watchResponse } from '../request/response-state.js'
import { newRequestId } from '../request/upload-state.js'
import { inlineDisposition } from './filename.js'
import {
  checkFieldNames,
  checkFieldValues,
  inLowerCase,
  FORM_ID_FIELD,
  mergeFields,
} from './form-fields.js'
import { newFormId } from './form-id.js'
import { chooseKey, readGrant } from './grant.js'
import { credentialsForMount, mountUrl } from './mount.js'
import type { RouteSettings } from './options.js'
import { readJson } from './read-json.js'
import { checkDeclaredSize, readRequestedFile } from './requested-file.js'
import { packFields } from './route-field.js'
import { sendJson } from './send-json.js'

/** `POST <mount>/form`: asks the app about a file, and signs a form for that file alone. */
export function issueForm(settings: RouteSettings): Middleware {
  const { authorizeUpload, allowedTypes, maxFileSize, trustedOrigins, expiresIn } = settings
  const typeList = allowedTypes && new TypeList(allowedTypes)
  checkFieldNames(settings.fields)
  checkFieldValues(settings.fields)

  async function formFor(json: unknown, req: IncomingMessage): Promise<Form> {
    const bucket = await resolveBucket(settings.bucket, req)
    const file = readRequestedFile(json)
    const { name: filename, size } = file
    checkDeclaredSize(size, maxFileSize)
    const grant = readGrant(await authorizeUpload({ ...file, size: size ?? maxFileSize }, req))
    const max = Math.min(maxFileSize, grant.maxFileSize ?? maxFileSize)
    checkDeclaredSize(size, max)
    const key = chooseKey(grant, filename)

    // With a list of types, the upload settles an unknown one from the file's bytes.
    const type = typeList ? file.type : guessType({ key, filename, contentType: file.type })
    const now = new Date()
    checkFieldNames(grant.fields)
    const fields = mergeFields(
      type ? { 'Content-Type': type } : {},
      { 'Content-Disposition': inlineDisposition(filename) },
      settings.fields,
      grant.fields,
      { [FORM_ID_FIELD]: newFormId(now) },
    )
    checkFieldValues(fields)
    const contentType = inLowerCase(fields).get('content-type')
    if (typeList) await checkLabels(typeList, { key, contentType })

    return createForm({
      url: mountUrl(req),
      bucket,
      credentials: credentialsForMount(settings.signer, req),
      ...packFields(key, fields, { filename, context: grant.context }),
      conditions: [['content-length-range', size ?? 0, size ?? max]],
      expiresIn,
      now: () => now,
    })
  }

  return step(async (req, res) => {
    watchResponse(res)
    discardBodyAfterResponse(req, res)
    checkOrigin(req, trustedOrigins)
    await sendJson(res, newRequestId(), await formFor(await readJson(req, res), req))
  })
}
