import { join } from 'node:path'
import { build } from 'esbuild'
import { root } from './installing.ts'

export const clientDirectory = join(root, 'dist/esm/client')

/** Bundles a page's script for browsers, as an app's own build would. */
export async function bundle(contents) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, loader: 'ts', resolveDir: root },
    absWorkingDir: root,
    bundle: true,
    minify: true,
    format: 'esm',
    metafile: true,
    write: false,
  })
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) }
}
