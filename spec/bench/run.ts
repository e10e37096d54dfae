// Usage: npm run bench [-- row...]. docs/benchmark.md has the method and the settings.
import { cpus } from 'node:os'
import { bucket } from './contenders.ts'
import { ROUNDS } from './race.ts'
import { tables, toMarkdown } from './report.ts'
import { furtherRows, rows, SCALE } from './rows.ts'

async function startS3() {
  const { S3 } = await import('@aws-sdk/client-s3')
  const { startCeph } = await import('../integration/ceph.ts')
  const { stop, ...settings } = await startCeph()
  const client = new S3({ ...settings, forcePathStyle: true })
  s3 = { settings, client, stop: () => (client.destroy(), stop()) }
  await client.createBucket({ Bucket: bucket })
}

const all = { ...rows, ...furtherRows }
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(rows)
const unknown = chosen.find((name) => !Object.hasOwn(all, name))
if (unknown) throw new Error(`No row "${unknown}". Choose from: ${Object.keys(all).join(', ')}`)

let s3
const lines = []
// Ceph's daemons are detached, and would outlive Ctrl-C.
process.once('SIGINT', () => Promise.resolve(s3?.stop()).finally(() => process.exit(130)))

for (const name of chosen) {
  const started = performance.now()
  try {
    if (all[name].length > 0 && !s3) await startS3()
    for (const [index, [work, ...cells]] of (await all[name](s3)).entries()) {
      const label = index === 0 || work ? [`\`${name}\``, work].filter(Boolean).join(': ') : ''
      lines.push([label, ...cells])
      console.error(toMarkdown(lines.at(-1)))
    }
  } catch (error) {
    console.error(`${name} failed:`, error)
    process.exitCode = 1
  }
  console.error(`${name} took ${Math.round((performance.now() - started) / 1000)} s`)
}
await s3?.stop()

const { BENCH_PACKAGE = 'This build' } = process.env
const machine = `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`
console.log(`\n${BENCH_PACKAGE}, ${ROUNDS} rounds, ${machine}.`)
if (SCALE !== 1) console.log(`Sizes and counts are ${SCALE} of those named: only a trial.`)
console.log(`\n${await tables(lines)}`)
