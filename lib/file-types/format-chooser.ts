import type { S3Error } from '../protocol/errors.js'
import { parseHeaderValue } from '../protocol/header-value.js'
import { activeExtensions, isDisguised } from './active-content.js'
import { declaredFormats, filenameFormats, keyFormats, type Labels } from './labels.js'
import {
  extensionOf,
  familyOf,
  formatOf,
  formatsOfExtension,
  isHabit,
  isTextFormat,
  lookalikesOf,
  mayName,
  registeredTypeOf,
} from './names.js'
import { isText } from './text.js'
import type { TypeList } from './type-list.js'

type Test = (format: string) => boolean

/** Picks the format to store one file as, where its labels need not be spelt as the list is. */
export class FormatChooser {
  readonly #list: TypeList
  readonly #labels: Labels
  readonly #withMagic: ReadonlySet<string>
  readonly #declared: readonly string[]
  readonly #implied: readonly string[]
  /** Those two and the filename's. */
  readonly #named: readonly string[]

  constructor(list: TypeList, labels: Labels, withMagic: ReadonlySet<string>) {
    this.#list = list
    this.#labels = labels
    this.#withMagic = withMagic
    this.#declared = declaredFormats(labels.contentType)
    this.#implied = keyFormats(labels.key)
    this.#named = [...this.#declared, ...this.#implied, ...filenameFormats(labels.filename)]
  }

  readonly isAllowed = (format: string): boolean =>
    this.#list.formats.has(format) ||
    (this.#withMagic.has(format) && this.#list.hasWildcardFor(format))

  /** Refuses a label that is a name for no allowed format. */
  checkPossible(): void {
    const allowed = [...this.#list.formats, ...this.#withMagic].filter(this.isAllowed)
    const fits = (name: string): boolean => allowed.some((format) => mayName(name, format))
    // A literal match knows an extension by `mime-db` alone, and ignores any other.
    const registered = registeredTypeOf(extensionOf(this.#labels.key))
    this.#checkNames(
      (name) => fits(name) || allowed.some((format) => isHabit(name, format)),
      (name) => !registered || fits(formatOf(registered)) || fits(name),
    )
  }

  /** For a file whose magic number shows `format`. */
  fromMagic(format: string): string {
    // An animated PNG is a PNG, and no client tells the kinds of HEIF apart.
    if (format === 'image/apng') return this.fromBytes(familyOf(format))
    if (format.startsWith('image/hei')) return this.fromBytes([format, ...familyOf(format)])
    const lookalikes = lookalikesOf(format).filter((other) => this.#named.includes(other))
    return this.fromBytes([format, ...lookalikes])
  }

  /** The format that most labels name comes first. */
  byLikelihood(formats: readonly string[]): string[] {
    const votes = (format: string): number =>
      this.#named.filter((name) => name === format || isHabit(name, format)).length
    return formats.toSorted((a, b) => votes(b) - votes(a))
  }

  /** Of the formats that the bytes fit, the allowed one that most labels name. */
  fromBytes(candidates: readonly string[]): string {
    const best = this.byLikelihood(candidates).find(this.isAllowed)
    if (best !== undefined) return this.#checkLabels(best)
    // Asked for WebM with H.264, a browser's recorder writes Matroska, and plays it as WebM.
    const isRecording = candidates.includes('video/matroska') && this.#named.includes('video/webm')
    if (isRecording && this.isAllowed('video/webm')) return this.#checkLabels('video/webm')
    throw this.wrongBytes(candidates)
  }

  /** For a file with no magic number, which begins with `text`. */
  fromLabels(text: string): string {
    const byFilename = this.#implied.length > 0 ? [] : filenameFormats(this.#labels.filename)
    // text/plain is also what clients call any text that they do not know.
    const specific = this.#declared.filter((format) => format !== 'text/plain')
    const named = [...this.#implied, ...specific, ...byFilename, ...this.#declared]
    // Only the text form of STL has a magic number.
    const needsMagic: Test = (name) =>
      this.#withMagic.has(name) && (name !== 'model/stl' || isText(text))
    const format = named.find((name) => this.#list.formats.has(name) && !needsMagic(name))
    if (format === undefined) throw this.#unnamed(named[0])
    if (isDisguised(text, format) || (isTextFormat(format) && !isText(text))) {
      throw this.#list.refusal(format, `The file's first bytes are not those of ${format}.`)
    }
    return this.#checkLabels(format)
  }

  /** The Content-Type to store. Of the declared parameters, only a text's charset still holds. */
  typeFor(format: string): string {
    const type = this.#list.spellingOf(format)
    const charset = parseHeaderValue(this.#labels.contentType ?? '').parameters.get('charset') ?? ''
    return isTextFormat(format) && /^[\w-]+$/.test(charset) ? `${type}; charset=${charset}` : type
  }

  wrongBytes([format]: readonly string[]): S3Error {
    if (format === undefined) return this.#list.refusal('', "The file's bytes show no known type.")
    return this.#list.refusal(format, `The file's bytes are those of ${format}.`)
  }

  #unnamed(name: string | undefined): S3Error {
    const list = this.#list
    if (name === undefined) {
      return list.refusal('', "Neither the file's first bytes nor its name show a known type.")
    }
    if (this.#withMagic.has(name) && this.isAllowed(name)) {
      return list.refusal(name, `The file's first bytes are not those of ${name}.`)
    }
    const caveat = list.hasWildcardFor(name)
      ? ` No wildcard matches ${name}, which has no magic number.`
      : ''
    return list.refusal(name, `The file is called ${name}.${caveat}`)
  }

  #checkNames(canDeclare: Test, canImply: Test): void {
    const declared = this.#declared.find((name) => !canDeclare(name))
    if (declared) throw this.#list.refusal(declared, `${declared} is declared.`)
    const [implied] = this.#implied
    if (implied && !this.#implied.some(canImply)) {
      throw this.#list.refusal(implied, `The key's extension implies ${implied}.`)
    }
  }

  /** Each label must be a name for this format, or for another that is allowed. */
  #checkLabels(format: string): string {
    const list = this.#list
    const fits = (name: string): boolean => familyOf(format).includes(name) || this.isAllowed(name)
    this.#checkNames((name) => fits(name) || isHabit(name, format), fits)
    const { server, other } = activeExtensions(this.#labels.key)
    const active =
      server.find((extension) => !list.items.includes(extension)) ??
      other.find((extension) => !formatsOfExtension(extension).includes(format))
    if (active) throw list.refusal(format, `A file with "${active}" in its key could be run.`)
    return format
  }
}
