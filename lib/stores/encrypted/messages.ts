// The SDK writes messages. But it reads frames only in order from the first, so it cannot seek. It
// unwraps the data key and authenticates the header; the frames, plain AES-GCM, are decrypted here.

import { createDecipheriv, createSecretKey, hkdfSync, type KeyObject } from 'node:crypto'
import { buildDecrypt, type MessageHeader } from '@aws-crypto/decrypt-node'
import { buildEncrypt } from '@aws-crypto/encrypt-node'
import type { ByteRange } from '../store.js'
import { ByteReader } from './byte-reader.js'
import {
  FRAME_BYTES,
  framesBefore,
  KEY_BYTES,
  locateFrames,
  messageIdOf,
  readFrame,
  readHeader,
  SUITE_ID,
  TAG_BYTES,
  type Frame,
} from './message-format.js'
import { slice, transform, type Chunks } from './streams.js'

type Encryptor = ReturnType<typeof buildEncrypt>

/** The SDK's `KeyringNode`, which none of the peer packages exports by name. */
export type Keyring = Extract<Parameters<Encryptor['encryptStream']>[0], { onEncrypt: unknown }>

export type Context = Readonly<Record<string, string>>

/** How one Encryption SDK message is made and opened. */
export interface Layer {
  readonly keyring: Keyring
  readonly context: Context
}

/** Gives a range of some bytes. A range that runs past their end is cut there. */
export type FetchRange = (range: ByteRange) => Promise<Chunks>

interface MessageKey {
  readonly messageId: Buffer
  readonly key: KeyObject
}

type Material = Awaited<ReturnType<Keyring['onDecrypt']>>

const KEY_LABEL = Buffer.from([SUITE_ID >> 8, SUITE_ID & 0xff, ...Buffer.from('DERIVEKEY')])

export async function* encrypt(plain: Chunks, { keyring, context }: Layer): AsyncGenerator<Buffer> {
  const options = { suiteId: SUITE_ID, frameLength: FRAME_BYTES, encryptionContext: context }
  yield* transform(plain, buildEncrypt().encryptStream(keyring, options))
}

/** Gives each frame once it is authenticated, and none if the message has another context. */
export async function* decrypt(message: Chunks, layer: Layer): AsyncGenerator<Buffer> {
  const reader = new ByteReader(message)
  yield* decryptFrames(reader, await openHeader(await readHeader(reader), layer), 1)
}

/** Reads a message's header. The result reads its plain text, from only the frames it needs. */
export async function decryptRanges(
  readMessage: FetchRange,
  layer: Layer,
  maxHeaderBytes: number,
): Promise<FetchRange> {
  const start = await readMessage({ start: 0, end: maxHeaderBytes - 1 })
  const header = await readHeader(new ByteReader(start))
  const key = await openHeader(header, layer)
  return async (range) => {
    const reader = new ByteReader(await readMessage(locateFrames(header.length, range)))
    const skipped = framesBefore(range.start)
    const offset = skipped * FRAME_BYTES
    const plain = decryptFrames(reader, key, skipped + 1)
    return slice(plain, { start: range.start - offset, end: range.end - offset })
  }
}

async function openHeader(header: Buffer, { keyring, context }: Layer): Promise<MessageKey> {
  let material: Material | undefined
  const onDecrypt: Keyring['onDecrypt'] = async (...args) =>
    (material = await keyring.onDecrypt(...args))
  // The SDK takes only an instance of its own keyring class.
  const watched = Object.create(keyring, { onDecrypt: { value: onDecrypt } }) as Keyring
  try {
    const { encryptionContext } = await new Promise<MessageHeader>((resolve, reject) => {
      const stream = buildDecrypt().decryptUnsignedMessageStream(watched)
      stream.once('MessageHeader', resolve).on('error', reject).write(header)
    })
    const matches = Object.entries(context).every(
      ([name, text]) => encryptionContext[name] === text,
    )
    if (!material || !matches)
      throw new Error('The message was written for another object or upload')
    const messageId = Buffer.from(messageIdOf(header))
    const dataKey = material.getUnencryptedDataKey() as KeyObject | Uint8Array
    const derived = new Uint8Array(hkdfSync('sha512', dataKey, messageId, KEY_LABEL, KEY_BYTES))
    const key = createSecretKey(derived)
    derived.fill(0)
    return { messageId, key }
  } finally {
    material?.zeroUnencryptedDataKey()
  }
}

async function* decryptFrames(
  reader: ByteReader,
  key: MessageKey,
  first: number,
): AsyncGenerator<Buffer> {
  for (let sequence = first; ; sequence++) {
    const frame = await readFrame(reader, sequence)
    const plain = decryptFrame(frame, key)
    if (plain.length > 0) yield plain
    if (frame.isFinal) return
  }
}

/** The tag covers the frame's message, number and length, and whether it is the final one. */
function decryptFrame(frame: Frame, { messageId, key }: MessageKey): Buffer {
  const label = Buffer.from(`AWSKMSEncryptionClient ${frame.isFinal ? 'Final Frame' : 'Frame'}`)
  const numbers = Buffer.alloc(12)
  numbers.writeUInt32BE(frame.sequence)
  numbers.writeBigUInt64BE(BigInt(frame.cipherText.length), 4)
  const decipher = createDecipheriv('aes-256-gcm', key, frame.iv, { authTagLength: TAG_BYTES })
  decipher.setAAD(Buffer.concat([messageId, label, numbers])).setAuthTag(frame.tag)
  const plain = decipher.update(frame.cipherText)
  decipher.final()
  return plain
}
