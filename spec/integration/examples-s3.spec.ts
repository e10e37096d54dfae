import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { get } from '../support/http.ts'
import { startScript, TSX } from '../support/process.ts'
import { s3Client } from '../support/s3-client.ts'
import { sparseFile, useChromium } from './chromium.ts'
import { LARGE } from './example-parts.ts'
import { startServer } from './s3-servers.ts'

const example = fileURLToPath(new URL('../../examples/s3.ts', import.meta.url))
const settings = {
  S3_ENDPOINT: 'http://127.0.0.1:1',
  S3_BUCKET: 'files',
  S3_ACCESS_KEY_ID: 'id',
  S3_SECRET_ACCESS_KEY: 'secret',
}

test.each(Object.keys(settings))('the S3 example does not start without %s', (name) => {
  const env = { ...settings, [name]: '', SECRET_ACCESS_KEY: 'secret', PORT: '0' }
  const run = spawnSync(process.execPath, [...TSX, example], {
    env,
    encoding: 'utf8',
    timeout: 25_000,
  })
  expect(run.stderr).toContain(`Set ${name}`)
  expect(run.status).toBe(1)
})

describe("the S3 example's page, on MinIO", () => {
  const open = useChromium()
  let minio

  beforeAll(async () => {
    minio = await startServer('s3-others', 'minio')
    const client = s3Client(minio)
    await client.createBucket({ Bucket: settings.S3_BUCKET })
    client.destroy()
  })
  afterAll(() => minio?.stop())

  test.each([
    ['the app', ''],
    ['the bucket', 'true'],
  ])('sends the parts of a large file to %s', async (_, DIRECT_UPLOADS) => {
    const env = {
      ...settings,
      DIRECT_UPLOADS,
      SECRET_ACCESS_KEY: 'any secret',
      S3_ENDPOINT: minio.endpoint,
      S3_REGION: minio.region,
      S3_ACCESS_KEY_ID: minio.credentials.accessKeyId,
      S3_SECRET_ACCESS_KEY: minio.credentials.secretAccessKey,
    }
    const { url } = await startScript(example, { env })
    const page = await open(url)
    const origins = []
    page.on('request', (request) => {
      const isForm = request.headers()['content-type']?.startsWith('multipart/')
      if (isForm) origins.push(new URL(request.url()).origin)
    })
    await page.setInputFiles('input', sparseFile(LARGE))

    expect((await get(await page.getAttribute('a[href]', 'href'))).body.length).toBe(LARGE)
    expect(origins).toEqual(Array(3).fill(DIRECT_UPLOADS ? minio.endpoint : url))
    // Otherwise choosing the same file again would do nothing.
    expect(await page.inputValue('input')).toBe('')
  })
})
