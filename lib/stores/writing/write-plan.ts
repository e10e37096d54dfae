import type { Readable } from 'node:stream'
import type { Sample } from '../../file-types/sample.js'
import type { NewObject, ObjectInfo } from '../../protocol/object/object.js'
import type { SizeRange } from '../../protocol/policy/conditions.js'
import type { PutBody } from '../byte-stream.js'
import type { CommitResult, StagedObject } from '../store.js'

/** What a `transform` gives: the bytes to store, and their type if it is another. */
export interface Transformed {
  readonly body: PutBody
  readonly contentType?: string
}

export interface Signalled {
  readonly signal: AbortSignal
}

/** Decides whether staged bytes become the object. */
export interface Committer<Result> {
  /** Refuses what it can before a byte is read. True if the commit will need no staged bytes. */
  admit?(): Promise<boolean>
  commit(staged: StagedObject, result: CommitResult, options: Signalled): Promise<Result>
  /** Gives back what `admit` took, when nothing was stored. */
  release?(): Promise<void>
}

/** What to store, and what its bytes must pass. Each function refuses by throwing. */
export interface WritePlan<Result = ObjectInfo> {
  readonly object: NewObject
  readonly committer: Committer<Result>
  readonly size?: SizeRange
  /** Hex. */
  readonly contentMd5?: string
  readonly chooseType?: (sample: Sample) => Promise<string>
  readonly onProgress?: (bytes: number) => unknown
  readonly inspect?: (stream: Readable) => unknown
  readonly transform?: (stream: Readable) => Promise<Transformed>
  /** Whether nobody else holds the source's chunks, so that the store may free them. */
  readonly areChunksUnshared?: () => boolean
}
