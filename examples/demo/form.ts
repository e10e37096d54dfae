import { createForm } from 'express-s3-post'

export const BUCKET = 'demo'

/**
 * The size limit is in the policy, not on the route, so that a form signed elsewhere sets its own.
 * @param {import('express-s3-post').Credentials} credentials
 * @param {Partial<import('express-s3-post').CreateFormOptions>} [options]
 */
export function signForm(credentials, { fields, ...options } = {}) {
  return createForm({
    url: `/${BUCKET}`,
    bucket: BUCKET,
    credentials,
    key: 'files/${filename}',
    fields: { acl: 'public-read', ...fields },
    conditions: [
      ['content-length-range', 1, 100_000_000],
      ['starts-with', '$Content-Type', ''],
    ],
    expiresIn: 60 * 60,
    ...options,
  })
}
