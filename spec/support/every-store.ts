import { randomBytes } from 'node:crypto'
import { diskStore, memoryStore } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { temporaryDirectory } from './endpoint.ts'
import { stubbedS3 } from './s3-stub.ts'

const keys = [{ id: 'one', key: randomBytes(32) }]
const disk = () => diskStore({ directory: temporaryDirectory(), durable: false })

/** For `describe.each`: each store's name, and a function that makes one within a test. */
export const EVERY_STORE = [
  ['memory', memoryStore],
  ['disk', disk],
  ['an encrypted store', () => encryptedStore(disk(), { keys })],
  ['S3', async () => (await stubbedS3()).store],
]
