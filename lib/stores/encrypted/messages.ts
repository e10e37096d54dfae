import { buildEncrypt } from '@aws-crypto/encrypt-node'
import { FRAME_BYTES, SUITE_ID } from './message-format.js'
import { transform, type Chunks } from './streams.js'

type Encryptor = ReturnType<typeof buildEncrypt>

/** The SDK's `KeyringNode`, which none of the peer packages exports by name. */
export type Keyring = Extract<Parameters<Encryptor['encryptStream']>[0], { onEncrypt: unknown }>

export type Context = Readonly<Record<string, string>>

/** How one Encryption SDK message is made and opened. */
export interface Layer {
  readonly keyring: Keyring
  readonly context: Context
}

export async function* encrypt(plain: Chunks, { keyring, context }: Layer): AsyncGenerator<Buffer> {
  const options = { suiteId: SUITE_ID, frameLength: FRAME_BYTES, encryptionContext: context }
  yield* transform(plain, buildEncrypt().encryptStream(keyring, options))
}
