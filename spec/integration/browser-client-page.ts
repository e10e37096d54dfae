/* global window, document */
import express from 'express'
import { clientDirectory } from '../support/client.ts'
import { startFaultyRoute } from '../support/client-route.ts'

/** Runs in the page, around the client as it is published. */
function setUpPage({ upload, UploadError }) {
  const { setTimeout, clearTimeout } = window
  const { now } = Date
  const timeouts = new Map()
  let skipped = 0
  Date.now = () => now() + skipped
  // Waits between attempts are recorded and skipped. A timeout happens when the test says so, or
  // `speed` times as soon.
  window.waits = []
  window.setTimeout = (callback, delay) => {
    const isWait = delay < 60_000
    const isSkipped = isWait && !window.realWaits
    if (isSkipped) skipped += Math.ceil(delay)
    const id = setTimeout(callback, isSkipped ? 0 : delay / (window.speed ?? 1))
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
export function pageApp({ keepAlive = false } = {}) {
  const app = express()
  app.use((req, res, next) => {
    // On a connection that it has used before, Chromium would repeat a cut request by itself.
    if (!keepAlive) res.set('Connection', 'close')
    next()
  })
  return app.use('/client', express.static(clientDirectory)).get('/', (req, res) => res.send(PAGE))
}

/** The page, and a route at /files. */
export const startRoute = (options, faults) => startFaultyRoute(options, faults, pageApp())

/** Resolves to the client's result, or to its error's properties. */
export const run = (page, target = '/files', options = {}) =>
  page.evaluate((args) => window.run(...args), [target, options])
