// One of the processes that share a Redis and a directory.
import express from 'express'
import { diskStore, s3Post } from 'express-s3-post'
import { redisLedger } from 'express-s3-post/redis'
import { createClient } from 'redis'

const { redisUrl, directory, bucket, credentials } = JSON.parse(process.argv[2])

const client = createClient({ url: redisUrl, socket: { reconnectStrategy: 50 } })
// Outages are part of the tests, and an error with no listener would end the process.
await client.on('error', () => {}).connect()

const store = diskStore({ directory })
const app = express()
app.use(
  '/photos',
  s3Post({ bucket, credentials, store, singleUse: redisLedger(client), overwrite: false }),
)
// A reply means that Redis has run everything that this process queued before it.
app.get('/ping', async (req, res) => res.send(await client.ping()))

const server = app.listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`)
})
