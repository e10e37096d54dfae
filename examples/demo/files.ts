import { posix } from 'node:path'
import { BUCKET } from './form.ts'
import { html, type Html } from './html.ts'
import { formatSize } from './public/size.js'
import type { ListedFile, RecentFiles } from './recent.ts'

export function renderFiles({ files, older }: RecentFiles): Html {
  if (files.length === 0) return html`<p class="empty">No files yet.</p>`
  const note = html`<p class="note">
    The newest ${files.length} of ${files.length + older} files.
  </p>`
  return html`${older ? note : ''}
    <ul>
      ${files.map(renderFile)}
    </ul>`
}

function renderFile({ key, size, acl, isPicture }: ListedFile): Html {
  const isPublic = acl.startsWith('public-')
  const plain = `/${BUCKET}/${encodeURIComponent(key)}`
  const url = isPublic ? plain : `/link?key=${encodeURIComponent(key)}`
  const privacy = html`<small class="private">
    <a href="${url}" title="Works for one minute">Signed link</a>
    <a href="${plain}" title="The server refuses this">Unsigned</a>
  </small>`
  return html`<li>
    <a href="${url}">
      <span class="preview">
        ${posix.extname(key).slice(1, 6) || 'file'}
        ${isPicture ? html`<img src="${url}" alt="" />` : ''}
      </span>
      <span class="name" title="${key}">${posix.basename(key)}</span>
      <small>${formatSize(size)}, ${isPublic ? 'public' : 'private'}</small>
    </a>
    ${isPublic ? '' : privacy}
  </li>`
}
