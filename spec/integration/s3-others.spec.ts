import { afterAll, beforeAll, describe } from 'vitest'
import { s3Client } from '../support/s3-client.ts'
import { startServer } from './s3-servers.ts'
import { serviceTests } from './s3-service-tests.ts'
import { installSystemPackages } from './system-packages.ts'

const Bucket = 'at-the-service'

describe.each([
  // It takes only ASCII tags.
  ['MinIO', { kms: 'encrypts', refuses: ['storageClass', 'tags'], refusesKeys: /\/\// }],
  ['SeaweedFS', { kms: 'fails on', refusesKeys: /\/(\/|$)/ }],
  ['Garage', { kms: 'ignores' }],
])('%s', (name, options) => {
  let server, client

  beforeAll(async () => {
    installSystemPackages('curl')
    server = await startServer('s3-others', name.toLowerCase())
    client = s3Client(server)
    await client.createBucket({ Bucket })
  })

  afterAll(async () => {
    client?.destroy()
    await server?.stop()
  })

  serviceTests(name, () => ({ server, client, Bucket }), options)
})
