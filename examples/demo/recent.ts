import { buffer } from 'node:stream/consumers'
import type { ManagedStore, ObjectInfo, Store } from 'express-s3-post'
import { fileTypeFromBuffer } from 'file-type'
import { BUCKET } from './form.ts'

const LISTED_FILES = 24
const SAMPLE_SIZE = 4100
const PREVIEWED = /^image\/(?:a?png|jpeg|gif|webp|avif)$/

export interface ListedFile extends ObjectInfo {
  isPicture: boolean
}

export interface RecentFiles {
  /** Newest first. */
  files: ListedFile[]
  /** How many more there are. */
  older: number
}

/** It reads the whole list; an app with many files would ask its database. */
export async function recentFiles(store: ManagedStore): Promise<RecentFiles> {
  const entries = []
  for await (const entry of store.list(BUCKET)) entries.push(entry)
  entries.sort((a, b) => b.lastModified.getTime() - a.lastModified.getTime())

  const files = entries.slice(0, LISTED_FILES).map(async ({ key }) => {
    const object = await store.head(BUCKET, key)
    return object ? [{ ...object, isPicture: await isPicture(store, object) }] : []
  })
  const older = Math.max(entries.length - LISTED_FILES, 0)
  return { files: (await Promise.all(files)).flat(), older }
}

/** The type is the client's word, so the first bytes must agree. */
async function isPicture(store: Store, { key, size, contentType }: ObjectInfo): Promise<boolean> {
  if (size === 0 || !PREVIEWED.test(contentType)) return false
  const range = { start: 0, end: Math.min(size, SAMPLE_SIZE) - 1 }
  const sample = await store.get(BUCKET, key, { range })
  const found = sample && (await fileTypeFromBuffer(await buffer(sample.body)))
  return PREVIEWED.test(found?.mime ?? '')
}
