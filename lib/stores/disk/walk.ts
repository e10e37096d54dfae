import { opendir, realpath } from 'node:fs/promises'
import { dirname, sep } from 'node:path'
import { compareKeys } from '../store.js'
import { ifPresent } from './files.js'
import { isFolder } from './folders.js'
import { KeyHeap } from './key-heap.js'
import type { Layout } from './layout.js'
import { fromSafeName, isHashedName } from './names.js'
import type { RecordIndex } from './record-index.js'

/** How many names of a folder are handled in one turn of the event loop. */
const NAMES_PER_READ = 512

export interface WalkOptions {
  readonly prefix: string
  readonly after: string
  /** Says which keys and folders to pass over. */
  readonly isHidden?: (key: string) => boolean
  /** Hears of what cannot be read, which is then skipped. Without it, the walk fails. */
  readonly onFault?: (error: unknown) => void
}

export interface WalkedKey {
  readonly key: string
  /** A symbolic link below the prefix's folder leads to it. */
  readonly isBehindLink: boolean
}

/** A key or, with `paths`, the start of some keys. Escaped and unescaped folders are read as one. */
interface Entry extends WalkedKey {
  readonly paths: string[]
}

/** Gives the keys that the names of a bucket's files spell, once each and in S3's order. */
export function walkKeys(
  { layout, index }: { layout: Layout; index: RecordIndex },
  bucket: string,
  { prefix, after, isHidden, onFault }: WalkOptions,
): AsyncIterable<WalkedKey> {
  async function* walk(folder: Entry): AsyncGenerator<WalkedKey> {
    const entries = new KeyHeap<Entry>()
    for (const path of folder.paths) await readFolder(folder, path, entries).catch(onFault)
    for (let entry; (entry = entries.pop());) {
      while (entries.first?.key === entry.key) entry = merge(entry, entries.pop())
      if (entry.paths.length === 0) yield entry
      else yield* walk(entry)
    }
  }

  async function readFolder(parent: Entry, at: string, entries: KeyHeap<Entry>): Promise<void> {
    const folder = await ifPresent(opendir(at, { bufferSize: NAMES_PER_READ }))
    for await (const found of folder ?? []) {
      const path = at + sep + found.name
      const segment = isHashedName(found.name)
        ? await index.segmentOf(path)
        : fromSafeName(found.name)
      if (segment === undefined || !(parent.key + segment).startsWith(prefix)) continue
      const isLink = found.isSymbolicLink()
      const hasKeys = isLink ? await leadsOnward(layout, path) : found.isDirectory()
      if (!hasKeys && !found.isFile()) continue
      // With its slash, a folder sorts where its keys do: `a-b` comes before `a/b`.
      const key = parent.key + segment + (hasKeys ? '/' : '')
      const isWanted = compareKeys(key, after) > 0 || (hasKeys && after.startsWith(key))
      if (!isWanted || isHidden?.(key)) continue
      entries.push({
        key,
        paths: hasKeys ? [path] : [],
        isBehindLink: parent.isBehindLink || isLink,
      })
    }
  }

  const key = prefix.slice(0, prefix.lastIndexOf('/') + 1)
  const { folder, unescaped } = layout.place(bucket, `${key}any`)
  return walk({
    key,
    paths: unescaped ? [folder, unescaped.folder] : [folder],
    isBehindLink: false,
  })
}

function merge(one: Entry, other = one): Entry {
  const paths = [...new Set([...one.paths, ...other.paths])]
  return { key: one.key, paths, isBehindLink: one.isBehindLink || other.isBehindLink }
}

/** Whether a symbolic link leads to a folder, and not back to one that the link is inside. */
async function leadsOnward(layout: Layout, link: string): Promise<boolean> {
  const target = (await isFolder(link)) && (await ifPresent(realpath(link)))
  if (!target) return false
  const inside = target.endsWith(sep) ? target : target + sep
  for (let folder = link; folder.length > layout.directory.length;) {
    const real = await ifPresent(realpath((folder = dirname(folder))))
    if (real === undefined || (real + sep).startsWith(inside)) return false
  }
  return true
}
