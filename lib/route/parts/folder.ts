// Where an upload's parts wait. The names and the JSON are a format: see docs/reference/parts.md.

import { randomUUID } from 'node:crypto'
import type { Readable } from 'node:stream'
import { json } from 'node:stream/consumers'
import { hasAppMessage, missingPart, S3Error, stockError } from '../../protocol/errors.js'
import { PARTS_FOLDER } from '../../protocol/object/names.js'
import type { Encryption, NewObject } from '../../protocol/object/object.js'
import { toByteStream } from '../../stores/byte-stream.js'
import { hasMultipartUploads, type StoredPart } from '../../stores/direct-access.js'
import type { ListableStore } from '../../stores/managed-store.js'
import { blameStore, storeFault } from '../../stores/store-errors.js'
import type { ObjectName, Store } from '../../stores/store.js'
import { CommitRule } from '../../stores/writing/commit-rule.js'
import { ObjectWrite } from '../../stores/writing/object-write.js'
import type { Ticket } from './ticket.js'

/** How an upload ended. */
export type Marker =
  | { readonly outcome: 'completed' | 'cancelled' }
  | { readonly outcome: 'refused'; readonly refusal: StoredRefusal }

type StoredRefusal = Pick<
  S3Error,
  'code' | 'message' | 'status' | 'reason' | 'hint' | 'details'
> & {
  readonly showMessage: boolean
}

/** What a join may have left open on S3, if its process was killed. */
interface JoinNote extends ObjectName {
  /** In milliseconds since 1970. */
  readonly time: number
}

interface PartState {
  readonly part: number
  readonly hasArrived: boolean
}

const MARKER = 'end'
const NOTE_PREFIX = 'join-'
const DELETES_AT_ONCE = 16

export class PartsFolder {
  readonly count: number
  readonly #store: ListableStore
  readonly #ticket: Ticket
  readonly #prefix: string
  readonly #encryption: Encryption | undefined

  /** All in it is encrypted as the object will be. */
  constructor(store: ListableStore, ticket: Ticket, encryption: Encryption | undefined) {
    this.count = Math.ceil(ticket.grant.size.max / ticket.partSize)
    this.#store = store
    this.#ticket = ticket
    this.#prefix = `${PARTS_FOLDER}${String(ticket.expires).padStart(10, '0')}-${ticket.grant.id}/`
    this.#encryption = encryption
  }

  /** Parts count from 1. */
  part(number: number): StoredPart {
    const { partSize, partsBucket: bucket, grant } = this.#ticket
    const size = Math.min(partSize, grant.size.max - (number - 1) * partSize)
    return { bucket, key: this.#prefix + String(number).padStart(5, '0'), size }
  }

  /** Private, and of a type that no browser shows. */
  newObject(key: string): NewObject {
    const blank = { contentType: 'application/octet-stream', metadata: {}, tags: {}, checksums: {} }
    return { ...blank, bucket: this.#ticket.partsBucket, key, encryption: this.#encryption }
  }

  /** Says in order, from `from` on, whether each part is there with its right size. */
  survey(from: number): AsyncGenerator<PartState> {
    // A call to S3 is dear and its listing can start at any key. A disk reads its whole folder for that.
    return hasMultipartUploads(this.#store) ? this.#surveyByListing(from) : this.#surveyEach(from)
  }

  async *#surveyEach(from: number): AsyncGenerator<PartState> {
    for (let part = from; part <= this.count; part++) {
      const { bucket, key, size } = this.part(part)
      const found = await blameStore(this.#store.head(bucket, key))
      yield { part, hasArrived: found?.size === size }
    }
  }

  async *#surveyByListing(from: number): AsyncGenerator<PartState> {
    let part = from
    const options = { prefix: this.#prefix, after: this.part(from - 1).key }
    try {
      for await (const { key, size } of this.#store.list(this.#ticket.partsBucket, options)) {
        const listed = partNumberOf(key)
        if (listed === undefined || listed > this.count) break
        while (part < listed) yield { part: part++, hasArrived: false }
        yield { part: part++, hasArrived: size === this.part(listed).size }
      }
    } catch (error) {
      throw storeFault(error)
    }
    while (part <= this.count) yield { part: part++, hasArrived: false }
  }

  /** With `length`, only the part's start. */
  async open(number: number, length?: number): Promise<Readable> {
    const { bucket, key, size } = this.part(number)
    const range = length === undefined ? undefined : { start: 0, end: Math.min(length, size) - 1 }
    const found = await blameStore(this.#store.get(bucket, key, { range }))
    if (found?.size === size) return found.body
    found?.body.destroy()
    throw missingPart(number)
  }

  async removeParts(): Promise<void> {
    const bucket = this.#ticket.partsBucket
    const entries = this.#store.list(bucket, { prefix: this.#prefix })
    await removeAll(this.#store, bucket, entries, (key) => partNumberOf(key) !== undefined)
  }

  readMarker(): Promise<Marker | undefined> {
    return readMarkerBeside(this.#store, this.part(1))
  }

  /** Only a completion replaces an earlier marker. False if one stays. */
  async mark(marker: Marker): Promise<boolean> {
    const overwrite = marker.outcome === 'completed' || !this.#store.supports.has('ifAbsent')
    try {
      await this.#write(MARKER, marker, overwrite)
      return true
    } catch (error) {
      if (error instanceof S3Error && error.code === 'PreconditionFailed') return false
      throw error
    }
  }

  /** Gives the function that removes the note again. */
  async noteJoin(): Promise<() => Promise<void>> {
    const { grant, partsBucket } = this.#ticket
    const name = NOTE_PREFIX + randomUUID()
    await this.#write(name, { bucket: grant.bucket, key: grant.key, time: Date.now() }, true)
    return () => this.#store.delete(partsBucket, this.#prefix + name)
  }

  async #write(name: string, content: Marker | JoinNote, overwrite: boolean): Promise<void> {
    const object = this.newObject(this.#prefix + name)
    const committer = new CommitRule(this.#store, object, { overwrite })
    const body = toByteStream('uploadRoute', JSON.stringify(content))
    await blameStore(new ObjectWrite(this.#store).run(body, { object, committer }))
  }
}

/** What a key in the parts folder says of its upload. `expires` is in milliseconds. */
export function uploadOfKey(key: string): { expires: number; id: string } | undefined {
  const [, seconds, id] = /^(\d{10})-([\da-f]{32})\//.exec(key.slice(PARTS_FOLDER.length)) ?? []
  return id === undefined ? undefined : { expires: Number(seconds) * 1000, id }
}

function partNumberOf(key: string): number | undefined {
  return /\/\d{5}$/.test(key) ? Number(key.slice(-5)) : undefined
}

export function readMarkerBeside(store: Store, part: ObjectName): Promise<Marker | undefined> {
  return readJson(store, part.bucket, part.key.replace(/[^/]*$/, MARKER))
}

/** Undefined if the key is no note's. */
export async function readJoinNote(
  store: Store,
  { bucket, key }: ObjectName,
): Promise<JoinNote | undefined> {
  return key.includes(`/${NOTE_PREFIX}`) ? readJson(store, bucket, key) : undefined
}

async function readJson<Content>(
  store: Store,
  bucket: string,
  key: string,
): Promise<Content | undefined> {
  const found = await blameStore(store.get(bucket, key))
  return found && ((await blameStore(json(found.body))) as Content)
}

/** Deletes the entries that `isDue` picks, a few at once. */
export async function removeAll(
  store: Store,
  bucket: string,
  entries: AsyncIterable<{ key: string }>,
  isDue: (key: string) => boolean | Promise<boolean>,
): Promise<void> {
  const due: string[] = []
  const removeDue = (): Promise<unknown> =>
    Promise.all(due.splice(0).map((key) => store.delete(bucket, key)))
  for await (const { key } of entries) {
    if ((await isDue(key)) && due.push(key) === DELETES_AT_ONCE) await removeDue()
  }
  await removeDue()
}

export function markerFor(refusal: S3Error): Marker {
  const { code, message, status, reason, hint, details } = refusal
  const showMessage = hasAppMessage(refusal)
  return {
    outcome: 'refused',
    refusal: { code, message, status, reason, hint, details, showMessage },
  }
}

/** The answer to any more work on an upload that has ended. */
export function refusalFor(marker: Marker): S3Error {
  if (marker.outcome !== 'refused') {
    return new S3Error('NoSuchUpload', { hint: `The upload has been ${marker.outcome}.` })
  }
  const { code, showMessage, ...options } = marker.refusal
  return showMessage ? new S3Error(code, options) : stockError(code, options)
}
