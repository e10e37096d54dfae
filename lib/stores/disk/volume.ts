import { mkdir, readFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import type { Lifecycle } from '../lifecycle.js'
import { ignoresCase, isSpelledOtherwise, PROBE } from './case-collisions.js'
import { DISK_FULL, hasCode, ifPresent, isOnLocalVolume, rename, writeSmallFile } from './files.js'
import { syncFolder } from './folders.js'
import { Layout, type Location } from './layout.js'
import { newStagedName, thisProcess } from './staged-names.js'
import { Records } from './records.js'
import { Sweeper } from './sweep.js'

const FORMAT_VERSION = '1'

/** A store's directory: its format, its upkeep, and how its file system compares names. */
export class Volume {
  readonly layout: Layout
  readonly records: Records
  readonly sweeper: Sweeper
  readonly durable: boolean
  readonly lifecycle: Lifecycle
  #opened: Promise<void> | undefined
  #prepared: Promise<void> | undefined
  #formatted = false
  #mayIgnoreCase = true
  #isLocal = false

  constructor(directory: string, durable: boolean, lifecycle: Lifecycle) {
    this.layout = new Layout(directory)
    this.records = new Records(this.layout)
    this.sweeper = new Sweeper(this.layout, this.records, durable)
    this.durable = durable
    this.lifecycle = lifecycle
    // Now, since it cannot be read once descriptors have run out.
    thisProcess()
  }

  /** False once the volume is known to keep apart names that differ in case or Unicode form. */
  get mayIgnoreCase(): boolean {
    return this.#mayIgnoreCase
  }

  get isLocal(): boolean {
    return this.#isLocal
  }

  /** Checks the format and sweeps. It makes nothing, so a read-only directory can be served. */
  async openForReading(): Promise<void> {
    // Another process may have begun to write since the last look.
    if (this.#opened && !this.#formatted) await this.#readFormat()
    await (this.#opened ??= this.#open().catch(this.#resetAndThrow))
  }

  openForWriting(): Promise<void> {
    if (this.#prepared && this.#formatted && this.sweeper.due) void this.sweeper.sweep()
    return (this.#prepared ??= this.#prepare().catch(this.#resetAndThrow))
  }

  /** A disk that is too full to be prepared must still let files go. */
  async openForRemoving(): Promise<void> {
    await this.openForWriting().catch((error: unknown) => {
      if (!hasCode(error, ...DISK_FULL)) throw error
    })
  }

  /** After an error that says the directory is gone, the next call looks at it afresh. */
  resetIfGone(error: unknown): void {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) this.#reset()
  }

  /** Whether the file system takes this path for another that differs in case or Unicode form. */
  async collides({ names }: Pick<Location, 'names'>): Promise<boolean> {
    return this.#mayIgnoreCase && isSpelledOtherwise(this.layout.directory, names)
  }

  async #open(): Promise<void> {
    await this.#readFormat()
    await this.sweeper.sweep()
  }

  async #prepare(): Promise<void> {
    const { layout } = this
    await this.openForReading()
    const firstMade = await mkdir(layout.staging, { recursive: true })
    // The directory may have been deleted since its format was read.
    if (firstMade && this.#formatted) await this.#readFormat()
    if (!this.#formatted) await this.#withScratch('format', (path) => this.#writeFormat(path))
    this.#mayIgnoreCase = await this.#withScratch(PROBE, ignoresCase)
    this.#isLocal = await isOnLocalVolume(layout.staging)
    if (!this.durable) return
    // Also when another process made them: it may not have got as far as its own sync.
    await mkdir(layout.records, { recursive: true })
    const top = Math.min(dirname(firstMade ?? layout.own).length, layout.directory.length)
    for (let folder = layout.staging; folder.length > top && folder !== dirname(folder);) {
      await syncFolder((folder = dirname(folder)))
    }
  }

  async #readFormat(): Promise<void> {
    const version = (await ifPresent(readFile(join(this.layout.own, 'format'), 'utf8')))?.trim()
    // Without `durable`, a power cut can leave the file empty.
    if (version && version !== FORMAT_VERSION) {
      throw new Error(`diskStore: the directory has format ${version}; upgrade express-s3-post`)
    }
    this.#formatted = Boolean(version)
  }

  async #writeFormat(draft: string): Promise<void> {
    await writeSmallFile(draft, `${FORMAT_VERSION}\n`, this)
    await rename(draft, join(this.layout.own, 'format'))
    this.#formatted = true
  }

  async #withScratch<Value>(label: string, use: (path: string) => Promise<Value>): Promise<Value> {
    const name = newStagedName(label)
    try {
      return await use(this.layout.staged(name))
    } finally {
      await this.sweeper.release(name)
    }
  }

  #reset(): void {
    this.#opened = this.#prepared = undefined
  }

  readonly #resetAndThrow = (error: unknown): never => {
    this.#reset()
    throw error
  }
}
