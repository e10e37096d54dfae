import { diskStore, memoryStore } from '../../lib/index.ts'
import { bucket, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { lifecycleContract, storeContract } from '../support/store-contract.ts'

storeContract('memory', () => ({ store: memoryStore(), bucket }))
lifecycleContract('memory', (lifecycle) => memoryStore({ lifecycle }))

for (const durable of [true, false]) {
  storeContract(`disk (durable: ${durable})`, () => {
    const directory = temporaryDirectory()
    return {
      store: diskStore({ directory, durable }),
      bucket,
      leftovers: () => stagedIn(directory),
    }
  })
}
lifecycleContract('disk', (lifecycle) => diskStore({ directory: temporaryDirectory(), lifecycle }))
