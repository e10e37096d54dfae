/* global document, XMLHttpRequest */
import express from 'express'
import { listen } from '../support/http.ts'

/** Serves one page at an origin of its own, and gives that origin. */
export function servePage(body, prepare) {
  const app = express()
  prepare?.(app)
  return listen(app.get('/', (req, res) => res.send(`<!doctype html>${body}`)))
}

/** Posts the page's chosen file with XMLHttpRequest. A network error has the status 0. */
export function postFromPage(page, form) {
  return page.evaluate(async ({ url, fields }) => {
    const body = new FormData()
    for (const [name, value] of Object.entries(fields)) body.append(name, value)
    body.append('file', document.querySelector('[type=file]').files[0])

    const request = new XMLHttpRequest()
    const progress = []
    request.upload.onprogress = ({ loaded, total }) => progress.push(loaded / total)
    request.open('POST', url)
    request.send(body)
    await new Promise((resolve) => (request.onloadend = resolve))
    return {
      status: request.status,
      etag: request.getResponseHeader('ETag'),
      location: request.getResponseHeader('Location'),
      code: request.responseXML?.querySelector('Code')?.textContent,
      progress,
    }
  }, form)
}
