// Usage: npm run bench [-- scenario...]
import { cpus } from 'node:os'
import { BOUNDARY } from '../support/multipart.ts'
import { bucket, httpClient, MiB } from './client.ts'
import { list } from './list.ts'
import { crowd, refusal, soak } from './load.ts'
import { race } from './race.ts'
import { raceReads } from './read.ts'
import { report } from './report.ts'
import { s3Crowd } from './s3-crowd.ts'

const large = { size: 512 * MiB }
const small = { size: 4096, connections: 32 }

const onDisk = ['ours, disk', 'multer + MD5', 'formidable + MD5', 'bare hashing', 'multer']

const JPEG_START = Buffer.from('ffd8ffe000104a464946000101', 'hex')

const scenarios = {
  async large() {
    report('One 512 MiB file to disk', 'MB/s', await race({ names: onDisk, ...large }))
  },

  async 'large-http'() {
    const results = await race({ names: onDisk, ...large, client: httpClient })
    report("One 512 MiB file to disk, from Node's HTTP client", 'MB/s', results)
  },

  async small() {
    const names = ['ours, memory', 'multer, memory']
    report(
      '4 KiB uploads to memory, 32 connections',
      'req/s',
      await race({ names, ...small, count: 10_000 }),
    )
  },

  async 'small-disk'() {
    const names = ['ours, disk', 'multer']
    report(
      '4 KiB uploads to disk, 32 connections',
      'req/s',
      await race({ names, ...small, count: 5000 }),
    )
  },

  async latency() {
    const lone = { size: 4096, count: 2000 }
    for (const [title, names] of Object.entries({
      memory: ['ours, memory', 'multer, memory'],
      disk: ['ours, disk', 'multer'],
    })) {
      report(`4 KiB uploads to ${title}, one at a time`, 'µs each', await race({ names, ...lone }))
    }
  },

  async read() {
    report('Reading one 512 MiB object', 'MB/s', await raceReads({ ...large, count: 3 }))
    const many = { size: 16_384, objects: 200, count: 10_000, connections: 32 }
    report('Reading 16 KiB objects, 32 connections', 'req/s', await raceReads(many))
    report('304 answers, 32 connections', 'req/s', await raceReads({ ...many, status: 304 }))
  },

  async route() {
    const names = ['ours, route', 'multer']
    const picture = { size: 100_000, filling: JPEG_START, count: 2000, connections: 32 }
    const title = '100 KB pictures to disk, 32 connections; ours asks for a form first'
    report(title, 'req/s', await race({ names, ...picture }))
  },

  list,

  async durable() {
    const ours = 'ours, durable disk'
    report(
      'One 512 MiB file, synced',
      'MB/s',
      await race({ names: [ours, 'multer + MD5 + fsync'], ...large }),
    )
    const names = [ours, 'multer + fsync']
    report(
      '4 KiB uploads, synced, 32 connections',
      'req/s',
      await race({ names, ...small, count: 2000 }),
    )
  },

  async memory() {
    const name = 'ours, durable disk'
    const peak = async (size) => (await race({ names: [name], size, fresh: true, rounds: 3 }))[name]
    report('Peak memory for one file to disk', 'MB resident', {
      '5 GiB': await peak(5120 * MiB),
      '512 MiB': await peak(512 * MiB),
    })
  },

  async encryption() {
    const names = ['ours, encrypted disk', 'ours, disk']
    const results = await race({ names, size: 1024 * MiB, fresh: true, rounds: 3 })
    report('One 1 GiB file, encrypted', 'MB/s', results)
    report('Peak memory meanwhile', 'MB resident', results)
  },

  async delay() {
    const names = ['ours, disk', 'multer + MD5']
    const results = await race({ names, size: 256 * MiB, count: 4, connections: 4 })
    report('Event-loop delay during four 256 MiB uploads', 'ms p99', results)
    report('Their combined throughput', 'MB/s', results)
  },

  async load() {
    console.log('\n500 simultaneous uploads of 5 MB:', await crowd())
    console.log('\n20,000 mixed requests:', await soak())
    console.log('\nA bad form in front of 5 GB:', await refusal())
  },

  async linear() {
    const nearMiss = `\r\n--${BOUNDARY.slice(0, -1)}`
    const fillings = {
      'random bytes': undefined,
      'near misses': nearMiss,
      'false boundaries': `\r\n--${BOUNDARY}x`,
      'line breaks': '\r\n',
    }
    for (const [title, filling] of Object.entries(fillings)) {
      const name = 'ours, disk'
      const at = async (size) => (await race({ names: [name], size, filling, rounds: 3 }))[name]
      report(`A file of ${title}`, 'MB/s', {
        '320 MiB': await at(320 * MiB),
        '32 MiB': await at(32 * MiB),
      })
    }
    const name = 'ours, memory'
    const withFields = async (length) => {
      const signed = Object.fromEntries(Array.from({ length }, (_, at) => [`field-${at}`, 'value']))
      return (await race({ names: [name], ...small, signed, count: 3000, rounds: 3 }))[name]
    }
    report('4 KiB uploads, by the number of fields', 'req/s', {
      '90 fields': await withFields(81),
      '9 fields': await withFields(0),
    })
  },

  async 's3-memory'() {
    console.log('\n200 simultaneous uploads of 26 MiB to a slow S3 stub:', await s3Crowd())
  },

  async s3() {
    const { S3 } = await import('@aws-sdk/client-s3')
    const { startCeph } = await import('../integration/ceph.ts')
    const { stop, ...settings } = await startCeph()
    const client = new S3({ ...settings, forcePathStyle: true })
    try {
      await client.createBucket({ Bucket: bucket })
      const shared = { names: ['ours, S3', 'multer-s3'], s3: { settings, client } }
      const results = await race({ ...shared, size: 256 * MiB })
      report('One 256 MiB file to Ceph', 'MB/s', results)
      report('Peak memory meanwhile', 'MB resident', results)
      report(
        '64 KiB uploads to Ceph, 16 connections',
        'req/s',
        await race({ ...shared, size: 65_536, count: 800, connections: 16 }),
      )
      report(
        'Peak memory for one 1 GiB file to Ceph',
        'MB resident',
        await race({ ...shared, size: 1024 * MiB, fresh: true, rounds: 1 }),
      )
    } finally {
      client.destroy()
      await stop()
    }
  },
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(scenarios)
const unknown = chosen.find((name) => !Object.hasOwn(scenarios, name))
if (unknown)
  throw new Error(`No scenario "${unknown}". Choose from: ${Object.keys(scenarios).join(', ')}`)

console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Median (lowest to highest).`,
)
for (const name of chosen) await scenarios[name]()
