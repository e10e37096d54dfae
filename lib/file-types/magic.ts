import type { FileTypeModule } from '../runtime/load-file-type.js'
import { CONTAINED_FORMATS } from './containers/index.js'
import { formatOf } from './names.js'

let formats: ReadonlySet<string> | undefined

/** The formats that a file's bytes can prove. XML's declaration proves no dialect, so it is none. */
export function formatsWithMagic({ supportedMimeTypes }: FileTypeModule): ReadonlySet<string> {
  return (formats ??= new Set(
    [...supportedMimeTypes, ...CONTAINED_FORMATS]
      .map((type) => formatOf(type.toLowerCase()))
      .filter((format) => format !== 'application/xml'),
  ))
}
