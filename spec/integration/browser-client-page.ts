/* global window, document */
import express from 'express'
import { onTestFinished, vi } from 'vitest'
import { clientDirectory } from '../support/client.ts'
import { memoryStore, uploadRoute } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { listen } from '../support/http.ts'

/** Runs in the page, around the client as it is published. */
function setUpPage({ upload, UploadError }) {
  const { setTimeout, clearTimeout } = window
  const timeouts = new Map()
  // Waits between attempts are recorded and skipped. A timeout happens when the test says so.
  window.waits = []
  window.setTimeout = (callback, delay) => {
    const isWait = delay < 60_000
    const id = setTimeout(callback, isWait && !window.realWaits ? 0 : delay)
    if (isWait) window.waits.push(delay)
    else timeouts.set(id, { callback, delay })
    return id
  }
  window.clearTimeout = (id) => timeouts.delete(id) && clearTimeout(id)
  window.timeouts = () => [...timeouts.values()].map(({ delay }) => delay)
  window.timeOut = () => [...timeouts.values()].forEach(({ callback }) => callback())

  window.progress = []
  window.controller = new AbortController()
  window.run = (target, options, file = document.querySelector('input').files[0]) =>
    upload(target, file ?? new File(['hello'], 'note.txt', { type: 'text/plain' }), {
      onProgress: (event) => window.progress.push(event),
      signal: window.controller.signal,
      ...options,
    }).catch((error) => ({
      ...error,
      name: error.name,
      message: error.message,
      isUploadError: error instanceof UploadError,
    }))
}

const PAGE = `<!doctype html><link rel="icon" href="data:,"><input type="file">
<script type="module">import * as client from '/client/index.js'; (${setUpPage})(client)</script>`

/** An app that serves the page at `/`. */
export function pageApp() {
  const app = express()
  app.use((req, res, next) => {
    // On a connection that it has used before, Chromium would repeat a cut request by itself.
    res.set('Connection', 'close')
    next()
  })
  return app.use('/client', express.static(clientDirectory)).get('/', (req, res) => res.send(PAGE))
}

/**
 * The page, and a route at /files. `faults` are middlewares, each of which meets one request:
 * those under `form` a request for a form, and those under `file` an upload.
 */
export async function startRoute(options = {}, faults = {}) {
  const store = memoryStore()
  const seen = { form: [], file: [] }
  const app = pageApp()
  for (const [kind, path] of Object.entries({ form: '/files/form', file: '/files' })) {
    app.post(path, (req, res, next) => {
      const fault = faults[kind]?.[seen[kind].length]
      seen[kind].push(req)
      return fault ? fault(req, res, next) : next()
    })
  }
  const defaults = { bucket, credentials, store, authorizeUpload: () => true, onError() {} }
  app.use('/files', uploadRoute({ maxFileSize: 100_000_000, ...defaults, ...options }))
  return {
    app,
    origin: await listen(app),
    seen,
    counts: () => ({ forms: seen.form.length, files: seen.file.length }),
    async keys() {
      const keys = []
      for await (const { key } of store.list(bucket)) keys.push(key)
      return keys
    },
  }
}

/** Resolves to the client's result, or to its error's properties. */
export const run = (page, target = '/files', options = {}) =>
  page.evaluate((args) => window.run(...args), [target, options])

export const answer = (status, headers) => (req, res) => {
  req.resume().on('end', () =>
    res
      .status(status)
      .set({ ...headers })
      .send('<h1>Not now</h1>'),
  )
}

export const cut = (req) => void req.once('data', () => req.socket.destroy())

/** The file is stored, and the connection breaks in place of the answer. */
export function loseAnswer(req, res, next) {
  res.end = () => req.socket.destroy()
  next()
}

/** Moves the server's clock past the life of every form so far, and goes on to `fault`. */
export function anHourLater(fault = (req, res, next) => next()) {
  onTestFinished(() => void vi.useRealTimers())
  return (...args) => {
    vi.setSystemTime(Date.now() + 3_600_000)
    fault(...args)
  }
}
