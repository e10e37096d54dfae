import { sep } from 'node:path'
import { checkBucketName } from '../../protocol/object/names.js'
import { isPlainName, sha256, toSafeName } from './names.js'

/** No bucket name begins with a dot, so no key can reach this folder. */
const OWN_FOLDER = '.s3-post'

/** Where a file is. */
export interface Location {
  /** The file's path below the directory: the bucket, then one name for each segment of the key. */
  readonly names: readonly string[]
  readonly path: string
  readonly folder: string
}

/** Where one key's file and records are. */
export interface Place extends Location {
  /** Names the key in the store's own files. */
  readonly id: string
  /** Where another program would have put a key with `< > : " | ? *`. Read, but never written. */
  readonly unescaped?: Location
}

export class Layout {
  readonly directory: string
  readonly own: string
  readonly staging: string
  readonly records: string

  constructor(directory: string) {
    this.directory = directory
    this.own = directory + sep + OWN_FOLDER
    this.staging = this.own + sep + 'staging'
    this.records = this.own + sep + 'records'
  }

  place(bucket: string, key: string): Place {
    checkBucketName(bucket)
    // Such text would become U+FFFD on the way to the disk, and merge with other keys.
    if (!key.isWellFormed()) throw new TypeError('diskStore: the key is not well-formed Unicode')
    const segments = key.split('/')
    const names = segments.map(toSafeName)
    const hasUnescaped = names.some((name) => name.startsWith('%')) && segments.every(isPlainName)
    return {
      ...this.#locate(bucket, names),
      id: sha256(`${bucket}/${key}`),
      unescaped: hasUnescaped ? this.#locate(bucket, segments) : undefined,
    }
  }

  /** The folders from the file's own up to its bucket's. */
  foldersOf({ names }: Location): string[] {
    return names.slice(1).map((_, up) => [this.directory, ...names.slice(0, -1 - up)].join(sep))
  }

  recordFolder(id: string): string {
    return this.records + sep + id.slice(0, 2)
  }

  /** `stamp` names the one file that the record describes. */
  record(id: string, stamp: string): string {
    return `${this.recordFolder(id)}${sep}${id}.${stamp}.json`
  }

  staged(name: string): string {
    return this.staging + sep + name
  }

  #locate(bucket: string, inBucket: string[]): Location {
    const names = [toSafeName(bucket), ...inBucket]
    const path = this.directory + sep + names.join(sep)
    return { names, path, folder: path.slice(0, path.lastIndexOf(sep)) }
  }
}
