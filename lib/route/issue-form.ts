import type { IncomingMessage } from 'node:http'
import { cleanFilename } from '../engine/filename.js'
import { checkFieldNames, checkFieldValues, fieldsForFile } from '../engine/given-fields.js'
import { labelsOf } from '../engine/plan.js'
import { checkLabels } from '../file-types/allowed-types.js'
import { isRecord, wholeNumber } from '../options.js'
import { tooLarge } from '../protocol/errors.js'
import type { Middleware } from '../request/app-types.js'
import { resolveBucket } from '../request/bucket.js'
import { FORM_ID_FIELD, newFormId } from '../stores/writing/form-id.js'
import { formFor, targetOf, type Grant } from './grant.js'
import { badRequest, jsonEndpoint, sendJson } from './json-endpoint.js'
import { mountUrl } from './mount.js'
import { OWNER, type RouteSettings } from './options.js'
import { chooseKey, readPermission } from './permission.js'
import type { RequestedFile } from './types.js'

/** Gives nothing for a file that needs no parts. */
export type IssueTicket = (
  grant: Grant,
  req: IncomingMessage,
  wantsParts: boolean,
) => object | undefined

/** The size is undefined if the client declared none. */
type Declared = Omit<RequestedFile, 'id' | 'size'> & { readonly size: number | undefined }

const aSize = wholeNumber(0)

/** `POST <mount>/form`: asks the app about a file, and signs a form or a ticket for it alone. */
export function issueForm(settings: RouteSettings, issueTicket?: IssueTicket): Middleware {
  const { authorizeUpload, maxFileSize } = settings
  const { typeList } = settings.storage
  checkFieldNames(OWNER, settings.fields)
  checkFieldValues(OWNER, settings.fields)

  async function grantFor(file: Declared, bucket: string, req: IncomingMessage): Promise<Grant> {
    const { name: filename, size } = file
    checkDeclaredSize(size, maxFileSize)
    const id = newFormId(new Date())
    const decision = await authorizeUpload({ ...file, id, size: size ?? maxFileSize }, req)
    const permission = readPermission(decision)
    const max = Math.min(maxFileSize, permission.maxFileSize ?? maxFileSize)
    checkDeclaredSize(size, max)
    const key = chooseKey(permission, filename)

    checkFieldNames(OWNER, permission.fields)
    const fields = fieldsForFile({ key, filename, contentType: file.type }, typeList, [
      settings.fields,
      permission.fields,
      { [FORM_ID_FIELD]: id },
    ])
    checkFieldValues(OWNER, fields)
    const range = { min: size ?? 0, max: size ?? max }
    const grant = { id, bucket, key, fields, size: range, filename, context: permission.context }
    if (typeList) await checkLabels(typeList, labelsOf(targetOf(grant, max)))
    return grant
  }

  return jsonEndpoint(settings, async (json, req, res) => {
    const bucket = await resolveBucket(settings.bucket, req)
    if (!isRecord(json)) throw badRequest('Send an object: { name, size, type, input }.')
    const file = readDeclared(json)
    const grant = await grantFor(file, bucket, req)
    const ticket = issueTicket?.(grant, req, json.parts === true && file.size !== undefined)
    await sendJson(req, res, 200, ticket ?? formFor(grant, settings, mountUrl(req)))
  })
}

function readDeclared(json: Record<string, unknown>): Declared {
  const { name, input } = json
  // Uploaders give null for what they do not know.
  const size = json.size ?? undefined
  const type = json.type ?? ''
  if (typeof name !== 'string') throw badRequest('"name" must be a string.')
  if (size !== undefined && !aSize.accepts(size)) {
    throw badRequest(`"size" must be ${aSize.expects}.`)
  }
  if (typeof type !== 'string' || !/^[ -~]{0,255}$/.test(type)) {
    throw badRequest('"type" must be a media type, such as "image/png".')
  }
  return { name: cleanFilename(name), size: size as number | undefined, type: type.trim(), input }
}

function checkDeclaredSize(size: number | undefined, max: number): void {
  if (size !== undefined && size > max) throw tooLarge(size, max)
}
