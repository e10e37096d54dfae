// Assumes: Jest's stand-in for `node:module` inherits from Node's own.
// Otherwise: the `require` at hand is used, as it is outside Jest.

export interface Detected {
  readonly ext: string
  readonly mime: string
}

export interface FileTypeModule {
  readonly fileTypeFromBuffer: (bytes: Uint8Array) => Promise<Detected | undefined>
  readonly supportedMimeTypes: ReadonlySet<string>
}

let loading: Promise<FileTypeModule> | undefined

/** Loads `file-type` on first use. Of its entries, a bundler resolves only this one for `require`. */
export function loadFileType(): Promise<FileTypeModule> {
  return (loading ??= import('file-type/core').catch(requireNatively))
}

/**
 * It is an ES module. Node's own `require` takes those, but the one that Jest gives the CommonJS
 * build does not, and Jest also stands in for `node:module`.
 */
function requireNatively(error: unknown): FileTypeModule {
  if (typeof __filename === 'undefined') throw error
  const { Module } = process.getBuiltinModule('node:module')
  const native = Object.getPrototypeOf(Module) as Partial<typeof Module>
  return (native.createRequire ?? Module.createRequire)(__filename)(
    'file-type/core',
  ) as FileTypeModule
}
