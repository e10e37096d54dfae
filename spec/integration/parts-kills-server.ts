// A resumable route in a process of its own, on a directory or on the S3 stub at an address.
// With KILL_AT, it dies at that step of its store's work, counted from the request to complete.
import express from 'express'
import { diskStore, uploadRoute } from '../../lib/index.ts'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { s3Client } from '../support/s3-client.ts'

const [place, partSize, secrets] = process.argv.slice(2)
const { credentials, s3Credentials } = JSON.parse(secrets)
let stepsLeft = Infinity
const step = () => --stepsLeft === 0 && process.kill(process.pid, 'SIGKILL')

function onDisk() {
  const disk = diskStore({ directory: place, durable: false })
  const thenStep = async (work) => work.finally(step)
  async function stage(...args) {
    const staged = await thenStep(disk.stage(...args))
    return { discard: () => staged.discard(), commit: (result) => thenStep(staged.commit(result)) }
  }
  return {
    ...disk,
    stage,
    get: (...args) => thenStep(disk.get(...args)),
    delete: (...args) => thenStep(disk.delete(...args)),
  }
}

function onS3() {
  const client = s3Client({ endpoint: place, region: 'us-east-1', credentials: s3Credentials })
  // A read changes nothing, so dying after it is the same as dying after the write before it.
  const afterWrites =
    (next, { commandName }) =>
    (args) =>
      next(args).finally(() => /^(Get|Head|List)/.test(commandName) || step())
  client.middlewareStack.add(afterWrites, { step: 'initialize' })
  return s3Store({ client })
}

const route = uploadRoute({
  bucket: 'photos',
  credentials,
  store: place.startsWith('http') ? onS3() : onDisk(),
  maxFileSize: 10 * Number(partSize),
  resumable: { partSize: Number(partSize) },
  authorizeUpload: ({ name }) => ({ key: name }),
})

const server = express()
  .post('/files/complete', (req, res, next) => ((stepsLeft = Number(process.env.KILL_AT)), next()))
  .use('/files', route)
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/files`))
