// Runs the proxy settings of the production guide, as they are printed there.
import { randomBytes } from 'node:crypto'
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import express from 'express'
import request from 'supertest'
import { expect, test, vi } from 'vitest'
import { memoryStore, s3Post, serveObjects, uploadRoute } from '../../lib/index.ts'
import { postFile } from '../../lib/testing/index.ts'
import { bucket, credentials, sign, temporaryDirectory } from '../support/endpoint.ts'
import { begin, get, listen, post } from '../support/http.ts'
import { samplesIn } from '../support/installing.ts'
import { formBody } from '../support/multipart.ts'
import { startProcess } from '../support/process.ts'
import { md5 } from '../support/store-contract.ts'
import { installFromCondaForge } from './conda-forge.ts'
import { freePort } from './free-port.ts'
import { installSystemPackages } from './system-packages.ts'

const APACHE_MODULES = ['mpm_event', 'authz_core', 'proxy', 'proxy_http', 'headers']

/** Each runs as one process in the foreground, so that ending it leaves no worker behind. */
const proxies = {
  nginx: async ({ settings, port, directory, file }) => ({
    command: [join(await installFromCondaForge('nginx'), 'nginx'), '-e', 'stderr', '-c', file],
    ready: /using the "epoll"/,
    text: `user root root; daemon off; master_process off; pid ${directory}/pid; error_log stderr notice; events {}
      http { access_log off; server { listen 127.0.0.1:${port}; ${settings} } }`,
  }),
  apache: async ({ settings, port, directory, file }) => {
    installSystemPackages('apache2-bin')
    const load = (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`
    return {
      command: ['sh', '-c', 'echo started && exec /usr/sbin/apache2 -X -f "$0"', file],
      ready: /started/,
      text: `${APACHE_MODULES.map(load).join('\n')}
        ServerName 127.0.0.1\nListen 127.0.0.1:${port}\nDefaultRuntimeDir ${directory}
        PidFile ${directory}/pid\nErrorLog ${directory}/log\n${settings}`,
    }
  },
  caddy: async ({ settings, port, file }) => ({
    command: [
      join(await installFromCondaForge('caddy'), 'caddy'),
      'run',
      '-a',
      'caddyfile',
      '-c',
      file,
    ],
    ready: /serving initial configuration/,
    text: `{\nadmin off\npersist_config off\nauto_https off\n}\nhttp://:${port} {\nbind 127.0.0.1\n${settings}}\n`,
  }),
}

async function startProxy(name, upstream) {
  const [sample] = samplesIn('docs/guides/production.md', [name])
  const settings = sample.replace('127.0.0.1:3000', new URL(upstream).host)
  const directory = temporaryDirectory()
  chmodSync(directory, 0o755)
  const [file, port] = [join(directory, 'config'), await freePort()]
  const { command, ready, text } = await proxies[name]({ settings, port, directory, file })
  writeFileSync(file, text)
  await startProcess(command[0], command.slice(1), { ready, env: { XDG_DATA_HOME: directory } })
  const url = `http://127.0.0.1:${port}`
  await vi.waitFor(() => get(url), 20_000)
  return url
}

test.each(Object.keys(proxies))(
  'uploads, links and Location work behind %s',
  async (name) => {
    const options = { bucket, credentials, store: memoryStore() }
    const onProgress = vi.fn()
    const key = 'a b/é+100%?.bin'
    const app = express()
      .set('trust proxy', 'loopback')
      .use('/photos', s3Post({ ...options, onProgress }), serveObjects(options))
      .use('/route', uploadRoute({ ...options, authorizeUpload: () => ({ key }) }))
    const url = await startProxy(name, await listen(app))
    const file = randomBytes(5_000_000)

    // The app sees the file while the client is still sending it.
    const body = formBody(sign({ key, fields: { acl: 'public-read' } }), file)
    const { req, response } = begin(`${url}/photos`)
    req.setHeader('Content-Length', body.length).write(body.subarray(0, -1000))
    await vi.waitFor(() => expect(onProgress).toHaveBeenCalled(), 20_000)
    req.end(body.subarray(-1000))
    const { location } = (await response).headers
    expect(location).toBe(`${url}/photos/${encodeURIComponent(key)}`)
    expect(md5((await get(location)).body)).toBe(md5(file))

    const expired = await post(`${url}/photos`, sign({ now: () => new Date(0) }))
    expect(expired.error.Reason).toBe('expired')

    const stored = await postFile(request(url), '/route', { file: 'private' })
    expect((await get(new URL(stored.body.url, url).href)).text).toBe('private')
  },
  600_000,
)
