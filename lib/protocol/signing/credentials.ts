import { aFunction, either, listOf } from '../../options.js'
import { someCredentials, type Credentials } from './signature.js'

export type LookUp<Req> = (
  accessKeyId: string,
  req: Req,
) => Credentials | undefined | Promise<Credentials | undefined>

/** The `credentials` option of whatever verifies a signature. */
export type CredentialsSource<Req> = Credentials | readonly Credentials[] | LookUp<Req>

export const aCredentialsSource = either(
  someCredentials,
  { ...listOf(someCredentials), expects: 'a list of those' },
  aFunction,
)

export function toLookUp<Req>(owner: string, source: CredentialsSource<Req>): LookUp<Req> {
  if (typeof source === 'function') {
    return async (accessKeyId, req) => {
      const found = (await source(accessKeyId, req)) ?? undefined
      if (found && !someCredentials.accepts(found)) {
        throw new TypeError(`The "credentials" function must give ${someCredentials.expects}`)
      }
      return found?.accessKeyId === accessKeyId ? found : undefined
    }
  }
  const list = [source].flat()
  const byId = new Map(list.map((credentials) => [credentials.accessKeyId, credentials]))
  if (byId.size < list.length) throw new TypeError(`${owner}: an accessKeyId is repeated`)
  return (accessKeyId) => byId.get(accessKeyId)
}
