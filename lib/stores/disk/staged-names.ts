import { createHash, randomUUID } from 'node:crypto'
import { readFileSync, readlinkSync } from 'node:fs'
import { hostname } from 'node:os'
import { hasCode } from './files.js'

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
export function newStagedName(id: string): string {
  const { machine, start } = thisProcess()
  return `${machine}.${process.pid}.${id}.${randomUUID()}${start && `.${start}`}`
}

export function keyIdIn(stagedName: string): string | undefined {
  return /^[^.]*\.[^.]*\.([\da-f]{64})\./.exec(stagedName)?.[1]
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
