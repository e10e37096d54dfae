import { createHash, randomUUID } from 'node:crypto'
import { readlinkSync } from 'node:fs'
import { lstat, readdir } from 'node:fs/promises'
import { hostname } from 'node:os'
import { hasCode, ifPresent, unlink } from './files.js'
import type { Layout } from './layout.js'
import { readRecord, stampAt, type Records } from './records.js'

/** When its process cannot be asked, a staged file counts as live until it has lain this long. */
const STALE_AFTER = 24 * 60 * 60 * 1000

let machine: string | undefined

/** Names the set of processes whose ids mean the same to us: one host, or one container on it. */
function thisMachine(): string {
  if (machine !== undefined) return machine
  let namespace = ''
  try {
    namespace = readlinkSync('/proc/self/ns/pid')
  } catch {
    // Only Linux has them.
  }
  return (machine = createHash('sha256')
    .update(hostname() + namespace)
    .digest('hex')
    .slice(0, 16))
}

/** Says whose file it is and for which key, so that a sweep needs nothing else. */
export function newStagedName(id: string): string {
  return `${thisMachine()}.${process.pid}.${id}.${randomUUID()}`
}

/** Removes what crashed processes left behind, and nothing of a live upload. */
export async function sweep(layout: Layout, records: Records): Promise<void> {
  for (const name of (await ifPresent(readdir(layout.staging))) ?? []) {
    const [owner, pid, id = ''] = name.split('.')
    const path = layout.staged(name)
    const dead = owner === thisMachine() && !isRunning(Number(pid))
    if (!dead && !(await isStale(path))) continue
    if (/^[\da-f]{64}$/.test(id)) await sweepRecords(layout, records, id, name)
    await ifPresent(unlink(path))
  }
}

async function sweepRecords(
  layout: Layout,
  records: Records,
  id: string,
  staged: string,
): Promise<void> {
  const [any] = await records.list(id)
  if (any) await records.prune(layout.place(any.object.bucket, any.object.key), staged)
  // A record that was cut short cannot say whose it is, but its name has the staged file's stamp.
  const stamp = await stampAt(layout.staged(staged))
  const own = stamp && layout.record(id, stamp)
  if (own && !(await readRecord(own))) await ifPresent(unlink(own))
}

function isRunning(pid: number): boolean {
  try {
    // Signal 0 only asks.
    return process.kill(pid, 0)
  } catch (error) {
    return !hasCode(error, 'ESRCH')
  }
}

async function isStale(path: string): Promise<boolean> {
  const stats = await ifPresent(lstat(path))
  return stats !== undefined && Date.now() - stats.ctimeMs > STALE_AFTER
}
