import express from 'express'
import { onTestFinished, vi } from 'vitest'
import { memoryStore, uploadRoute } from '../../lib/index.ts'
import { bucket, credentials } from './endpoint.ts'
import { listen } from './http.ts'
import { read } from './store-contract.ts'

/**
 * A route at /files. `faults` are lists of middlewares, each of which meets one request: under
 * `file` a whole file, under `part` a part, and under an endpoint's name a request to that.
 */
export async function startFaultyRoute(options = {}, faults = {}, app = express()) {
  const store = options.store ?? memoryStore()
  const seen = { form: [], file: [], parts: [], part: [], complete: [], cancel: [] }
  app.post('/files{/:endpoint}', (req, res, next) => {
    const kind = req.params.endpoint ?? ('x-upload-part' in req.query ? 'part' : 'file')
    const fault = faults[kind]?.[seen[kind].length]
    seen[kind].push(req)
    return fault ? fault(req, res, next) : next()
  })
  const defaults = { bucket, credentials, store, authorizeUpload: () => true, onError() {} }
  let route
  /** As a restart with other options would. */
  const configure = (more) => {
    route = uploadRoute({ maxFileSize: 100_000_000, ...defaults, ...options, ...more })
  }
  configure()
  app.use('/files', (req, res, next) => route(req, res, next))
  const origin = await listen(app)
  return {
    app,
    origin,
    url: `${origin}/files`,
    seen,
    configure,
    counts: () => ({ forms: seen.form.length, files: seen.file.length }),
    /** The numbers of the parts that were posted, in order. */
    partsSent: () =>
      seen.part.map(({ originalUrl }) => +/x-upload-part=(\d+)/.exec(originalUrl)[1]),
    bytesOf: (key) => read(store, bucket, key),
    async keys(prefix) {
      const keys = []
      for await (const { key } of store.list(bucket, { prefix })) keys.push(key)
      return keys
    },
  }
}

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
