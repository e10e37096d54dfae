import { randomBytes } from 'node:crypto'
import { createForm, type CreateFormOptions, type Credentials, type Form } from 'express-s3-post'

export const BUCKET = 'demo'
export const MAX_FILE_SIZE = 5_000_000_000

/** Each upload has a folder of its own, so that no file replaces another of the same name. */
export const newFolder = () => `files/${randomBytes(8).toString('hex')}/`

/**
 * A form for `s3Post`. The size limit is in its policy, not on the route, so that a form signed
 * elsewhere sets its own.
 */
export function signForm(
  credentials: Credentials,
  { fields, ...options }: Partial<CreateFormOptions> = {},
): Form {
  return createForm({
    url: `/${BUCKET}`,
    bucket: BUCKET,
    credentials,
    key: newFolder() + '${filename}',
    fields: { acl: 'public-read', ...fields },
    conditions: [
      ['content-length-range', 1, MAX_FILE_SIZE],
      ['starts-with', '$Content-Type', ''],
    ],
    expiresIn: 60 * 60,
    ...options,
  })
}
