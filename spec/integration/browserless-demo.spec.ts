import { execFile } from 'node:child_process'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { S3Client } from '@aws-sdk/client-s3'
import { createPresignedPost } from '@aws-sdk/s3-presigned-post'
import { beforeAll, describe, expect, it } from 'vitest'
import { credentials, temporaryDirectory } from '../support/endpoint.ts'
import { startScript } from '../support/process.ts'
import { sparseFile } from './chromium.ts'
import { installSystemPackages } from './system-packages.ts'

const run = (command, args) =>
  promisify(execFile)(command, args, {
    cwd: temporaryDirectory(),
    env: { ...process.env, no_proxy: '*' },
  })

async function startDemo({ accessKeyId, secretAccessKey } = {}) {
  const directory = temporaryDirectory()
  const demo = await startScript(new URL('../../examples/demo/server.ts', import.meta.url), {
    env: { UPLOAD_DIR: directory, ACCESS_KEY_ID: accessKeyId, SECRET_ACCESS_KEY: secretAccessKey },
  })
  return { ...demo, pathOf: (key) => join(directory, 'demo', key) }
}

beforeAll(() => installSystemPackages('curl'))

describe('the demo, with curl', () => {
  it.each([
    ['sh', undefined],
    ['bash', { ...credentials, accessKeyId: "@it's;$odd" }],
  ])('prints a command that %s can run in an empty folder', async (shell, given) => {
    const demo = await startDemo(given)
    const printed = () => /^echo .*?\n\n/ms.exec(demo.output())?.[0]
    await expect.poll(printed, { timeout: 30_000 }).toBeDefined()

    const { stdout } = await run(shell, ['-c', printed()])
    const [, key] = /<Key>(files\/\w+\/hello\.txt)<\/Key>/.exec(stdout)
    expect(readFileSync(demo.pathOf(key), 'utf8')).toBe('Hello from curl\n')
  })

  it("stores 1 GiB under the AWS SDK's form", async () => {
    const demo = await startDemo(credentials)
    const client = new S3Client({
      endpoint: demo.url,
      credentials: { ...credentials },
      region: 'us-east-1',
      forcePathStyle: true,
    })
    const { url, fields } = await createPresignedPost(client, { Bucket: 'demo', Key: 'large' })
    const file = sparseFile(2 ** 30)
    const { stdout } = await run('curl', [
      ...Object.entries(fields).flatMap((field) => ['--form-string', field.join('=')]),
      ...['--form', `file=@${file}`, '--include', url],
    ])

    // The MD5 of 1 GiB of zeros.
    expect(stdout).toMatch(/^etag: "cd573cfaace07e7949bc0c46028904ff"/im)
    expect(statSync(demo.pathOf('large')).size).toBe(2 ** 30)
  })
})
