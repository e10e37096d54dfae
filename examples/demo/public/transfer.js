import { find } from './find.js'
import { formatSize } from './size.js'

const list = find('#transfers', HTMLElement)
const template = find('#transfer', HTMLTemplateElement)

/** @type {Set<File>} */
const underWay = new Set()

/** @param {File} file */
export const isUnderWay = ({ name, size, lastModified }) =>
  [...underWay].some(
    (other) => other.name === name && other.size === size && other.lastModified === lastModified,
  )

/** Makes room for new rows. Uploads that are under way stay. */
export function clearFinished() {
  for (const row of list.querySelectorAll('[data-state]')) row.remove()
}

/**
 * Adds the row that shows one upload. `signal` aborts when the user cancels.
 * @param {File} file
 */
export function addTransfer(file) {
  const row = find('li', HTMLElement, document.importNode(template.content, true))
  const bar = find('progress', HTMLProgressElement, row)
  const cancel = find('button', HTMLElement, row)
  const controller = new AbortController()

  /** @param {Record<string, string>} texts By class name. */
  function show(texts) {
    for (const [name, text] of Object.entries(texts)) {
      find(`.${name}`, HTMLElement, row).textContent = text
    }
  }

  show({ name: file.name, status: 'Waiting' })
  cancel.addEventListener('click', () => controller.abort())
  // A screen reader should hear the outcome, not every step.
  row.ariaBusy = 'true'
  underWay.add(file)
  list.append(row)
  row.scrollIntoView({ block: 'nearest' })

  return {
    signal: controller.signal,
    /** @param {{ loaded: number, total: number }} progress */
    onProgress({ loaded, total }) {
      const fraction = loaded / total
      bar.value = fraction
      bar.classList.remove('stalled')
      const progress = `${Math.floor(fraction * 100)}% of ${formatSize(total)}`
      show({ status: fraction < 1 ? progress : 'Storing', message: '' })
    },
    onRetry() {
      bar.classList.add('stalled')
      show({ message: 'The server cannot be reached. Trying again…' })
    },
    /**
     * @param {'stored' | 'refused' | 'cancelled' | 'interrupted'} state
     * @param {{ status: string, message?: string, hint?: string }} texts
     */
    finish(state, texts) {
      underWay.delete(file)
      bar.remove()
      cancel.remove()
      show({ message: '', ...texts })
      row.dataset.state = state
      row.ariaBusy = 'false'
    },
  }
}

// A page loses its files in a reload, so it can only ask for them again.
addEventListener('pagehide', () => {
  sessionStorage.setItem('interrupted', JSON.stringify([...underWay].map(({ name }) => name)))
})
for (const name of JSON.parse(sessionStorage.getItem('interrupted') ?? '[]')) {
  const message = 'Send this file again, and its upload goes on.'
  addTransfer(new File([], name)).finish('interrupted', { status: 'Interrupted', message })
}
