import { parseXml, XmlElement } from '@rgrove/parse-xml'
import { S3Error, stockError } from '../errors.js'

const MAX_TAGS = 10
const MAX_KEY_LENGTH = 128
const MAX_VALUE_LENGTH = 256
const TAG_CHARACTERS = /^[\p{L}\p{M}\p{N}\p{Z}+=._:/@-]*$/u
const LIMITS_HINT = `A key has 1 to ${MAX_KEY_LENGTH} characters and a value up to ${MAX_VALUE_LENGTH}: letters, digits, spaces and + - = . _ : / @`

/** Reads the `tagging` field. Like S3, it finds no tags under any root but `Tagging`. */
export function parseTagging(xml: string): Record<string, string> {
  const root = parseRoot(xml)
  if (root.name !== 'Tagging') return {}
  const tags = childrenOf(onlyChild(root, 'TagSet', 1)).map(readTag)
  if (tags.length > MAX_TAGS) {
    throw stockError('BadRequest', { message: `Object tags cannot be greater than ${MAX_TAGS}` })
  }
  const repeated = tags.find(([key], index) => tags.findIndex(([other]) => other === key) < index)
  if (repeated) {
    throw invalidTag('Cannot provide multiple Tags with the same key', { TagKey: repeated[0] })
  }
  return Object.fromEntries(tags)
}

function parseRoot(xml: string): XmlElement {
  if (xml.includes('\0')) throw malformed('The tagging is not UTF-8. Save it as UTF-8, not UTF-16.')
  try {
    // `trim` also drops a byte-order mark. Nesting that exhausts the stack is caught as well.
    const { root } = parseXml(xml.trim())
    if (root) return root
  } catch {
    // Refused below.
  }
  throw malformed('The "tagging" field is not XML.')
}

function readTag(tag: XmlElement): [string, string] {
  if (tag.name !== 'Tag') throw malformed('<TagSet> may hold only <Tag> elements.')
  const [key = '', value = ''] = ['Key', 'Value'].map((name) => {
    const element = onlyChild(tag, name, 2)
    if (childrenOf(element).length > 0) throw malformed(`<${name}> may hold only text.`)
    return element.text
  })
  if (key === '' || key.length > MAX_KEY_LENGTH || !TAG_CHARACTERS.test(key)) {
    throw invalidTag('The TagKey you have provided is invalid', { TagKey: key }, LIMITS_HINT)
  }
  if (key.startsWith('aws:')) {
    throw invalidTag('Your TagKey cannot be prefixed with aws:', { TagKey: key })
  }
  if (value.length > MAX_VALUE_LENGTH || !TAG_CHARACTERS.test(value)) {
    throw invalidTag(
      'The TagValue you have provided is invalid',
      { TagKey: key, TagValue: value },
      LIMITS_HINT,
    )
  }
  return [key, value]
}

function childrenOf(element: XmlElement): XmlElement[] {
  return element.children.filter((child) => child instanceof XmlElement)
}

/** The child called `name`, in a parent that must have `siblings` children in all. */
function onlyChild(parent: XmlElement, name: string, siblings: number): XmlElement {
  const children = childrenOf(parent)
  const child = children.find((candidate) => candidate.name === name)
  if (child && children.length === siblings) return child
  throw malformed('Write <Tagging><TagSet><Tag><Key/><Value/></Tag></TagSet></Tagging>.')
}

function malformed(hint: string): S3Error {
  return new S3Error('MalformedXML', { hint })
}

function invalidTag(message: string, details: Record<string, string>, hint?: string): S3Error {
  return stockError('InvalidTag', { message, details, hint })
}
