import { upload } from 'express-s3-post/client'

const [form] = document.getElementsByTagName('form')
const [progress] = document.getElementsByTagName('progress')
const [list] = document.getElementsByTagName('ul')
const [template] = document.getElementsByTagName('template')

async function showFiles() {
  const response = await fetch('/mine')
  document.body.className = response.ok ? 'user' : 'stranger'
  if (response.ok) list.replaceChildren(...(await response.json()).map(renderFile))
}

function renderFile(/** @type {string} */ key) {
  const row = document.importNode(template.content, true)
  const [open, link] = row.querySelectorAll('a')
  const [share, remove] = row.querySelectorAll('button')
  const path = encodeURIComponent(key)
  Object.assign(open, { href: `/files/${path}`, text: key.split('/').pop() })
  share.onclick = async () => {
    link.href = await (await fetch(`/mine/${path}/link`, { method: 'POST' })).json()
  }
  remove.onclick = () => fetch(`/mine/${path}`, { method: 'DELETE' }).then(showFiles)
  return row
}

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  const controller = new AbortController()
  form.cancel.onclick = () => controller.abort()
  form.className = 'busy'
  form.outcome.value = await upload('/files', form.file.files[0], {
    signal: controller.signal,
    onProgress: ({ loaded, total }) => (progress.value = loaded / total),
  }).then(
    () => 'Stored.',
    (error) => error.message,
  )
  form.className = ''
  progress.value = 0
  await showFiles()
})

await showFiles()
