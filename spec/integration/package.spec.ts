import { spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { get } from '../support/http.ts'
import { newProject, root, run, samplesIn, STRICT } from '../support/installing.ts'
import { sparseFile, textFile, useChromium } from './chromium.ts'
import { freePort } from './free-port.ts'
import { installSystemPackages } from './system-packages.ts'

const scratch = mkdtempSync(join(tmpdir(), 's3-post-package-'))
const source = join(scratch, 'source')
const projects = {}
const open = useChromium()
let tarball

beforeAll(async () => {
  installSystemPackages('git')
  // A repository of the working tree as it is, so that nothing built or ignored comes along.
  const listed = await run(
    root,
    'git',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  )
  for (const file of listed.split('\0').filter((file) => file && existsSync(join(root, file)))) {
    cpSync(join(root, file), join(source, file))
  }
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid']
  await run(source, 'git', 'init', '--quiet')
  await run(source, 'git', 'add', '.')
  await run(source, 'git', ...identity, 'commit', '--quiet', '--message', 'Copy')
  await run(source, 'npm', 'ci', '--prefer-offline', '--no-audit')
  await run(source, 'npm', 'pack', '--pack-destination', scratch)
  tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  )

  const runners = ['jest@30', 'vitest@4', 'supertest@7']
  const app = (major) => [
    `express@${major}`,
    `@types/express@${major}`,
    'cookie-parser',
    '@types/cookie-parser',
  ]
  projects.tarball = await newProject(scratch, tarball, ...app(5), ...runners)
  projects.git = await newProject(scratch, `git+file://${source}`, ...app(4))
})

afterAll(() => rmSync(scratch, { recursive: true, force: true }), 120_000)

const bin = (name) => join(root, 'node_modules/.bin', name)
const toCommonJs = (code) => code.replace(/^import (.+) from (.+)$/gm, 'const $1 = require($2)')

function write(project, name, code) {
  writeFileSync(join(project, name), code)
  return name
}

test('publint and attw find nothing', async () => {
  expect(await run(scratch, bin('publint'), 'run', tarball, '--strict')).toContain('All good')
  expect(await run(scratch, bin('attw'), tarball)).toContain('No problems found')
})

describe.each(['tarball', 'git'])("installed from %s, the README's first example", (from) => {
  const [example] = samplesIn('README.md')

  const [page] = samplesIn('README.md', ['html'])

  test.each([
    ['import', 'app.mjs', example],
    ['require', 'app.cjs', toCommonJs(example)],
  ])('shows a picture in Chromium, through %s', async (_, name, code) => {
    const cwd = projects[from]
    const port = await freePort()
    mkdirSync(join(cwd, 'public'), { recursive: true })
    write(cwd, 'public/index.html', page)
    write(cwd, '.env', `UPLOAD_SECRET=${randomUUID()}\nCOOKIE_SECRET=${randomUUID()}\n`)
    const script = write(cwd, name, code.replace('3000', port))
    const app = spawn(process.execPath, ['--env-file=.env', script], { cwd })
    onTestFinished(() => void app.kill())
    const origin = `http://127.0.0.1:${port}`
    await vi.waitFor(() => get(origin), 20_000)

    const tab = await open(origin)
    const refusalOf = async (file) => {
      const [dialog] = await Promise.all([
        tab.waitForEvent('dialog').then(async (dialog) => (await dialog.dismiss(), dialog)),
        tab.locator('input').setInputFiles(file),
      ])
      return dialog.message()
    }
    const picture = join(root, 'spec/fixtures/files/photo.jpg')
    expect(await refusalOf(picture)).toMatch(/allowed|denied/i)
    await tab.goto(`${origin}/login`)
    expect(await refusalOf(sparseFile(3_000_000, 'large.jpg'))).toBe(
      'This file is larger than 2 MB.',
    )
    expect(await refusalOf(textFile('page.jpg', '<script></script>', 'image/jpeg'))).toMatch(/type/)
    await tab.locator('input').setInputFiles(picture)
    await tab.waitForFunction('document.querySelector("img").naturalWidth > 0')
    expect(await tab.locator('progress').evaluate((bar) => bar.value)).toBe(1)
    const link = new URL(await tab.locator('img').getAttribute('src'), origin)
    expect((await get(link.href)).body).toEqual(readFileSync(picture))
    expect((await get(origin + link.pathname)).status).toBe(403)
  })

  test('compiles under strict', async () => {
    const cwd = projects[from]
    const files = ['app.mts', 'app.cts'].map((name) => write(cwd, name, example))
    expect(await run(cwd, bin('tsc'), ...STRICT, ...files)).toBe('')
  })
})

test("without Express's types, callbacks get those of node:http", async () => {
  const cwd = await newProject(scratch, tarball)
  const code = `
    import { createServer } from 'node:http'
    import { memoryStore, s3Post } from 'express-s3-post'
    const options = { bucket: 'files', anonymous: true, store: memoryStore() }
    createServer(s3Post({ ...options, key: (upload, req) => req.url ?? upload.key }))
    // @ts-expect-error
    s3Post({ ...options, key: (upload, req) => req.path })`
  expect(await run(cwd, bin('tsc'), ...STRICT, write(cwd, 'app.mts', code))).toBe('')
})

const SUITE = `
import express from 'express'
import request from 'supertest'
import { createForm, memoryStore, s3Post } from 'express-s3-post'
import { postForm, readError } from 'express-s3-post/testing'

const credentials = { accessKeyId: 'id', secretAccessKey: 'secret' }
const options = { bucket: 'files', credentials }
const app = express().use('/', s3Post({ ...options, store: memoryStore(), allowedTypes: ['application/pdf'] }))
const fields = { 'x-amz-checksum-crc32c': 'CRC' }
const form = createForm({ ...options, url: '/', key: 'a', fields })

test('uploads and refuses', async () => {
  await postForm(request(app), form, { file: '%PDF-1.7' }).expect(204)
  const { Code } = readError(await postForm(request(app), form, { file: '%PDF-1.6' }))
  if (Code !== 'BadDigest') throw new Error(Code)
})
`

test.each([
  ['Jest', ['npx', 'jest'], 'jest.test.js', toCommonJs, /Tests: +1 passed/],
  [
    'vitest',
    ['npx', 'vitest', 'run', '--no-color'],
    'vitest.test.mjs',
    (code) => `import { test } from 'vitest'${code}`,
    /Tests +1 passed/,
  ],
  [
    'node:test',
    [process.execPath, '--test'],
    'node.test.mjs',
    (code) => `import { test } from 'node:test'${code}`,
    /pass 1/,
  ],
])('the testing helper works under %s', async (_, command, name, adapt, passed) => {
  const { crc32 } = await import('hash-wasm')
  const crc = Buffer.from(await crc32('%PDF-1.7', 0x82f63b78), 'hex').toString('base64')
  const file = write(projects.tarball, name, adapt(SUITE.replace('CRC', crc)))
  expect((await run(projects.tarball, ...command, file)).replace(/\p{Cc}\[\d+m/gu, '')).toMatch(
    passed,
  )
})
