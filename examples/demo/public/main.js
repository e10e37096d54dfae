import { find } from './find.js'
import { postFile } from './post.js'
import { addTransfer, clearFinished } from './transfer.js'

/** @typedef {{ formUrl?: string, fields?: Record<string, string>, content?: string }} Breach */

/** @type {Record<string, Breach>} */
const BREACHES = {
  folder: { fields: { key: 'elsewhere/${filename}' } },
  field: { fields: { 'x-amz-meta-role': 'admin' } },
  expired: { formUrl: '/form?expired' },
  empty: { content: '' },
}

const zone = find('#drop', HTMLElement)
const input = find('[type=file]', HTMLInputElement)
const files = find('#files', HTMLElement)

/**
 * @param {File} file
 * @param {Breach} [breach]
 */
async function upload(file, { formUrl = '/form', fields } = {}) {
  const transfer = addTransfer(file)
  try {
    // A fresh form each time, so that a page left open keeps working.
    const response = await fetch(formUrl, { signal: transfer.signal })
    /** @type {import('express-s3-post').Form} */
    const form = await response.json()
    Object.assign(form.fields, fields)

    const refusal = await postFile(form, file, transfer)
    if (refusal) return transfer.finish('refused', refusal)
    transfer.finish('stored', { status: 'Stored' })
  } catch {
    if (transfer.signal.aborted) return transfer.finish('cancelled', { status: 'Cancelled' })
    const message = 'The server is not running, or the file could not be read.'
    return transfer.finish('refused', { status: 'Failed', message })
  }
  await refreshFiles()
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
  for (const file of chosen ?? []) upload(file)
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
    const breach = BREACHES[button.value]
    clearFinished()
    upload(new File([breach.content ?? 'Hello'], 'note.txt', { type: 'text/plain' }), breach)
  })
}

document.body.classList.add('enhanced')
