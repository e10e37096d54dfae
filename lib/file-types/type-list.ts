import { stockError, type S3Error } from '../protocol/errors.js'
import { formatOf, formatsOfExtension, formatsOfType, isKnownType, isRegistered } from './names.js'

/** The kinds that have a format with a magic number. */
const WILDCARD = /^(?:application|audio|font|image|model|text|video)\/\*$/
/** Anyone may make up such a type, so no table has them all. */
const PRIVATE_TYPE = /^(?:application|audio|font|image|model|text|video)\/(?:x[-.]|vnd\.|prs\.)/

/** The `allowedTypes` option, prepared for look-ups. */
export class TypeList {
  /** In lower case. */
  readonly items: readonly string[]
  /** The wildcards, and each format that an item names by any of its types or extensions. */
  readonly formats: ReadonlySet<string>

  constructor(items: readonly string[]) {
    this.items = items.map((item) => item.toLowerCase())
    this.formats = new Set(
      this.items.flatMap((item) => (item[0] === '.' ? formatsOfItem(item) : formatsOfType(item))),
    )
  }

  /** A format's usual type, unless the list has it only under another registered one. */
  spellingOf(format: string): string {
    if (this.items.includes(format) || this.hasWildcardFor(format)) return format
    return this.items.find((item) => formatOf(item) === format && isRegistered(item)) ?? format
  }

  /** Whether an item names this very format, which no table need know. */
  names(format: string): boolean {
    return this.formats.has(format) && !format.endsWith('*')
  }

  hasWildcardFor(type: string): boolean {
    return this.formats.has(type.replace(/\/.*/, '/*'))
  }

  /** Warns of each item that names no format, which is most likely a typing mistake. */
  warnOfUnknownItems(owner: string): void {
    for (const item of this.items.filter((item) => !canMatch(item))) {
      process.emitWarning(
        `${owner}: "allowedTypes" has "${item}", which names no known file type and so matches no ordinary file.`,
        { code: 'S3_POST_UNKNOWN_TYPE' },
      )
    }
  }

  /** `type` is what the file was taken for, and `exception` a type that its wildcard leaves out. */
  refusal(type: string, reason: string, exception?: string): S3Error {
    const wildcard = exception?.replace(/\/.*/, '/*')
    const shown = this.items.map((item) =>
      item === wildcard ? `${item} except ${exception}` : item,
    )
    return stockError('InvalidArgument', {
      message: 'The type of the file is not allowed.',
      reason: 'wrong-type',
      hint: `${reason} Allowed: ${shown.join(', ')}.`,
      details: {
        ArgumentName: 'Content-Type',
        ArgumentValue: type,
        AllowedTypes: this.items.join(', '),
      },
    })
  }
}

/** Of `.tar.gz`, the last part counts. */
function formatsOfItem(extension: string): readonly string[] {
  return formatsOfExtension(extension.slice(extension.lastIndexOf('.')))
}

function canMatch(item: string): boolean {
  if (item[0] === '.') return formatsOfItem(item).length > 0
  return isRegistered(item) || isKnownType(item) || WILDCARD.test(item) || PRIVATE_TYPE.test(item)
}
