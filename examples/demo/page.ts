import { createHash } from 'node:crypto'
import { renderForm, type Form, type S3Error } from 'express-s3-post'
import { renderFiles } from './files.ts'
import { Html, html } from './html.ts'
import { renderPolicy } from './policy.ts'
import type { ListedFile, RecentFiles } from './recent.ts'

const IMPORT_MAP = JSON.stringify({ imports: { 'express-s3-post/client': '/client/index.js' } })
const importMapHash = createHash('sha256').update(IMPORT_MAP).digest('base64')

export const CONTENT_SECURITY_POLICY = `default-src 'self'; script-src 'self' 'sha256-${importMapHash}'`

interface Content {
  form: Form
  recent: RecentFiles
  /** What the plain form just stored. */
  stored?: ListedFile
  /** Or why it did not. */
  refusal?: S3Error
}

export function renderPage({ form, recent, stored, refusal }: Content): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>express-s3-post</title>
        <link rel="icon" href="/icon.svg" />
        <link rel="stylesheet" href="/style.css" />
        ${new Html(`<script type="importmap">${IMPORT_MAP}</script>`)}
        <script type="module" src="/main.js"></script>
      </head>
      <body>
        <header>
          <img src="/icon.svg" alt="" width="44" height="44" />
          <div>
            <h1>express-s3-post</h1>
            <p>Signed S3 upload forms, answered by your own Express app.</p>
          </div>
        </header>

        <main>
          <section id="upload" aria-label="Upload">
            <div id="drop">
              <p class="scripted"><strong>Drop files here</strong> or <u>choose some</u></p>
              <p class="plain"><strong>Upload a file</strong> with a plain HTML form</p>
              ${new Html(renderForm(form))}
            </div>
            <label id="privacy" class="scripted">
              <input type="checkbox" role="switch" />
              <span
                ><strong>Keep private.</strong> Only a signed link opens the file, until it
                expires.</span
              >
            </label>
            <ul id="transfers" aria-live="polite">
              ${stored && renderStored(stored)} ${refusal && renderRefusal(refusal)}
            </ul>
          </section>

          <aside>
            <section id="resuming" class="scripted">
              <h2>Interrupt an upload</h2>
              <p>
                A large file goes in parts. Cut the line, or reload and choose it again: it goes on.
              </p>
              <div class="buttons">
                <button id="sample">Send a 2 GB sample</button>
                <button id="cut">Cut the line for 5 s</button>
              </div>
            </section>
            <section id="policy">
              <h2>The policy</h2>
              <p>The server signs rules like these into each form, and holds the form to them.</p>
              ${renderPolicy(form)}
            </section>
            <section id="breaches">
              <h2>Break a rule</h2>
              <p class="plain">Try an empty file, or a huge one.</p>
              <p class="scripted">See how the server answers.</p>
              <div class="buttons scripted">
                <button value="folder">Change the folder</button>
                <button value="field">Add a field</button>
                <button value="expired">Use an old form</button>
                <button value="empty">Send an empty file</button>
              </div>
            </section>
          </aside>

          <section id="stored">
            <h2>Uploaded files</h2>
            <div id="files">${renderFiles(recent)}</div>
          </section>
        </main>

        <template id="transfer">
          <li>
            <span class="name"></span>
            <span class="status"></span>
            <button>Cancel</button>
            <progress aria-label="Progress" value="0"></progress>
            <p class="message"></p>
            <p class="hint"></p>
          </li>
        </template>
      </body>
    </html>`
}

function renderStored({ key }: ListedFile): Html {
  return html`<li data-state="stored">
    <span class="name">${key}</span>
    <span class="status">Stored</span>
  </li>`
}

function renderRefusal({ status, code, message, hint }: S3Error): Html {
  return html`<li data-state="refused">
    <span class="name">Refused</span>
    <span class="status">${status} ${code}</span>
    <p class="message">${message}</p>
    <p class="hint">${hint}</p>
  </li>`
}
