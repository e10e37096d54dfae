import { parseXml, XmlElement } from '@rgrove/parse-xml'
import { isRecord } from '../options.js'

/** The elements of an error document. */
export interface ErrorDocument {
  readonly [element: string]: string | undefined
  readonly Code: string
  readonly Message: string
}

/** The error document in a response, XML or JSON. Throws if the response holds none. */
export function readError(response: { status: number; text?: string }): ErrorDocument {
  const text = response.text ?? ''
  let document: unknown
  if (text.startsWith('{')) document = JSON.parse(text)
  if (text.startsWith('<?xml')) {
    const elements = parseXml(text).root?.children.filter((child) => child instanceof XmlElement)
    document = Object.fromEntries(elements?.map(({ name, text }) => [name, text]) ?? [])
  }
  if (isRecord(document) && typeof document.Code === 'string') return document as ErrorDocument
  throw new Error(`readError: the response (status ${response.status}) is not an S3 error`)
}
