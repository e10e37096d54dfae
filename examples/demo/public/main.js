import { upload, UploadError } from 'express-s3-post/client'
import { find } from './find.js'
import { addTransfer, clearFinished } from './transfer.js'

/** @typedef {{ formUrl?: string, fields?: Record<string, string>, content?: string }} Breach */

/** @type {Record<string, Breach>} */
const BREACHES = {
  folder: { fields: { key: 'elsewhere/${filename}' } },
  field: { fields: { 'x-amz-meta-role': 'admin' } },
  expired: { formUrl: '/form?expired' },
  empty: { content: '' },
}

const UNREACHABLE = {
  status: 'Failed',
  message: 'The server is not running, or the file could not be read.',
}

const zone = find('#drop', HTMLElement)
const input = find('[type=file]', HTMLInputElement)
const privacy = find('#privacy input', HTMLInputElement)
const files = find('#files', HTMLElement)

/** @param {File} file */
async function uploadFile(file) {
  const { signal, onProgress, finish } = addTransfer(file)
  try {
    const input = privacy.checked ? 'private' : 'public'
    const { expiresAt } = await upload('/uploads', file, { input, signal, onProgress })
    finish('stored', { status: expiresAt ? 'Stored, private' : 'Stored' })
  } catch (error) {
    if (!(error instanceof UploadError)) return finish('cancelled', { status: 'Cancelled' })
    return finish('refused', describeRefusal(error))
  }
  await refreshFiles()
}

/**
 * Posts a form that the page has tampered with, and shows the server's own words.
 * @param {Breach} breach
 */
async function breakRule({ formUrl = '/form', fields, content = 'Hello' }) {
  const file = new File([content], 'note.txt', { type: 'text/plain' })
  const { signal, finish } = addTransfer(file)
  try {
    const form = await (await fetch(formUrl, { signal })).json()
    Object.assign(form.fields, fields)
    await upload(form, file, { signal })
    finish('stored', { status: 'Stored' })
  } catch (error) {
    if (signal.aborted) return finish('cancelled', { status: 'Cancelled' })
    if (!(error instanceof UploadError)) return finish('refused', UNREACHABLE)
    finish('refused', describeRefusal(error, error.details.Message))
  }
}

/**
 * @param {UploadError} error
 * @param {string} [message]
 */
function describeRefusal(error, message = error.message) {
  if (error.status === 0) return UNREACHABLE
  return { status: `${error.status} ${error.code}`, message, hint: error.details.Hint ?? '' }
}

let lastRefresh = 0

async function refreshFiles() {
  const refresh = ++lastRefresh
  // The server has escaped the names in this HTML.
  const markup = await (await fetch('/files')).text()
  if (refresh === lastRefresh) files.innerHTML = markup
}

/** @param {FileList | null | undefined} chosen */
function uploadAll(chosen) {
  clearFinished()
  for (const file of chosen ?? []) uploadFile(file)
}

input.multiple = true
input.addEventListener('change', () => {
  uploadAll(input.files)
  input.value = ''
})

// The whole page takes drops, since a near miss would make the browser open the file.
document.addEventListener('dragover', (event) => {
  event.preventDefault()
  zone.classList.add('over')
})
document.addEventListener('dragleave', () => zone.classList.remove('over'))
document.addEventListener('drop', (event) => {
  event.preventDefault()
  zone.classList.remove('over')
  uploadAll(event.dataTransfer?.files)
})

for (const button of find('#breaches', HTMLElement).querySelectorAll('button')) {
  button.addEventListener('click', () => {
    clearFinished()
    breakRule(BREACHES[button.value])
  })
}

// A picture can start well and still be damaged. Its extension is shown beneath it.
files.addEventListener('error', ({ target }) => target instanceof Element && target.remove(), true)
for (const image of files.querySelectorAll('img')) {
  if (image.complete && image.naturalWidth === 0) image.remove()
}

document.body.classList.add('enhanced')
