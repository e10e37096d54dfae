import { invalidArgument } from '../../protocol/errors.js'
import { ENCRYPTION_FIELDS } from '../../protocol/object/encryption-fields.js'
import type { Encryption } from '../../protocol/object/object.js'
import type { ObjectName } from '../store.js'
import type { Keyrings, ObjectKey } from './keyrings.js'
import type { Context, Layer } from './messages.js'

/** Changes whenever an older release could no longer read what is written. */
export const FORMAT = '1'

const OWN_PREFIX = 'express-s3-post:'
const RESERVED_PREFIXES = [OWN_PREFIX, 'aws-crypto-']

/** What decides how one upload's bytes are encrypted. */
export interface LayerSettings extends ObjectName {
  /** Random. Ties the bytes to their record, so they cannot be swapped for another upload's. */
  readonly upload: string
  readonly encryption: Encryption
}

export function isKms({ method }: Encryption): boolean {
  return method === 'aws:kms' || method === 'aws:kms:dsse'
}

export function recordLayer(name: ObjectName, { keyring }: ObjectKey): Layer {
  return { keyring, context: ownContext(name, 'record') }
}

/** The layers around an object's bytes, the innermost first. */
export async function dataLayers(
  keyrings: Keyrings,
  key: ObjectKey,
  settings: LayerSettings,
): Promise<Layer[]> {
  const { encryption } = settings
  const contextOf = (part: string): Context => ({
    ...ownContext(settings, part),
    [`${OWN_PREFIX}upload`]: settings.upload,
  })
  if (!isKms(encryption)) return [{ keyring: key.keyring, context: contextOf('data') }]

  const context = { ...checkFormContext(encryption.context ?? {}), ...contextOf('data') }
  const first = { keyring: await keyrings.kms(encryption), context: inByteOrder(context) }
  if (encryption.method === 'aws:kms') return [first]
  return [first, { keyring: key.keyring, context: contextOf('second-layer') }]
}

function ownContext({ bucket, key }: ObjectName, part: string): Context {
  return {
    [`${OWN_PREFIX}format`]: FORMAT,
    [`${OWN_PREFIX}part`]: part,
    [`${OWN_PREFIX}bucket`]: bucket,
    [`${OWN_PREFIX}key`]: key,
  }
}

function checkFormContext(context: Context): Context {
  const refuse = (hint: string): never => {
    const message = `The header '${ENCRYPTION_FIELDS.context}' holds an entry that is not allowed`
    throw invalidArgument(ENCRYPTION_FIELDS.method, undefined, message, hint)
  }
  for (const [name, value] of Object.entries(context)) {
    const reserved = RESERVED_PREFIXES.find((prefix) => name.startsWith(prefix))
    if (reserved) refuse(`Names that begin with "${reserved}" are reserved.`)
    // Such text would be stored as U+FFFD, and then never match.
    if (!name.isWellFormed() || !value.isWellFormed()) refuse('It is not well-formed Unicode.')
  }
  return context
}

/** Sorts as the SDK does on reading. A keyring that sorts by locale could otherwise disagree. */
function inByteOrder(context: Context): Context {
  return Object.fromEntries(
    Object.entries(context).sort(([one], [other]) => Buffer.from(one).compare(Buffer.from(other))),
  )
}
