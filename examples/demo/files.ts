import { posix } from 'node:path'
import { BUCKET } from './form.ts'
import { html } from './html.ts'
import { formatSize } from './public/size.js'

/** @typedef {import('express-s3-post').ObjectInfo} ObjectInfo */

const PREVIEWED = /^image\/(?:png|jpeg|gif|webp|avif|svg\+xml)$/

/** @param {ObjectInfo[]} objects */
export function renderFiles(objects) {
  if (objects.length === 0) return html`<p class="empty">Nothing since the server started.</p>`
  return html`<ul>
    ${objects.map((object) => html`<li>${renderFile(object)}</li>`)}
  </ul>`
}

/** @param {ObjectInfo} object */
function renderFile({ key, size, etag, acl, contentType }) {
  const isPublic = acl.startsWith('public-')
  // The ETag makes a browser fetch a picture again once it has been replaced.
  const url = `/${BUCKET}/${encodeURIComponent(key)}?${etag}`
  const preview =
    isPublic && PREVIEWED.test(contentType)
      ? html`<img class="preview" src="${url}" alt="" />`
      : html`<span class="preview">${posix.extname(key).slice(1, 6) || 'file'}</span>`
  const card = html`${preview}
    <span class="name" title="${key}">${posix.basename(key)}</span>
    <small>${formatSize(size)}${isPublic ? '' : ', private'}</small>`
  return isPublic ? html`<a href="${url}">${card}</a>` : card
}
