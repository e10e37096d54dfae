export interface Detected {
  readonly ext: string
  readonly mime: string
}

interface FileTypeModule {
  readonly fileTypeFromBuffer: (bytes: Uint8Array) => Promise<Detected | undefined>
  readonly supportedMimeTypes: ReadonlySet<string>
}

let loading: Promise<FileTypeModule> | undefined

/** Loads `file-type` on first use. */
export function loadFileType(): Promise<FileTypeModule> {
  return (loading ??= import('file-type'))
}
