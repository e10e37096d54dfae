import type { S3Error } from '../protocol/errors.js'
import { parseHeaderValue } from '../protocol/header-value.js'
import {
  activeEnding,
  activeExtensions,
  EXPORT_FORMATS,
  isActive,
  isDisguised,
  isProgram,
} from './active-content.js'
import { declaredTypes, downloadName, filenameFormats, keyFormats, type Labels } from './labels.js'
import {
  familyOf,
  formatOf,
  formatsOfExtension,
  isHabit,
  isKnownType,
  isProperName,
  isTextFormat,
  mayName,
} from './names.js'
import { hasControls, isText } from './sample.js'
import type { TypeList } from './type-list.js'

type Test = (format: string) => boolean

/** Picks the format to store one file as, from what its bytes show and what it is called. */
export class FormatChooser {
  readonly #list: TypeList
  readonly #labels: Labels
  readonly #withMagic: ReadonlySet<string>
  /** None if the client did not know. */
  readonly #declared: readonly string[]
  readonly #implied: readonly string[]
  /** Those two and the filename's. */
  readonly #named: readonly string[]

  constructor(list: TypeList, labels: Labels, withMagic: ReadonlySet<string>) {
    this.#list = list
    this.#labels = labels
    this.#withMagic = withMagic
    this.#declared = declaredTypes(labels.contentType)
      .map(formatOf)
      .filter((format) => isKnownType(format) || isActive(format) || list.names(format))
    this.#implied = keyFormats(labels.key)
    this.#named = [...this.#declared, ...this.#implied, ...filenameFormats(labels.filename)]
  }

  readonly isAllowed = (format: string): boolean =>
    this.#list.names(format) || (this.#withMagic.has(format) && this.#list.hasWildcardFor(format))

  /** Refuses labels under which no allowed format could pass. */
  checkPossible(): void {
    this.#checkLabels([...this.#list.formats, ...this.#withMagic].filter(this.isAllowed), mayName)
  }

  /** For a file whose magic numbers show `formats`, and that may be called one of `lookalikes`. */
  fromMagic(formats: readonly string[], lookalikes: readonly string[]): string {
    // An animated PNG is a PNG, and no client tells the kinds of HEIF apart.
    const kin = formats.filter((format) => /^image\/(?:apng|hei)/.test(format)).flatMap(familyOf)
    // Either kind of font may have the other's name, which counts only if its own is not allowed.
    const isSettled = formats.some((format) => format.startsWith('font/') && this.isAllowed(format))
    const named = (isSettled ? [] : lookalikes)
      .map(formatsOfExtension)
      .filter((names) => names.every((name) => this.#named.includes(name)))
    return this.fromBytes([...formats, ...kin, ...named.flat()])
  }

  /** The format that most labels name comes first. */
  byLikelihood(formats: readonly string[]): string[] {
    const votes = (format: string): number =>
      this.#named.filter((name) => name === format || isHabit(name, format)).length
    return formats.toSorted((a, b) => votes(b) - votes(a))
  }

  /**
   * Of the formats that the bytes fit, the allowed one that most labels name. `outer` is the format
   * of a media container, whatever it holds.
   */
  fromBytes(candidates: readonly string[], outer?: string): string {
    const best = this.byLikelihood(candidates).find(this.isAllowed)
    if (best !== undefined) return this.#checked(best)
    if (outer && this.passesAs(outer, candidates)) return this.#checked(outer)
    // Asked for WebM with H.264, a browser's recorder writes Matroska, and plays it as WebM.
    const isRecording = candidates.includes('video/matroska') && this.#named.includes('video/webm')
    if (isRecording && this.isAllowed('video/webm')) return this.#checked('video/webm')
    throw this.wrongBytes(candidates)
  }

  /** A video with no picture is still a video, if it is declared so or not called sound. */
  passesAs(outer: string, contents: readonly string[]): boolean {
    const [likeliest] = this.byLikelihood([outer, ...contents])
    return this.isAllowed(outer) && (likeliest === outer || this.#declared.includes(outer))
  }

  /** For a file with no magic number, which begins with `text`. */
  fromLabels(text: string): string {
    const implied = this.#implied
    const byFilename = implied.length > 0 ? [] : filenameFormats(this.#labels.filename)
    // An extension says more than a client's habit does, but it never makes plain text active.
    const isVague: Test = (name) =>
      [...implied, ...byFilename].some((format) => isHabit(name, format) && !isActive(format))
    const exact = this.#declared.filter((name) => isKnownType(name) && !isVague(name))
    const named = [...exact, ...implied, ...byFilename, ...this.#declared]
    const format = named.find((name) => this.#list.names(name) && this.#mayBegin(name, text))
    if (format === undefined) throw this.#unnamed(named)
    return this.#checked(format)
  }

  /** The Content-Type to store: the declared one if it is a proper name of `format`. */
  typeFor(format: string): string {
    const { contentType = '' } = this.#labels
    const { type, parameters } = parseHeaderValue(contentType)
    const usual = this.#list.spellingOf(format)
    const isListed = this.#list.items.includes(type) && !this.#withMagic.has(format)
    const isProper = type === usual || isListed || isProperName(type, format)
    const isAlone = declaredTypes(contentType).length === 1
    // WebM has no H.264, whatever a recorder says.
    const isTrue =
      formatOf(type) === format && !(format === 'video/webm' && /h264|avc1/i.test(contentType))
    if (isTrue && isProper && isAlone) return contentType
    const charset = parameters.get('charset') ?? ''
    return isTextFormat(format) && /^[\w-]+$/.test(charset) ? `${usual}; charset=${charset}` : usual
  }

  wrongBytes([format]: readonly string[]): S3Error {
    if (format === undefined) return this.#refusal('', "The file's bytes show no known type.")
    return this.#refusal(format, `The file's bytes are those of ${format}.`)
  }

  /** Whether a file of this format can begin with `text`, which shows no magic number. */
  #mayBegin(format: string, text: string): boolean {
    // A log may hold any bytes, and so may text in an encoding that we do not know.
    if (format === 'text/plain') return true
    if (isDisguised(text, format)) return false
    if (EXPORT_FORMATS.includes(format)) return text !== '' && isText(text)
    // Only the text form of STL has a magic number.
    if (format === 'model/stl') return hasControls(text)
    return !this.#withMagic.has(format) && (!isTextFormat(format) || isText(text))
  }

  #unnamed(named: readonly string[]): S3Error {
    const name = named.find(this.isAllowed) ?? named[0]
    if (name === undefined) {
      return this.#refusal('', "Neither the file's first bytes nor its name show a known type.")
    }
    if (this.isAllowed(name)) {
      return this.#refusal(name, `The file's first bytes are not those of ${name}.`)
    }
    const caveat = this.#list.hasWildcardFor(name)
      ? ` No wildcard matches ${name}, which has no magic number.`
      : ''
    return this.#refusal(name, `The file is called ${name}.${caveat}`)
  }

  #checked(format: string): string {
    this.#checkLabels([format], (name) => familyOf(format).includes(name))
    return format
  }

  /** Each label must be a name for one of `formats`, or for another that is allowed. */
  #checkLabels(formats: readonly string[], names: (name: string, format: string) => boolean): void {
    // Phones send a JPEG named ".HEIC", and the reverse.
    const fits: Test = (name) =>
      this.isAllowed(name) ||
      formats.some((format) => names(name, format) || (isPicture(name) && isPicture(format)))
    const declared = this.#declared.find(
      (name) => !fits(name) && !formats.some((format) => isHabit(name, format)),
    )
    if (declared) throw this.#refusal(declared, `The file is declared as ${declared}.`)
    const [implied] = this.#implied
    if (implied && !this.#implied.some(fits)) {
      throw this.#refusal(implied, `The key's extension implies ${implied}.`)
    }
    this.#checkActiveNames()
  }

  /** No name may make something run the file, unless the list allows that kind of file. */
  #checkActiveNames(): void {
    const isListed = (extension: string, test: Test = () => true): boolean =>
      this.#list.items.includes(extension) ||
      formatsOfExtension(extension).some((format) => this.isAllowed(format) && test(format))
    const { server, other } = activeExtensions(this.#labels.key)
    const inKey =
      server.find((extension) => !isListed(extension, isProgram)) ??
      other.find((extension) => !isListed(extension))
    if (inKey) throw this.#refusal('', `A file with "${inKey}" in its key could be run.`)
    const ending = activeEnding(downloadName(this.#labels))
    if (ending && !isListed(ending)) {
      throw this.#refusal('', `A file whose name ends in "${ending}" could be run.`)
    }
  }

  #refusal(format: string, reason: string): S3Error {
    const isLeftOut = this.#list.hasWildcardFor(format) && !this.isAllowed(format)
    return this.#list.refusal(format, reason, isLeftOut ? format : undefined)
  }
}

function isPicture(format: string): boolean {
  return format.startsWith('image/') && !isActive(format)
}
