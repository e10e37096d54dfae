// Runs in a process of its own, on the build: node disk-child.js <role> <directory> [options as JSON]
import { createHash } from 'node:crypto'
import { closeSync, openSync } from 'node:fs'
import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { diskStore, s3Post } from 'express-s3-post'

const [role, directory, json] = process.argv.slice(2)
const { bucket, credentials, durable, lifecycle, ...options } = JSON.parse(json)
const store = diskStore({ directory, durable, lifecycle })

const errors = []
const hoard = []

const roles = {
  /** Gives its port, and then answers commands. */
  serve() {
    const onError = (error) => errors.push(error.code)
    const upload = s3Post({ bucket, credentials, store, onError })
    const server = createServer((req, res) => upload(req, res, () => res.writeHead(404).end()))
    server.listen(0, '127.0.0.1', () => process.send(server.address().port))
    process.on('message', ({ command, value }) => process.send(commands[command](value)))
  },

  /** Overwrites one key. Each version's metadata says what its bytes are. */
  async overwrite({ key, name, count }) {
    process.send('ready')
    await new Promise((resolve) => process.once('message', resolve))
    for (let index = 0; index < count; index++) {
      const version = `${name}-${String(index).padStart(6, '0')}`
      const bytes = Buffer.from(version)
      const object = { bucket, key, contentType: 'text/plain', metadata: { version }, tags: {} }
      const staged = await store.stage(object, Readable.from([bytes]), {})
      const md5 = createHash('md5').update(bytes).digest('hex')
      await staged.commit({ size: bytes.length, md5, checksums: {} })
    }
    process.disconnect()
  },

  /** Until it is killed: puts `<worker>/draft`, and moves it onto itself and to `<worker>/saved`. */
  async putAndMove({ workers, firstVersion }) {
    process.send('ready')
    const run = async (worker) => {
      const [draft, saved] = [`${worker}/draft`, `${worker}/saved`]
      // Sent before the next step begins, so that the parent hears of every step but the last.
      const acknowledge = (step, version) =>
        new Promise((resolve) => process.send({ worker, step, version }, resolve))
      for (let version = firstVersion; ; version++) {
        const metadata = { version: String(version) }
        await store.put(bucket, draft, ''.padEnd(5000, `${version} `), { metadata })
        await acknowledge('put', version)
        if (version % 2) await store.move(bucket, draft, draft)
        await store.move(bucket, draft, saved)
        await acknowledge('move', version)
      }
    }
    await Promise.all(workers.map(run))
  },

  /** Makes a store with these rules when it is told to. Only the channel keeps it alive. */
  async sweep({ rules }) {
    process.send('ready')
    await new Promise((resolve) => process.once('message', resolve))
    diskStore({ directory, durable, lifecycle: rules })
  },

  /** Leaves nothing to keep the process alive, except what the store may have. */
  async idle() {
    await store.put(bucket, 'key', 'bytes')
    process.send('ready')
    process.channel.unref()
  },
}

const commands = {
  errors: () => errors.splice(0),

  /** Takes every descriptor but `spare`, and says how many were free. Needs a low `ulimit -n`. */
  hoard(spare) {
    try {
      while (hoard.length < 1000) hoard.push(openSync('/dev/null', 'r'))
    } catch (error) {
      if (error.code !== 'EMFILE') throw error
    }
    const free = hoard.length
    for (const fd of hoard.splice(0, spare)) closeSync(fd)
    return free
  },

  release: () => hoard.splice(0).map((fd) => closeSync(fd)).length,
}

// It never outlives the test that started it.
process.on('disconnect', () => process.exit())
await roles[role](options)
