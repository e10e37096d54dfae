import { createHash } from 'node:crypto'
import { sep } from 'node:path'
import { checkBucketName } from '../../protocol/object/names.js'

/** No bucket name begins with a dot, so no key can reach this folder. */
const OWN_FOLDER = '.s3-post'

const MAX_NAME_BYTES = 255
const UNSAFE_NAME =
  /^$|^%|[\p{Cc}<>:"\\|?*]|[. ]$|^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)/iu

/** Where one key's file and records are. */
export interface Place {
  /** The file's path below the directory: the bucket, then one name for each segment of the key. */
  readonly names: readonly string[]
  readonly path: string
  readonly folder: string
  /** Names the key in the store's own files. */
  readonly id: string
}

export class Layout {
  readonly directory: string
  readonly own: string
  readonly staging: string

  constructor(directory: string) {
    this.directory = directory
    this.own = directory + sep + OWN_FOLDER
    this.staging = this.own + sep + 'staging'
  }

  place(bucket: string, key: string): Place {
    checkBucketName(bucket)
    // Such text would become U+FFFD on the way to the disk, and merge with other keys.
    if (!key.isWellFormed()) throw new TypeError('diskStore: the key is not well-formed Unicode')
    const names = [bucket, ...key.split('/')].map(toSafeName)
    const folder = [this.directory, ...names.slice(0, -1)].join(sep)
    const id = sha256(`${bucket}/${key}`)
    return { names, folder, path: [this.directory, ...names].join(sep), id }
  }

  /** The folders from the file's own up to its bucket's. */
  foldersOf({ names }: Place): string[] {
    return names.slice(1).map((_, up) => [this.directory, ...names.slice(0, -1 - up)].join(sep))
  }

  recordFolder(id: string): string {
    return this.own + sep + 'records' + sep + id.slice(0, 2)
  }

  /** `stamp` names the one file that the record describes. */
  record(id: string, stamp: string): string {
    return `${this.recordFolder(id)}${sep}${id}.${stamp}.json`
  }

  staged(name: string): string {
    return this.staging + sep + name
  }
}

/** One to one: a safe name stays, and every other gets a `%` before it, which no safe name has. */
function toSafeName(segment: string): string {
  const name = UNSAFE_NAME.test(segment)
    ? `%${segment.replace(/[\p{Cc}<>:"\\|?*%]|[. ]$/gu, toPercentBytes)}`
    : segment
  return Buffer.byteLength(name) > MAX_NAME_BYTES ? `%%-${sha256(segment)}` : name
}

function toPercentBytes(character: string): string {
  return Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&')
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex')
}
