import { spawn } from 'node:child_process'
import { createRequire } from 'node:module'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { onTestFinished } from 'vitest'

/** Node's options for running TypeScript, from any working directory. */
export const TSX = ['--import', pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href]

const ADDRESS = /http:\/\/(?:127\.0\.0\.1|localhost):\d+(?=\D)/

/**
 * Runs a program until the test ends, and waits for its output to match `ready`.
 * `env` adds to this process's environment. `stop(signal)` ends it sooner.
 * Outside a test, `onEnd` is given the function that ends it.
 */
export async function startProcess(command, args, { ready, env, cwd, onEnd = onTestFinished }) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  const closed = new Promise((resolve) => child.on('close', resolve))
  // SIGKILL, because a process that a test has frozen would not act on anything else.
  const stop = async (signal = 'SIGKILL') => {
    if (child.pid !== undefined) child.kill(signal)
    await closed
  }
  onEnd(() => stop())

  let output = ''
  const match = await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        output += text
        const found = ready.exec(output)
        if (found) resolve(found)
      })
    }
    child.on('error', reject)
    closed.then(() => reject(new Error(`${command} ended before it was ready:\n${output}`)))
  })
  return { pid: child.pid, match, stop, output: () => output }
}

/** Runs a Node script (a path or a file URL) with PORT=0. `url` is the address that it prints. */
export async function startScript(script, { args = [], nodeOptions = [], env, cwd } = {}) {
  const path = script instanceof URL ? fileURLToPath(script) : script
  const started = await startProcess(process.execPath, [...TSX, ...nodeOptions, path, ...args], {
    ready: ADDRESS,
    env: { PORT: '0', ...env },
    cwd,
  })
  return { ...started, url: started.match[0] }
}
