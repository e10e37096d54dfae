import { createRequire } from 'node:module'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { bundle, clientDirectory } from '../support/client.ts'
import { temporaryDirectory } from '../support/endpoint.ts'
import { root, run, STRICT } from '../support/installing.ts'

const ONLY_THE_CLIENT = ['dist/esm/client/index.js', '<stdin>']

test('the client is one module, of at most 5,000 bytes minified and gzipped', async () => {
  const { code, inputs } = await bundle(`export * from 'express-s3-post/client'`)
  expect(inputs).toEqual(ONLY_THE_CLIENT)
  expect(gzipSync(code).length).toBeLessThanOrEqual(5000)
})

test("a page that imports the server's type gets none of its code", async () => {
  const { inputs } = await bundle(`import { upload } from 'express-s3-post/client'
    import type { avatars } from './spec/fixtures/client.mts'
    upload<typeof avatars>('/avatars', new Blob())`)
  expect(inputs).toEqual(ONLY_THE_CLIENT)
})

test('both builds load where there is no DOM, as in server-side rendering', async () => {
  const builds = [
    await import('express-s3-post/client'),
    createRequire(import.meta.url)('express-s3-post/client'),
  ]
  for (const build of builds) expect(Object.keys(build).sort()).toEqual(['UploadError', 'upload'])
})

test.each([
  ['the DOM', ['--lib', 'es2023,dom']],
  [
    'Node',
    ['--lib', 'es2023', '--types', 'node', '--typeRoots', join(root, 'node_modules/@types')],
  ],
])(
  'its types need only those of %s',
  async (_, flags) => {
    const tsc = join(root, 'node_modules/typescript/bin/tsc')
    const args = [...STRICT, '--skipDefaultLibCheck', ...flags, join(clientDirectory, 'index.d.ts')]
    expect(await run(temporaryDirectory(), process.execPath, tsc, ...args)).toBe('')
  },
  120_000,
)
