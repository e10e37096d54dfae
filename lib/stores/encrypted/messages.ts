import { buildDecrypt, type MessageHeader } from '@aws-crypto/decrypt-node'
import { buildEncrypt } from '@aws-crypto/encrypt-node'
import { FRAME_BYTES, splitMessage, SUITE_ID } from './message-format.js'
import { pump, type Chunks } from './streams.js'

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
  yield* pump(plain, buildEncrypt().encryptStream(keyring, options))
}

/** Gives each frame once it is authenticated, and none if the message has another context. */
export async function* decrypt(
  message: Chunks,
  { keyring, context }: Layer,
): AsyncGenerator<Buffer> {
  const stream = buildDecrypt().decryptUnsignedMessageStream(keyring)
  stream.once('MessageHeader', ({ encryptionContext }: MessageHeader) => {
    if (Object.entries(context).every(([name, value]) => encryptionContext[name] === value)) return
    stream.emit('error', new Error('The message was written for another object or upload'))
  })
  yield* pump(splitMessage(message), stream)
}
