import { upload, UploadError } from 'express-s3-post/client'
import { find } from './find.js'
import { addTransfer, clearFinished, isUnderWay } from './transfer.js'

/** @typedef {{ formUrl?: string, fields?: Record<string, string>, content?: string }} Breach */

/** @type {Record<string, Breach>} */
const BREACHES = {
  folder: { fields: { key: 'elsewhere/${filename}' } },
  field: { fields: { 'x-amz-meta-role': 'admin' } },
  expired: { formUrl: '/form?expired' },
  empty: { content: '' },
}

const UNREACHABLE = { status: 'Failed', message: 'The server is not running.' }

const CUT_DURATION = 5000

const zone = find('#drop', HTMLElement)
const plainForm = find('#drop form', HTMLFormElement)
const cut = find('#cut', HTMLButtonElement)
const input = find('[type=file]', HTMLInputElement)
const privacy = find('#privacy input', HTMLInputElement)
const files = find('#files', HTMLElement)

/** @param {File} file */
async function uploadFile(file) {
  const { finish, ...options } = addTransfer(file)
  try {
    const input = privacy.checked ? 'private' : 'public'
    const resume = { user: 'visitor' }
    const { expiresAt } = await upload('/uploads', file, { ...options, input, resume })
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
async function breakRule({ formUrl, fields, content = 'Hello' }) {
  const file = new File([content], 'note.txt', { type: 'text/plain' })
  const { signal, finish } = addTransfer(file)
  try {
    const form = formUrl ? await (await fetch(formUrl, { signal })).json() : shownForm()
    Object.assign(form.fields, fields)
    await upload(form, file, { signal, retryFor: 0 })
    finish('stored', { status: 'Stored' })
  } catch (error) {
    if (signal.aborted) return finish('cancelled', { status: 'Cancelled' })
    if (!(error instanceof UploadError)) return finish('refused', UNREACHABLE)
    finish('refused', describeRefusal(error, error.details.Message))
  }
}

/** The form whose policy the page shows. */
function shownForm() {
  const hidden = [...plainForm.querySelectorAll('input')].filter(({ type }) => type === 'hidden')
  const fields = Object.fromEntries(hidden.map(({ name, value }) => [name, value]))
  return { url: plainForm.action, fields }
}

/** It takes 1 MB of memory, and is the same file after a reload. */
function sampleFile() {
  const megabyte = new Blob([new Uint8Array(1_000_000)])
  return new File(Array(2000).fill(megabyte), 'sample.bin', { lastModified: 0 })
}

/**
 * @param {UploadError} error
 * @param {string} [message]
 */
function describeRefusal(error, message = error.message) {
  if (error.status === 0) return { status: 'Failed', message: error.message }
  return { status: `${error.status} ${error.code}`, message, hint: error.details.Hint ?? '' }
}

let lastRefresh = 0

async function refreshFiles() {
  const refresh = ++lastRefresh
  // The server has escaped the names in this HTML.
  const markup = await (await fetch('/files')).text()
  if (refresh === lastRefresh) files.innerHTML = markup
}

/** @param {Iterable<File> | null | undefined} chosen */
function uploadAll(chosen) {
  clearFinished()
  for (const file of chosen ?? []) if (!isUnderWay(file)) uploadFile(file)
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

find('#sample', HTMLElement).addEventListener('click', () => uploadAll([sampleFile()]))

cut.addEventListener('click', () => {
  cut.disabled = true
  setTimeout(() => (cut.disabled = false), CUT_DURATION)
  // If the server is not running, the line is as good as cut.
  fetch('/cut', { method: 'POST' }).catch(() => {})
})

// An upload goes on only with the `input` that it began with, so the switch outlasts a reload.
privacy.checked = sessionStorage.getItem('private') === 'true'
privacy.addEventListener('change', () => sessionStorage.setItem('private', `${privacy.checked}`))

// A picture can start well and still be damaged. Its extension is shown beneath it.
files.addEventListener('error', ({ target }) => target instanceof Element && target.remove(), true)
for (const image of files.querySelectorAll('img')) {
  if (image.complete && image.naturalWidth === 0) image.remove()
}

document.body.classList.add('enhanced')
