import type { ByteSink } from '../sample.js'

/** Reads a file as it passes, to find which format its container holds. */
export interface ContainerReader extends ByteSink {
  /** What the file may be called, best first. Set once that is known, and at the end at the latest. */
  readonly formats: readonly string[] | undefined
}

/** A kind of file whose first bytes fit several formats. */
export interface Container {
  /** All that it may turn out to be, the safest guess first. */
  readonly formats: readonly string[]
  read(): ContainerReader
}
