import { find } from './find.js'
import { formatSize } from './size.js'

const list = find('#transfers', HTMLElement)
const template = find('#transfer', HTMLTemplateElement)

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

  show({ name: file.name })
  cancel.addEventListener('click', () => controller.abort())
  // A screen reader should hear the outcome, not every step.
  row.ariaBusy = 'true'
  list.append(row)
  row.scrollIntoView({ block: 'nearest' })

  return {
    signal: controller.signal,
    /** @param {{ loaded: number, total: number }} progress */
    onProgress({ loaded, total }) {
      const fraction = loaded / total
      bar.value = fraction
      show({ status: `${Math.floor(fraction * 100)}% of ${formatSize(total)}` })
    },
    /**
     * @param {'stored' | 'refused' | 'cancelled'} state
     * @param {{ status: string, message?: string, hint?: string }} texts
     */
    finish(state, texts) {
      bar.remove()
      cancel.remove()
      show(texts)
      row.dataset.state = state
      row.ariaBusy = 'false'
    },
  }
}
