import { unsupportedEncryption } from '../../protocol/object/encryption-fields.js'
import type { Encryption } from '../../protocol/object/object.js'
import type { Write } from './object-input.js'
import { describeWrite, type WriteOutput } from './object-output.js'

/** Whether the service has yet to be seen to apply the encryption that this object needs. */
export function isUnconfirmed({ target, object }: Write): boolean {
  const method = requiredMethod(object.encryption)
  return method !== undefined && !target.service.encrypts.has(method)
}

/** Throws unless one of the service's answers confirms the KMS or customer key that was asked for. */
export function checkEncrypted({ target, object }: Write, ...outputs: WriteOutput[]): void {
  const method = requiredMethod(object.encryption)
  if (!method) return
  if (outputs.some((output) => describeWrite(output, undefined).encryption?.method === method)) {
    target.service.encrypts.add(method)
    return
  }
  target.service.encrypts.delete(method)
  const ignored = method === 'customerKey' ? 'customer keys' : method
  throw unsupportedEncryption(method, `The storage service ignores ${ignored}.`)
}

/** R2 and others encrypt everything and never say so, so AES256 is not held to this. */
function requiredMethod(encryption: Encryption | undefined): Encryption['method'] | undefined {
  return encryption?.method === 'AES256' ? undefined : encryption?.method
}

const warnedOf = new Set<string>()

export function warnUnconfirmed(method: string): void {
  if (warnedOf.has(method)) return
  warnedOf.add(method)
  process.emitWarning(
    `The S3 service accepted ${method} encryption but did not confirm it. It may be storing plain text.`,
    { code: 'S3_POST_ENCRYPTION_UNCONFIRMED' },
  )
}
