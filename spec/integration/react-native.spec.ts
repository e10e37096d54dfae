// The client among React Native's own URL, FormData, fetch classes and AbortController, with no DOM.
// No device runs here: the native network layer is a stand-in that sends the FormData's parts.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { runInNewContext } from 'node:vm'
import { build } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { clientDirectory } from '../support/client.ts'
import { cut, startFaultyRoute } from '../support/client-route.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { newProject, run } from '../support/installing.ts'

const ENTRY = `
  import { URL } from './package/Libraries/Blob/URL.js'
  import FormData from './package/Libraries/Network/FormData.js'
  import { Headers, Request } from 'whatwg-fetch'
  import { AbortController } from 'abort-controller/dist/abort-controller.js'
  import { upload } from ${JSON.stringify(join(clientDirectory, 'index.js'))}
  Object.assign(globalThis, { URL, FormData, Headers, Request, AbortController, upload })`

class NativeRequest {
  status = 0
  responseText = ''
  upload = {}
  #sentHeaders = {}
  #headers = []
  #controller = new AbortController()

  open = (method, url) => Object.assign(this, { method, responseURL: url })
  setRequestHeader = (name, value) => (this.#sentHeaders[name] = value)
  getAllResponseHeaders = () => this.#headers.map((pair) => pair.join(': ')).join('\r\n')
  abort = () => this.#controller.abort()

  async send(data) {
    const body = data?.getParts ? new FormData() : data
    for (const { fieldName, string, uri, name, type } of data?.getParts?.() ?? []) {
      if (!uri) body.append(fieldName, string)
      else body.append(fieldName, new Blob([readFileSync(new URL(uri))], { type }), name)
    }
    this.upload.onprogress?.({ loaded: 500, total: 1000 })
    try {
      const { signal } = this.#controller
      const init = { method: this.method, headers: this.#sentHeaders, body, signal }
      const response = await fetch(this.responseURL, init)
      this.#headers = [...response.headers]
      Object.assign(this, { status: response.status, responseText: await response.text() })
    } catch {
      // The status stays 0.
    }
    this.onloadend()
  }
}

const directory = mkdtempSync(join(tmpdir(), 's3-post-native-'))
const path = join(directory, 'note.txt')
const file = { uri: pathToFileURL(path).href, name: 'note.txt', type: 'text/plain' }
const app = { XMLHttpRequest: NativeRequest, navigator: {}, setTimeout, clearTimeout }

beforeAll(async () => {
  writeFileSync(path, 'hello')
  const packages = ['flow-remove-types@2', 'whatwg-fetch@3', 'abort-controller@3']
  const project = await newProject(directory, '--ignore-scripts', ...packages)
  await run(project, 'npm', 'pack', '--prefer-offline', 'react-native@0.86.3')
  await run(project, 'tar', 'xzf', 'react-native-0.86.3.tgz', 'package/Libraries')
  const removeTypes = createRequire(join(project, 'package.json'))('flow-remove-types')
  const flow = (bundler) =>
    bundler.onLoad({ filter: /Libraries/ }, ({ path }) => ({
      contents: path.endsWith('NativeBlobModule.js')
        ? 'export default null'
        : removeTypes(readFileSync(path, 'utf8'), { all: true }).toString(),
    }))
  const { outputFiles } = await build({
    stdin: { contents: ENTRY, resolveDir: project },
    plugins: [{ name: 'flow', setup: flow }],
    bundle: true,
    write: false,
  })
  runInNewContext(outputFiles[0].text, app)
})
afterAll(() => rmSync(directory, { recursive: true, force: true }))

test('a file with no size goes to a route, also after a cut', async () => {
  const { url, counts } = await startFaultyRoute({}, { file: [cut] })
  const progress = []
  const onProgress = (event) => progress.push(event)
  const stored = await app.upload(new app.URL(`${url}?team=1`), file, { onProgress, retryFor: 20 })
  expect((await get(stored.url)).text).toBe('hello')
  expect(progress.at(-1)).toEqual({ loaded: 500, total: 1000 })
  expect(counts()).toEqual({ forms: 1, files: 2 })
})

test('a file over the part size goes as one request', async () => {
  const { url, counts } = await startFaultyRoute({ resumable: { partSize: 65_536 } })
  const large = join(directory, 'large.txt')
  writeFileSync(large, 'a'.repeat(100_000))
  const native = { ...file, uri: pathToFileURL(large).href, size: 100_000 }
  expect(await app.upload(url, native, { resume: { user: 1 } })).toMatchObject({ size: 100_000 })
  expect(counts()).toEqual({ forms: 1, files: 1 })
})

test('a file goes with a form from elsewhere', async () => {
  const { url, text } = await endpoint()
  const form = { url, fields: sign({ key: '${filename}' }) }
  expect(await app.upload(form, file)).toMatchObject({ key: 'note.txt' })
  expect(await text('note.txt')).toBe('hello')
})

test('an upload can be cancelled', async () => {
  const controller = new app.AbortController()
  const { url } = await startFaultyRoute({}, { file: [() => controller.abort()] })
  await expect(app.upload(url, file, { signal: controller.signal })).rejects.toMatchObject({
    name: 'AbortError',
  })
})
