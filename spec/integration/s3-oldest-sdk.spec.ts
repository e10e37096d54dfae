import { randomBytes } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { directAccessOf } from '../../lib/stores/direct-access.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../support/endpoint.ts'
import { newProject, root } from '../support/installing.ts'
import { downloadTests } from '../support/s3-downloads.ts'
import { aws, DIRECTORY_BUCKET, r2 } from '../support/s3-profiles.ts'
import { stubbedS3 } from '../support/s3-stub.ts'
import { md5, newObject, read, storeContract } from '../support/store-contract.ts'

const NAME = '@aws-sdk/client-s3'
const OLDEST = '3.1000.0'
/** Just after its release. Later versions of its own dependencies would hide its faults. */
const BEFORE = '2026-03-01'
let parent, sdk

beforeAll(async () => {
  parent = mkdtempSync(join(tmpdir(), 's3-post-'))
  const project = await newProject(parent, `--before=${BEFORE}`, `${NAME}@${OLDEST}`)
  const outfile = join(project, 'store.cjs')
  const entryPoints = [join(root, 'lib/stores/s3/index.ts')]
  buildSync({ entryPoints, outfile, bundle: true, platform: 'node', external: ['@aws-sdk/*'] })
  const require = createRequire(outfile)
  sdk = { S3: require(NAME).S3, s3Store: require(outfile).s3Store }
})

afterAll(() => rmSync(parent, { recursive: true, force: true }))

test('this is the oldest SDK that the package accepts', async () => {
  const { peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  expect(peerDependencies[NAME]).toBe(`^${OLDEST}`)
  const { store, last } = await stubbedS3({ sdk })
  await store.head(bucket, 'a')
  expect(last('head').headers['user-agent']).toContain(`s3#${OLDEST}`)
})

storeContract(`SDK ${OLDEST}`, async () => ({
  ...(await stubbedS3({ sdk, profile: aws(), forwardAcl: false })),
  bucket,
}))

downloadTests(() => sdk)

test.each([
  ['R2', r2, bucket, 'content-md5'],
  ['a directory bucket', aws(), DIRECTORY_BUCKET, 'x-amz-checksum-crc32'],
])('%s gets one checksum with each body', async (_, profile, name, header) => {
  const { store, calls } = await stubbedS3({ sdk, profile })
  for (const bytes of [randomBytes(5), randomBytes(PART_SIZE + 1)]) {
    await store.put(name, 'a', bytes)
    expect(md5(await read(store, name, 'a'))).toBe(md5(bytes))
  }
  const sent = calls
    .filter((call) => ['put', 'part'].includes(call.name))
    .map(({ headers }) => Object.keys(headers).filter((each) => /md5|checksum/.test(each)))
  expect(sent).toEqual([[header], [header], [header]])
})

test('a move sends its conditions', async () => {
  const { store, last } = await stubbedS3({ sdk })
  const { etag } = await store.put(bucket, 'a', 'hello')
  await store.move(bucket, 'a', 'b', { overwrite: false })
  expect(last('copy').headers['if-none-match']).toBe('*')
  expect(last('delete').headers['if-match']).toBe(`"${etag}"`)
})

test('without the signing packages, direct access says what to install', async () => {
  const access = directAccessOf((await stubbedS3({ sdk })).store)
  const object = newObject(bucket, 'a')
  await expect(access.signForm(object, 5, new Date())).rejects.toThrow(
    'npm install @aws-sdk/s3-presigned-post',
  )
  await expect(access.signDownload(object, {}, new Date())).rejects.toThrow(
    'npm install @aws-sdk/s3-request-presigner',
  )
})
