import { upload, UploadError } from 'express-s3-post/client'

const [main] = document.getElementsByTagName('main')
const [login] = document.getElementsByTagName('form')
const [picker] = document.getElementsByTagName('input')
const [notice] = document.getElementsByTagName('p')
const [uploads, files] = document.getElementsByTagName('ul')
const [uploadTemplate, fileTemplate] = document.getElementsByTagName('template')

const LOGGED_OUT = 'Please log in.'
const SIZE_UNITS = ['bytes', 'kB', 'MB', 'GB']

/** Calls the app. A failure's message is fit to show. */
async function call(/** @type {string} */ method, /** @type {string} */ url) {
  const response = await fetch(url, { method }).catch(() => undefined)
  if (!response) throw new Error('The server cannot be reached. Please try again.')
  if (response.status === 401) login.hidden = false
  if (!response.ok) throw new Error(response.status === 401 ? LOGGED_OUT : 'That did not work.')
  return response.status === 204 ? undefined : response.json()
}

function newRow(/** @type {HTMLTemplateElement} */ template) {
  const [row] = document.importNode(template.content, true).children
  const [status] = row.getElementsByTagName('output')
  /** Runs `action` for a click, and shows its failure in the row. */
  function onPress(/** @type {HTMLElement} */ button, /** @type {() => unknown} */ action) {
    button.onclick = async ({ detail }) => {
      // A double click's second half may land on a row that has just moved up.
      if (detail > 1) return
      status.value = ''
      try {
        await action()
      } catch (error) {
        status.value = /** @type {Error} */ (error).message
      }
    }
  }
  return { row, status, onPress }
}

function formatSize(/** @type {number} */ bytes) {
  const power = Math.floor(Math.log10(bytes || 1) / 3)
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${SIZE_UNITS[power]}`
}

/** @param {{ key: string, size: number, lastModified: string | number }} file */
function renderFile({ key, size, lastModified }) {
  const { row, onPress } = newRow(fileTemplate)
  const [open, link] = row.querySelectorAll('a')
  const [details] = row.querySelectorAll('small')
  const [share, remove] = row.querySelectorAll('button')
  const path = encodeURIComponent(key)
  const date = new Date(lastModified).toLocaleString([], {
    dateStyle: 'medium',
    timeStyle: 'short',
  })
  row.id = key
  Object.assign(open, { href: `/files/${path}`, text: key.split('/').pop() })
  details.textContent = `${formatSize(size)} · ${date}`

  onPress(share, async () => (link.href = await call('POST', `/mine/${path}/link`)))
  onPress(remove, async () => {
    if (!confirm(`Delete ${open.text}?`)) return
    await call('DELETE', `/mine/${path}`)
    row.remove()
  })
  return row
}

/** The row of each upload that is under way or has failed. @type {Map<string, Element>} */
const uploadRows = new Map()

async function uploadFile(/** @type {File} */ file, /** @type {string} */ user) {
  // Choosing a file again replaces its failure, and never sends it twice at once.
  const id = JSON.stringify([file.name, file.size, file.lastModified])
  if (uploadRows.get(id)?.querySelector('progress')) return
  uploadRows.get(id)?.remove()

  const { row, status, onPress } = newRow(uploadTemplate)
  const [name] = row.querySelectorAll('span')
  const [progress] = row.querySelectorAll('progress')
  const [cancel] = row.querySelectorAll('button')
  const controller = new AbortController()
  name.textContent = file.name
  onPress(cancel, () => controller.abort())
  uploadRows.set(id, uploads.appendChild(row))

  try {
    const { key, size } = await upload('/files', file, {
      signal: controller.signal,
      resume: { user },
      onProgress({ loaded, total }) {
        // Joining a large file's parts takes a while, so the bar then only shows activity.
        if (loaded < total) progress.value = loaded / total
        else progress.removeAttribute('value')
        status.value = ''
      },
      onRetry: () => (status.value = 'Waiting for the server…'),
    })
    // An upload that was completed during a reload is in the list already.
    document.getElementById(key)?.remove()
    files.prepend(renderFile({ key, size, lastModified: Date.now() }))
    row.remove()
    uploadRows.delete(id)
  } catch (error) {
    const isLoggedOut = error instanceof UploadError && error.reason === 'denied'
    if (isLoggedOut) login.hidden = false
    status.value = isLoggedOut ? LOGGED_OUT : /** @type {Error} */ (error).message
    progress.remove()
    cancel.remove()
  }
}

try {
  const mine = await call('GET', '/mine')
  files.replaceChildren(...mine.files.map(renderFile))
  picker.onchange = () => {
    for (const file of picker.files ?? []) uploadFile(file, mine.user)
    // So that the same file can be chosen again.
    picker.value = ''
  }
  main.hidden = false
} catch (error) {
  if (login.hidden) notice.textContent = /** @type {Error} */ (error).message
}
