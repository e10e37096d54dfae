import { createHash, randomUUID } from 'node:crypto'
import { readFileSync, readlinkSync } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { hostname } from 'node:os'
import { hasCode, ifPresent } from './files.js'
import type { Layout } from './layout.js'

/** A marker, a reservation, or the copy that a `replace` will commit. An upload has no kind. */
export type Kind = 'change' | 'rewrite' | 'replace' | `remove_${string}`

interface Owner {
  /** Names the set of processes whose ids mean the same: one host, or one container on it. */
  readonly machine: string
  /** When this process began, in clock ticks. Only Linux says. */
  readonly start: string
}

let owner: Owner | undefined

export function thisProcess(): Owner {
  if (owner) return owner
  const namespace = fromProc(() => readlinkSync('/proc/self/ns/pid'))
  const status = fromProc(() => readFileSync('/proc/self/stat', 'latin1'))
  const machine = createHash('sha256').update(hostname() + namespace)
  // The 22nd field. The second, in parentheses, may hold spaces.
  const start = status.slice(status.lastIndexOf(')')).split(' ')[20] ?? ''
  return (owner = { machine: machine.digest('hex').slice(0, 16), start })
}

/** Says whose file it is and for which key, so that a sweep needs nothing else. */
export function newStagedName(id: string, kind?: Kind): string {
  const { machine, start } = thisProcess()
  const unique = kind ? `${kind}_${randomUUID()}` : randomUUID()
  return `${machine}.${process.pid}.${id}.${unique}${start && `.${start}`}`
}

export function keyIdIn(stagedName: string): string | undefined {
  return /^[^.]*\.[^.]*\.([\da-f]{64})\./.exec(stagedName)?.[1]
}

export function kindOf(stagedName: string): string | undefined {
  return /\.(change|rewrite|replace|remove)_/.exec(stagedName)?.[1]
}

/** The stamp of the file that a remove reservation is meant for. */
export function stampIn(stagedName: string): string | undefined {
  return /\.remove_([^_]+)_/.exec(stagedName)?.[1]
}

/** The uploads, markers and reservations that any process has for one key. */
export async function stagedNamesOf(layout: Layout, id: string): Promise<string[]> {
  const names = (await ifPresent(readdir(layout.staging))) ?? []
  return names.filter((name) => name.includes(id))
}

/** True only when it is certain. */
export function ownerHasEnded(stagedName: string): boolean {
  const [machine, pid, , , start] = stagedName.split('.')
  const self = thisProcess()
  if (machine !== self.machine) return false
  // A container that restarts gives its server the same id again.
  if (Number(pid) === process.pid) return Boolean(start && self.start && start !== self.start)
  try {
    // Signal 0 only asks.
    return !process.kill(Number(pid), 0)
  } catch (error) {
    return hasCode(error, 'ESRCH')
  }
}

function fromProc(read: () => string): string {
  try {
    return read()
  } catch {
    return ''
  }
}
