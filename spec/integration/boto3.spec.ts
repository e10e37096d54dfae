import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { beforeAll, describe, expect, it } from 'vitest'
import { readError } from '../../lib/testing/index.ts'
import {
  bucket,
  credentials,
  endpoint,
  FAR_FUTURE,
  temporaryDirectory,
} from '../support/endpoint.ts'
import { AWKWARD_KEYS, serving } from '../support/serving.ts'
import { installSystemPackages } from './system-packages.ts'

const SCRIPT = fileURLToPath(new URL('boto3_client.py', import.meta.url))
const KEY = 'python/résumé.txt'

beforeAll(() => installSystemPackages('python3-boto3', 'python3-requests'))

async function boto3(route, options) {
  const job = { endpoint: new URL(route.url).origin, bucket, ...credentials, ...options }
  // Debian's Python has Debian's packages. The bare environment keeps out profiles and proxies.
  const { stdout } = await promisify(execFile)('/usr/bin/python3', [SCRIPT, JSON.stringify(job)], {
    env: { HOME: temporaryDirectory(), AWS_EC2_METADATA_DISABLED: 'true' },
  })
  return JSON.parse(stdout)
}

const loosePolicy = btoa(
  JSON.stringify({ expiration: FAR_FUTURE, conditions: [['starts-with', '$key', '']] }),
)

describe.each([
  ['default (version 2)', undefined, 'AWSAccessKeyId'],
  ['version 4', 's3v4', 'x-amz-credential'],
])("boto3's %s form", (_, signatureVersion, telltale) => {
  it.each([
    ['data', false],
    ['files', true],
  ])('uploads through requests, with its fields in %s=', async (_, fieldsAsFiles) => {
    const route = await endpoint()
    const { status, fields } = await boto3(route, { signatureVersion, fieldsAsFiles })

    expect(fields).toHaveProperty(telltale)
    expect(status).toBe(204)
    expect(await route.text(KEY)).toBe('hello')
    expect((await route.head(KEY)).metadata).toEqual({ note: 'crème' })
  })

  it.each([
    ['another key', { changes: { key: 'elsewhere' } }, 'AccessDenied'],
    ['an added field', { changes: { acl: 'public-read' } }, 'AccessDenied'],
    ['another policy', { changes: { policy: loosePolicy } }, 'SignatureDoesNotMatch'],
    ['too large a file', { content: 'x'.repeat(101) }, 'EntityTooLarge'],
  ])('is refused with %s', async (_, tampering, code) => {
    const route = await endpoint()
    const answer = await boto3(route, { signatureVersion, ...tampering })

    expect(readError(answer).Code).toBe(code)
    expect(await route.head(tampering.changes?.key ?? KEY)).toBeUndefined()
  })
})

describe("boto3's reads", () => {
  it('open any key, by get_object, head_object and a version 4 URL', async () => {
    const app = await serving()
    for (const key of AWKWARD_KEYS) await app.add(key, { acl: 'private' }, key)

    expect(await boto3(app, { signatureVersion: 's3v4', keys: AWKWARD_KEYS })).toEqual(
      AWKWARD_KEYS.map((key) => ({
        size: Buffer.byteLength(key),
        whole: key,
        range: key[0],
        status: 200,
        text: key,
        disposition: 'attachment; filename="a b"',
        tampered: 403,
      })),
    )
  })

  it('are told the cure for the default URL, which is version 2', async () => {
    const app = await serving()
    await app.add('a', { acl: 'private' })
    const [answer] = await boto3(app, { keys: ['a'] })

    expect(answer).toMatchObject({ whole: '0123456789', status: 400 })
    expect(readError(answer).Hint).toContain("signature_version='s3v4'")
  })
})
