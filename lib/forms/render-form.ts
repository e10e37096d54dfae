import type { Form } from './create-form.js'

function escapeHtml(text: string): string {
  return text.replace(/[&<>"'\r\n]/g, (character) => `&#${character.charCodeAt(0)};`)
}

/** The form as HTML that works without JavaScript: hidden fields, the file input, a button. */
export function renderForm({ url, fields }: Form): string {
  return [
    `<form action="${escapeHtml(url)}" method="post" enctype="multipart/form-data" accept-charset="utf-8">`,
    ...Object.entries(fields).map(
      ([name, value]) =>
        `  <input type="hidden" name="${escapeHtml(name)}" value="${escapeHtml(value)}">`,
    ),
    '  <input type="file" name="file" aria-label="File" required>',
    '  <button type="submit">Upload</button>',
    '</form>',
  ].join('\n')
}
