import { fork } from 'node:child_process'
import { createReadStream, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { compile } from '../support/compile.ts'
import { digestOf, MiB } from './contenders.ts'

const { BENCH_PROFILE } = process.env

function profileFlags(name) {
  if (!BENCH_PROFILE || !name.startsWith('our')) return []
  const file = `${name.replace(/\W+/g, '-')}-${Date.now()}.cpuprofile`
  return ['--cpu-prof', `--cpu-prof-dir=${BENCH_PROFILE}`, `--cpu-prof-name=${file}`]
}

/** Starts a contender in a process, and with a directory of its own. */
export async function startContestant(name, { nodeFlags = [], ...settings } = {}) {
  const directory = mkdtempSync(join(tmpdir(), 's3-post-bench-'))
  const execArgv = ['--no-warnings', ...nodeFlags, ...profileFlags(name)]
  const child = fork(
    compile(new URL('server.ts', import.meta.url)),
    [JSON.stringify({ name, directory, ...settings })],
    { execArgv, env: { ...process.env, NODE_ENV: 'production' } },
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
    // A process that has ended fails the question, as one that ends meanwhile does.
    ask: (...message) => (child.send(message, (error) => error && waiting.reject(error)), reply()),

    /** The digest of each stored file. The files are then removed, so every round starts alike. */
    async takeFiles() {
      const digests = []
      for (const path of files()) {
        // The others are our records and tus's.
        if (!/\.s3-post|\.json$/.test(path)) {
          const small = statSync(path).size < MiB
          digests.push(
            await digestOf(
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

/** Gives `work` a function that starts contestants, and stops them all afterwards. */
export async function withContestants(work) {
  const started = []
  try {
    return await work(async (name, settings) => {
      const contestant = await startContestant(name, settings)
      started.push(contestant)
      return contestant
    })
  } finally {
    for (const contestant of started) await contestant.stop()
  }
}
