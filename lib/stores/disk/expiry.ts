import type { ObjectName } from '../store.js'
import { removeIfUnchanged } from './if-unchanged.js'
import { listFiles } from './list.js'
import { findObject } from './reading.js'
import type { Volume } from './volume.js'

const MAX_SWEEP_INTERVAL = 60 * 60 * 1000

/** Removes expired objects now and then, also while the process is idle. It never fails. */
export class ExpirySweeper {
  readonly #volume: Volume
  #timer: NodeJS.Timeout | undefined
  #dueAt = 0

  constructor(volume: Volume) {
    this.#volume = volume
  }

  /** Writes call this too, since a host may freeze a process and its timers between requests. */
  sweepIfDue(): void {
    if (Date.now() >= this.#dueAt) void this.#sweep()
  }

  async #sweep(): Promise<void> {
    const { rules } = this.#volume.lifecycle
    this.#dueAt = Infinity
    if (!rules[0]) return
    clearTimeout(this.#timer)
    for (const { bucket, prefix } of rules) await this.#sweepPrefix(bucket, prefix).catch(ignore)
    const interval = Math.min(rules[0].expiresIn * 1000, MAX_SWEEP_INTERVAL)
    this.#dueAt = Date.now() + interval
    this.#timer = setTimeout(() => void this.#sweep(), interval)
    // Fake timers may give a number.
    if (typeof this.#timer === 'object') this.#timer.unref()
  }

  async #sweepPrefix(bucket: string, prefix: string): Promise<void> {
    const volume = this.#volume
    // What cannot be read or removed must not stop the rest. The next sweep tries it again.
    for await (const file of listFiles(volume, bucket, { prefix, after: '', onFault: ignore })) {
      // A link may lead to files that belong to other keys, or to no key at all.
      if (file.isBehindLink && !file.hasRecord) continue
      if (!volume.lifecycle.isExpired({ bucket, ...file })) continue
      await removeIfUnchanged(volume, file).catch(ignore)
    }
  }
}

/** True if the key had an expired object. */
export async function removeIfExpired(volume: Volume, name: ObjectName): Promise<boolean> {
  const { bucket, key } = name
  if (!volume.lifecycle.ruleFor(bucket, key)) return false
  const found = await findObject(volume, { bucket, key })
  if (!found || !volume.lifecycle.isExpired(found.object)) return false
  await removeIfUnchanged(volume, found)
  return true
}

/** An expired `a` must not block `a/b`, nor the other way round. True if there was any such object. */
export async function removeExpiredInTheWay(volume: Volume, name: ObjectName): Promise<boolean> {
  const { bucket, key } = name
  if (!volume.lifecycle.rules.some((rule) => rule.bucket === bucket)) return false
  for (const { index } of key.matchAll(/\//g)) {
    if (await removeIfExpired(volume, { bucket, key: key.slice(0, index) })) return true
  }
  let removed = false
  for await (const file of listFiles(volume, bucket, { prefix: `${key}/`, after: '' })) {
    if (!file.hasRecord || !volume.lifecycle.isExpired({ bucket, ...file })) return false
    await removeIfUnchanged(volume, file)
    removed = true
  }
  return removed
}

function ignore(): void {}
