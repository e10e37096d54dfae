import type { IncomingMessage } from 'node:http'
import { types } from 'node:util'
import { FILENAME_VARIABLE, isSecret } from '../protocol/fields.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import { setRequestBody } from '../request/request-body.js'
import { stateOf } from '../request/upload-state.js'
import { inLowerCase, type GivenFields } from './form-fields.js'
import { STEP } from './options.js'

/** The signed field that carries the JSON below from the request for a form to its upload. */
const ROUTE_FIELD = 'x-upload-route'
/** The form holds it twice, once in base64, and all of a form must fit in 20 KB. */
const MAX_CONTEXT_BYTES = 4096

interface RouteData {
  readonly filename: string
  readonly context?: unknown
  /** By lower-case name, each value that its own field holds only a stand-in for. */
  readonly exact?: Readonly<Record<string, string>>
}

/**
 * Gives the key and the fields to sign. A value would not arrive as signed if it held `${filename}`,
 * which is expanded, or a line break, which browsers rewrite. So such a value travels in the JSON.
 */
export function packFields(
  key: string,
  fields: GivenFields,
  data: Omit<RouteData, 'exact'>,
): { key: string; fields: Record<string, string> } {
  const changed = [...inLowerCase({ ...fields, key })].filter(
    ([name, value]) => standIn(value) !== value && !isSecret(name),
  )
  const json = toJson({
    ...data,
    exact: changed.length > 0 ? Object.fromEntries(changed) : undefined,
  })
  const packed = Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [name, standIn(value)]),
  )
  return { key: standIn(key), fields: { ...packed, [ROUTE_FIELD]: json } }
}

/** Of the same length, so that it meets the same limits. */
function standIn(value: string): string {
  return value.replaceAll(FILENAME_VARIABLE, '__filename_').replace(/[\r\n]/g, ' ')
}

/** Puts the file's name and the exact values back, once the form has passed its policy. */
export function unpackFields(req: IncomingMessage): undefined {
  const state = stateOf(req, STEP)
  const form = state.need('form', STEP)
  const checked = state.need('checked', STEP)
  const { filename, exact } = readRouteData(req)
  const key = exact?.key ?? form.key
  state.progress.form = { ...form, key, filename }
  if (!exact) return
  const fields = new Map([...checked.fields, ...Object.entries(exact)])
  const object = readObjectFields(form.bucket, key, fields)
  state.progress.checked = { ...checked, fields, object }
  setRequestBody(req, state)
}

export function readRouteData(req: IncomingMessage): RouteData {
  const { fields } = stateOf(req, STEP).need('checked', STEP)
  return JSON.parse(fields.get(ROUTE_FIELD) ?? '') as RouteData
}

function toJson(data: RouteData): string {
  const json = JSON.stringify(data, refuseLosses).replaceAll('${', '\\u0024{')
  const size = Buffer.byteLength(JSON.stringify(data.context ?? null))
  if (size <= MAX_CONTEXT_BYTES) return json
  throw new TypeError(`uploadRoute: "context" is over ${MAX_CONTEXT_BYTES} bytes of JSON`)
}

/** JSON would silently turn these into something that their types do not say. */
function refuseLosses(_name: string, value: unknown): unknown {
  const lost =
    typeof value === 'number' ? !Number.isFinite(value) : types.isMap(value) || types.isSet(value)
  if (!lost) return value
  throw new TypeError('uploadRoute: "context" must be JSON, with no Map, Set, NaN or Infinity')
}
