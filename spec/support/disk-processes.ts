import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { compile } from './compile.ts'
import { bucket, credentials } from './endpoint.ts'

const script = compile(new URL('disk-child.ts', import.meta.url))

/** Starts a role of disk-child.ts, and waits for its first message. An unhandled rejection ends it. */
export async function startChild(role, directory, { maxOpenFiles, ...options } = {}) {
  const json = JSON.stringify({ bucket, credentials, ...options })
  const node = [process.execPath, script, role, directory, json]
  const [command, ...args] = maxOpenFiles
    ? ['sh', '-c', `ulimit -n ${maxOpenFiles} && exec "$@"`, 'sh', ...node]
    : node
  const child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
  const messages = []
  child.on('message', (message) => messages.push(message))
  const exited = once(child, 'close').then(([code, signal]) => signal ?? code)
  const kill = () => (child.kill('SIGKILL'), exited)
  onTestFinished(kill)
  const nextMessage = () =>
    Promise.race([
      once(child, 'message').then(([message]) => message),
      exited.then((how) => Promise.reject(new Error(`The child ended with ${how}`))),
    ])
  const first = await nextMessage()
  const send = (message) => child.send(message)
  const ask = (name, value) => (send({ command: name, value }), nextMessage())
  return { first, exited, kill, send, ask, messages }
}

export async function startServer(directory, options) {
  const child = await startChild('serve', directory, options)
  return { ...child, url: `http://127.0.0.1:${child.first}/` }
}
