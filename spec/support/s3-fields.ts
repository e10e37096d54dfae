import { createHash, randomBytes } from 'node:crypto'

export const SSE = 'x-amz-server-side-encryption'

export const newCustomerKey = () => randomBytes(32).toString('base64')

/** As a form's fields, or as a read's headers. */
export const customerKeyFields = (key) => ({
  [`${SSE}-customer-algorithm`]: 'AES256',
  [`${SSE}-customer-key`]: key,
  [`${SSE}-customer-key-md5`]: createHash('md5').update(key, 'base64').digest('base64'),
})

export const kmsFields = (id) => ({ [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: id })

export const tagging = (name, value) =>
  `<Tagging><TagSet><Tag><Key>${name}</Key><Value>${value}</Value></Tag></TagSet></Tagging>`
