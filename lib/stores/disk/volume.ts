import { mkdir, readdir, readFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { S3Error } from '../../protocol/errors.js'
import { exists, ifPresent, rename, syncFolder, writeSmallFile } from './files.js'
import { Layout, OWN_FOLDER, type Place } from './layout.js'
import { Records } from './records.js'
import { newStagedName, sweep } from './sweep.js'

const FORMAT_VERSION = '1'
const SWEEP_EVERY = 60 * 60 * 1000

/** A store's directory: its format, its upkeep, and how its file system compares names. */
export class Volume {
  readonly layout: Layout
  readonly records: Records
  readonly durable: boolean
  #opened: Promise<void> | undefined
  #prepared: Promise<void> | undefined
  #sweptAt = 0
  #foldsNames = false

  constructor(directory: string, durable: boolean) {
    this.layout = new Layout(directory)
    this.records = new Records(this.layout)
    this.durable = durable
  }

  /** Checks the format and sweeps. It makes nothing, so a read-only directory can be served. */
  openForReading(): Promise<void> {
    return (this.#opened ??= this.#open().catch(this.#retryLater))
  }

  openForWriting(): Promise<void> {
    if (this.#prepared && Date.now() - this.#sweptAt > SWEEP_EVERY) void this.#sweep()
    return (this.#prepared ??= this.#prepare().catch(this.#retryLater))
  }

  /** Makes the next call look at the directory afresh, as after it was deleted. */
  forget(): void {
    this.#opened = this.#prepared = undefined
  }

  /** Whether the file system takes this path for another that differs in case or Unicode form. */
  async merges({ names }: Place): Promise<boolean> {
    if (!this.#foldsNames) return false
    let folder = this.layout.directory
    for (const name of names) {
      if (!(await exists(join(folder, name)))) return false
      if (!(await ifPresent(readdir(folder)))?.includes(name)) return true
      folder = join(folder, name)
    }
    return false
  }

  async refuseMerging(place: Place): Promise<void> {
    if (!(await this.merges(place))) return
    throw new S3Error('KeyConflict', {
      hint: 'This disk cannot tell the key from an existing one that differs in letter case or Unicode form.',
    })
  }

  async #open(): Promise<void> {
    await this.#readFormat()
    await this.#sweep()
  }

  async #prepare(): Promise<void> {
    const { layout, durable } = this
    await this.openForReading()
    const firstMade = await mkdir(layout.staging, { recursive: true })
    if (await this.#readFormat()) return
    const draft = layout.staged(newStagedName('format'))
    await writeSmallFile(draft, `${FORMAT_VERSION}\n`, durable)
    await mkdir(join(layout.own, 'records'), { recursive: true })
    await rename(draft, join(layout.own, 'format'))
    await this.#readFormat()
    if (!durable) return
    const top = dirname(firstMade ?? layout.own)
    for (let folder = layout.staging; folder.length > top.length;) {
      await syncFolder((folder = dirname(folder)))
    }
  }

  /** False for a directory that no store has written to. */
  async #readFormat(): Promise<boolean> {
    const { own, directory } = this.layout
    const version = (await ifPresent(readFile(join(own, 'format'), 'utf8')))?.trim()
    // Without `durable`, a power cut can leave the file empty.
    if (version && version !== FORMAT_VERSION) {
      throw new Error(`diskStore: the directory has format ${version}; upgrade express-s3-post`)
    }
    // Even the case-sensitive volumes of macOS merge the Unicode forms.
    this.#foldsNames =
      process.platform !== 'linux' || (await exists(join(directory, OWN_FOLDER.toUpperCase())))
    return Boolean(version)
  }

  /** Leftovers only take space, so a failed sweep stops nothing. */
  async #sweep(): Promise<void> {
    this.#sweptAt = Date.now()
    await sweep(this.layout, this.records).catch(() => undefined)
  }

  readonly #retryLater = (error: unknown): never => {
    this.forget()
    throw error
  }
}
