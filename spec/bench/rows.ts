// Each row gives its lines of the report: from `compare`, or as [work, result].
import { randomBytes } from 'node:crypto'
import { BOUNDARY, httpClient } from './client.ts'
import { MiB, PART_SIZE } from './contenders.ts'
import { listFlatFolder, raceLists } from './list.ts'
import { crowd, refusal, soak } from './load.ts'
import { partsMemory, raceCompletions, raceDirect, raceParts } from './parts.ts'
import { ONCE, OUR_FIELDS, race } from './race.ts'
import { raceReads, stallReads } from './read.ts'
import { compare, figure, medians } from './report.ts'
import { s3Crowd } from './s3-crowd.ts'

/** Shrinks the large sizes and the counts, to try a row out. */
export const SCALE = Number(process.env.SCALE ?? 1)
const scaled = (amount) => Math.ceil(amount * SCALE)
const mebibytes = (amount) => scaled(amount) * MiB

const large = { size: mebibytes(512) }
const small = (count) => ({ size: 4096, count: scaled(count), connections: 32 })
const manyReads = { size: 16_384, objects: 200, count: scaled(5000), connections: 32 }
const inParts = { size: mebibytes(256) }
const toS3 = ['ours, S3', 'multer-s3']

const bothForms = (peer) => [peer, peer + OUR_FIELDS]
const speed = async (work, options) =>
  compare(work, options.count ? 'req/s' : 'MB/s', await race(options))

async function peakMemory(work, name, options) {
  const results = await race({ names: [name], ...options, ...ONCE })
  return [[work, `${medians(results, 'MB')} at ${medians(results, 'MB/s')}`]]
}

/** The rows of docs/benchmark.md. Those that take `s3` come last, so that Ceph disturbs no other. */
export const rows = {
  large: () =>
    speed('512 MiB', { names: ['ours, disk', 'multer + MD5', 'bare hashing', 'multer'], ...large }),

  small: () =>
    speed('4 KiB to memory', {
      names: ['ours, memory', ...bothForms('multer, memory')],
      ...small(5000),
    }),

  'small-disk': () =>
    speed('4 KiB', { names: ['ours, disk', ...bothForms('multer')], ...small(3000) }),

  route: () =>
    speed('100 KB pictures', {
      names: ['ours, route', ...bothForms('multer')],
      ...small(1000),
      size: 100_000,
      filling: Buffer.concat([
        Buffer.from('ffd8ffe000104a464946000101', 'hex'),
        randomBytes(100_000),
      ]),
    }),

  latency: () =>
    speed('4 KiB, one connection', {
      names: ['ours, disk', 'multer'],
      ...small(1000),
      connections: 1,
    }),

  durable: () =>
    speed('4 KiB, synced', { names: ['ours, durable disk', 'multer + fsync'], ...small(1000) }),

  read: async () => compare('512 MiB', 'MB/s', await raceReads({ ...large, count: 2 })),
  'read-small': async () => compare('16 KiB', 'req/s', await raceReads(manyReads)),
  'read-304': async () => compare('', 'req/s', await raceReads({ ...manyReads, status: 304 })),

  parts: async () => compare('256 MiB', 'MB/s', await raceParts(inParts)),

  async 'parts-slow'() {
    const results = await raceParts({ ...inParts, line: { bytesPerSecond: 8e6 }, ...ONCE })
    return compare('8 MB/s per connection', 'MB/s', results)
  },

  async 'parts-cut'() {
    // In the middle of the file, and of a part.
    const line = { cutAt: (inParts.size + PART_SIZE) / 2 }
    const [ours, tus] = medians(await raceParts({ ...inParts, line, ...ONCE }), 'MiB')
    return [['resent after a cut', `${ours}; tus ${tus}`]]
  },

  completion: async () =>
    compare(
      `${scaled(100) * 10} parts`,
      'ms',
      await raceCompletions([scaled(100) * 10, scaled(100)], 65_536),
    ),

  memory: () => peakMemory('5 GiB, synced', 'ours, durable disk', { size: mebibytes(5120) }),

  'parts-memory': async () => [['5 GiB', `${figure(await partsMemory(mebibytes(5120)))} MB`]],

  transform: () =>
    peakMemory('gzip of 1 GiB', 'ours, gzip', {
      size: mebibytes(1024),
      filling: randomBytes(50_000).toString('hex'),
    }),

  encryption: () => peakMemory('1 GiB', 'ours, encrypted disk', { size: mebibytes(1024) }),

  async stalled() {
    const [ours, peer] = medians(await stallReads({ size: 64 * MiB, connections: 50 }), 'MiB')
    return [['memory per unread download', `${ours}; express.static ${peer}`]]
  },

  async list() {
    const { longestBlock } = await listFlatFolder(scaled(100_000))
    return [['longest block, 100,000 files', `${figure(longestBlock)} ms`]]
  },

  s3: (s3) => speed('256 MiB', { names: toS3, size: mebibytes(256), s3 }),

  's3-small': (s3) =>
    speed('64 KiB', { names: toS3, ...small(300), size: 65_536, connections: 16, s3 }),

  async direct(s3) {
    const results = await raceDirect(mebibytes(1024), s3)
    return [
      ...compare('1 GiB video, CPU', 's', results),
      ['bytes through the app', `${figure(results.direct[0]['%'])}%`],
    ]
  },
}

/** These run only when they are named. */
export const furtherRows = {
  'large-http': () =>
    speed("512 MiB from Node's client", {
      names: ['ours, disk', 'multer + MD5', 'formidable + MD5', 'bare hashing', 'multer'],
      ...large,
      client: httpClient,
    }),

  'large-durable': () =>
    speed('512 MiB, synced', { names: ['ours, durable disk', 'multer + MD5 + fsync'], ...large }),

  async delay() {
    const names = ['ours, disk', 'multer + MD5']
    const results = await race({ names, size: mebibytes(256), count: 4, connections: 4 })
    return [
      ...compare('four 256 MiB uploads', 'MB/s', results),
      ...compare('event-loop delay, 99th percentile', 'ms', results),
    ]
  },

  load: async () => [
    ['500 uploads of 5 MB at once', JSON.stringify(await crowd())],
    ['20,000 mixed requests', JSON.stringify(await soak())],
    ['a bad form in front of 5 GB', JSON.stringify(await refusal())],
  ],

  async linear() {
    const lines = []
    const fillings = {
      'random bytes': undefined,
      'near misses': `\r\n--${BOUNDARY.slice(0, -1)}`,
      'false boundaries': `\r\n--${BOUNDARY}x`,
      'line breaks': '\r\n',
    }
    const alone = async (name, options) =>
      (await race({ names: [name], ...options, rounds: 3 }))[name]
    for (const [title, filling] of Object.entries(fillings)) {
      const at = (size) => alone('ours, disk', { size: mebibytes(size), filling })
      lines.push(
        ...compare(`320 MiB of ${title}`, 'MB/s', { ours: await at(320), '32 MiB': await at(32) }),
      )
    }
    const withFields = (length) => {
      const signed = Object.fromEntries(Array.from({ length }, (_, at) => [`field-${at}`, 'value']))
      return alone('ours, memory', { ...small(3000), signed })
    }
    const { whole, prefix } = await raceLists([scaled(100_000), scaled(10_000)])
    return [
      ...lines,
      ...compare('90 fields', 'req/s', {
        ours: await withFields(81),
        '9 fields': await withFields(0),
      }),
      ...compare('listing 100,000 objects', 'ms', whole),
      ...compare('100 of them by prefix', 'ms', prefix),
    ]
  },

  's3-crowd': async () => [
    ['200 uploads of 26 MiB to a slow stub', JSON.stringify(await s3Crowd())],
  ],

  's3-memory': async (s3) =>
    compare('1 GiB', 'MB', await race({ names: toS3, size: mebibytes(1024), s3, ...ONCE })),
}
