import type { IncomingMessage } from 'node:http'
import { isIgnored, isShown } from '../protocol/fields.js'
import type { AppFields } from '../protocol/multipart/app-fields.js'
import type { FormHead } from '../protocol/multipart/form-head.js'
import type { UploadState } from './upload-state.js'

type Body = Record<string, unknown>

/** The app's own fields, as `req.body` holds them. Undefined where the route has none. */
export function createAppBody(appFields: AppFields, { appValues }: FormHead): Body | undefined {
  if (appFields.size === 0) return undefined
  const body = Object.create(null) as Body
  for (const field of new Set(appFields.values())) {
    const values = appValues.get(field)
    if (field.isList) {
      // Multer and `express.urlencoded()` drop the brackets. The app's own spelling works too.
      const list = (body[field.name] = [...(values ?? [])])
      Object.defineProperty(body, `${field.name}[]`, { value: list, writable: true })
    } else if (values) body[field.name] = values.join(',')
  }
  return body
}

/** Puts the app's own fields in `req.body`, and the others once they have been checked. */
export function setRequestBody(
  req: IncomingMessage & { body?: unknown },
  { progress: { form, checked, granted } }: UploadState,
): void {
  if (!form || (!form.appBody && !checked)) return
  // One object throughout, so that what a middleware did to the app's fields lasts.
  const body = form.appBody ?? (Object.create(null) as Body)
  checked?.fields.forEach((value, name, fields) => {
    if (isShown(name, fields) && !isIgnored(name) && !form.appFields.has(name))
      body[name] = granted?.fields.get(name) ?? value
  })
  req.body = body
}
