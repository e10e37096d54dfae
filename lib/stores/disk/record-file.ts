import * as fs from 'node:fs'
import { promisify } from 'node:util'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { ifPresent } from './files.js'

const readFile = promisify(fs.readFile)

/** What is kept about one upload. It is written before the upload's file is published. */
export interface StoredRecord {
  readonly object: ObjectInfo
  /** The name of the staged file. While that exists, the upload may still be published. */
  readonly staged: string
}

/** Empty for a record that is gone. */
export async function readRecordText(file: string): Promise<string> {
  return (await ifPresent(readFile(file, 'utf8'))) ?? ''
}

/** Undefined for a record that is empty, that a crash cut short, or that is no record at all. */
export function parseRecord(text: string): StoredRecord | undefined {
  try {
    const { object, staged } = JSON.parse(text) as StoredRecord
    const texts: unknown[] = [staged, object.bucket, object.key, object.md5, object.acl]
    if (texts.some((value) => typeof value !== 'string')) return undefined
    return { staged, object: { ...object, lastModified: new Date(object.lastModified) } }
  } catch {
    return undefined
  }
}

export async function readRecord(file: string): Promise<StoredRecord | undefined> {
  return parseRecord(await readRecordText(file))
}
