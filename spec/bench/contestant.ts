import { fork } from 'node:child_process'
import { createHash } from 'node:crypto'
import { createReadStream, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { compile } from '../support/compile.ts'
import { MiB } from './client.ts'

export async function md5Of(chunks) {
  const hash = createHash('md5')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

/** Starts a contender's server, with a directory of its own. */
export async function startContestant(name, { nodeFlags = [], ...settings } = {}) {
  const directory = mkdtempSync(join(tmpdir(), 's3-post-bench-'))
  const execArgv = ['--no-warnings', ...nodeFlags]
  const child = fork(
    compile(new URL('server.ts', import.meta.url)),
    [JSON.stringify({ name, directory, ...settings })],
    { execArgv },
  )
  let waiting
  const reply = () => new Promise((resolve, reject) => (waiting = { resolve, reject }))
  const exited = new Promise((resolve) => child.on('exit', resolve))
  child.on('message', ([value]) => waiting.resolve(value))
  child.on('exit', (code) => waiting.reject(new Error(`${name} exited with ${code}`)))
  const port = await reply()

  const files = () =>
    readdirSync(directory, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && entry.name !== 'format')
      .map((entry) => join(entry.parentPath, entry.name))

  return {
    name,
    port,
    directory,
    files,
    ask: (...message) => (child.send(message), reply()),

    /** The MD5 of each stored file. The files are then removed, so every round starts alike. */
    async takeFiles() {
      const digests = []
      for (const path of files()) {
        const small = statSync(path).size < MiB
        if (!path.includes('.s3-post')) {
          digests.push(
            await md5Of(
              small ? [readFileSync(path)] : createReadStream(path, { highWaterMark: MiB }),
            ),
          )
        }
        rmSync(path)
      }
      return digests
    },

    async stop() {
      if (child.connected) child.disconnect()
      await exited
      rmSync(directory, { recursive: true })
    },
  }
}
