import express from 'express'
import multer from 'multer'
import { expect, test } from 'vitest'
import * as lib from '../../lib/index.ts'
import { filesIn, temporaryDirectory } from '../support/endpoint.ts'
import { runGuide } from '../support/guide.ts'
import { listen } from '../support/http.ts'
import { PNG } from '../support/route.ts'
import { read } from '../support/store-contract.ts'
import { textFile, useChromium } from './chromium.ts'

const open = useChromium()

const PAGE = `<!doctype html>
  <form action="/homework" method="post" enctype="multipart/form-data">
    ${'<input type="file" name="files" multiple>'.repeat(3)}
    <input name="title"> <button>Send</button>
  </form>`
const NAMES = ['crème brûlée.png', '写真.png', '🎉 party.png']

const picture = (name) => ({ name, mimeType: 'image/png', buffer: PNG })

/** The migration guide's app, in a browser. `multerOptions` go over those of the guide. */
async function startGuide(multerOptions) {
  const directory = temporaryDirectory()
  const store = lib.diskStore({ directory, durable: false })
  const app = express().get('/', (req, res) => res.send(PAGE))
  const declared = {
    app,
    store,
    requireLogin: (req, res, next) => next(),
    validate: (req, res, next) => (req.body.title ? next() : res.status(422).json({})),
    save: (req, res) => res.json({ title: req.body.title, files: req.files }),
  }
  runGuide('migrating', declared, { multer: (own) => multer({ ...own, ...multerOptions }) })
  app.use('/files', lib.serveObjects({ bucket: 'homework', store, authorize: () => true }))
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express counts the parameters
  app.use(({ reason, code }, req, res, next) => res.status(400).json({ problem: reason ?? code }))
  const url = await listen(app)
  const page = await open(url, { javaScriptEnabled: false })

  /** `inputs` has the files to choose in each input. */
  async function submit(title, ...inputs) {
    for (const [index, files] of inputs.entries()) {
      await page.locator('[type=file]').nth(index).setInputFiles(files)
    }
    await page.fill('[name=title]', title)
    const [response] = await Promise.all([
      page.waitForResponse(`${url}/homework`),
      page.waitForEvent('load'),
      page.click('button'),
    ])
    return { status: response.status(), ...(await response.json()) }
  }

  async function downloadName(key) {
    await page.goto(url)
    await page.setContent(`<a href="/files/${key}" download>Save</a>`)
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('a')])
    return download.suggestedFilename()
  }
  const leftovers = () => filesIn(directory).filter((path) => path !== '.s3-post/format')
  return { store, submit, downloadName, leftovers }
}

test('stores the chosen files, skips an empty input, and reads a field after them', async () => {
  const { store, submit } = await startGuide()
  const [first, ...others] = NAMES.map(picture)
  const { status, title, files } = await submit('Übung 1', [first], [], others)
  expect({ status, title }).toEqual({ status: 200, title: 'Übung 1' })
  expect(files).toMatchObject(
    NAMES.map((originalname) => ({ originalname, size: PNG.length, contentType: 'image/png' })),
  )
  for (const { key } of files) expect(await read(store, 'homework', key)).toEqual(PNG)
})

test('takes a form whose file inputs are all empty', async () => {
  const { submit, leftovers } = await startGuide()
  expect(await submit('Nothing')).toEqual({ status: 200, title: 'Nothing', files: [] })
  expect(leftovers()).toEqual([])
})

test.each([
  ['utf8', NAMES],
  [undefined, NAMES.map((name) => Buffer.from(name).toString('latin1'))],
])('downloads keep their names with defParamCharset %s', async (defParamCharset, multersNames) => {
  const { submit, downloadName } = await startGuide({ defParamCharset })
  const { files } = await submit('Names', NAMES.map(picture))
  const downloaded = []
  for (const { key } of files) downloaded.push(await downloadName(key))
  expect({ downloaded, multersNames: files.map(({ originalname }) => originalname) }).toEqual({
    downloaded: NAMES,
    multersNames,
  })
})

const good = picture('good.png')
const large = { ...good, buffer: Buffer.concat([PNG, Buffer.alloc(200_000)]) }

test.each([
  ['a field after the files is refused', '', [good], { status: 422 }],
  ['a later file is no picture', 'A', [textFile('a.png')], { status: 400, problem: 'wrong-type' }],
  ['there are six', 'A', Array(5).fill(good), { status: 400, problem: 'LIMIT_UNEXPECTED_FILE' }],
  ['multer cuts one short', 'A', [large], { status: 400, problem: 'LIMIT_FILE_SIZE' }],
])('keeps no file when %s', async (_, title, later, answer) => {
  const { submit, leftovers } = await startGuide({ limits: { fileSize: 100_000 } })
  expect(await submit(title, [good], later)).toEqual(answer)
  await expect.poll(leftovers, { timeout: 10_000 }).toEqual([])
})
