import * as fs from 'node:fs'
import { statfs } from 'node:fs/promises'
import { promisify } from 'node:util'
import { MessageChannel } from 'node:worker_threads'

// Plain descriptors: a FileHandle costs a small upload more than its system calls do.
export const open = promisify(fs.open)
export const close = promisify(fs.close)
export const fsync = promisify(fs.fsync)
export const link = promisify(fs.link)
export const lstat = promisify(fs.lstat)
export const rename = promisify(fs.rename)
export const unlink = promisify(fs.unlink)

/** Not `promisify`, which gives an object on Node and a number on Deno. */
function writev(fd: number, buffers: Buffer[]): Promise<number> {
  return new Promise((resolve, reject) => {
    fs.writev(fd, buffers, (error, bytes) => (error ? reject(error) : resolve(bytes)))
  })
}

/** Gives the part of `buffer` that was filled. */
export function read(fd: number, buffer: Buffer, position: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    fs.read(fd, buffer, 0, buffer.length, position, (error, bytes) =>
      error ? reject(error) : resolve(buffer.subarray(0, bytes)),
    )
  })
}

/** Up to this size, a file is read in one piece and closed at once. */
export const SMALL_BYTES = 64 * 1024
export const NOT_THERE = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP']
export const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS']
export const DISK_FULL = ['ENOSPC', 'EDQUOT']

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '')
}

/** Gives undefined in place of an error that says the path is not there. */
export async function ifPresent<Value>(work: Promise<Value>): Promise<Value | undefined> {
  try {
    return await work
  } catch (error) {
    if (hasCode(error, ...NOT_THERE)) return undefined
    throw error
  }
}

export async function exists(path: string): Promise<boolean> {
  return (await ifPresent(lstat(path))) !== undefined
}

/** A nearly full disk writes part of a batch and reports no error until the next call. */
export async function writeAll(fd: number, buffers: Buffer[], size: number): Promise<void> {
  const bytesWritten = await writev(fd, buffers)
  if (bytesWritten === size) return
  if (bytesWritten === 0) throw new Error('The disk took no bytes')
  await writeAll(fd, [Buffer.concat(buffers).subarray(bytesWritten)], size - bytesWritten)
}

export interface WriteMode {
  readonly durable?: boolean
  /** The volume is on this machine, so closing a new file sends nothing anywhere. */
  readonly isLocal?: boolean
}

/** Linux's numbers for ext4, XFS, Btrfs, tmpfs and overlayfs. */
const LOCAL_TYPES = [0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630]

export async function isOnLocalVolume(path: string): Promise<boolean> {
  try {
    return process.platform === 'linux' && LOCAL_TYPES.includes((await statfs(path)).type)
  } catch {
    return false
  }
}

/**
 * Closes at once where that costs less than a trip to the thread pool. It does not for a large
 * file, whose blocks are freed now if it was deleted, nor where the close is sent over a network.
 */
export async function closeFile(fd: number, size: number, isLocal = false): Promise<void> {
  if (isLocal && size <= SMALL_BYTES) fs.closeSync(fd)
  else await close(fd)
}

export async function writeSmallFile(
  path: string,
  text: string,
  { durable, isLocal }: WriteMode = {},
): Promise<void> {
  const bytes = Buffer.from(text)
  const fd = await open(path, 'w')
  try {
    if (bytes.length > 0) await writeAll(fd, [bytes], bytes.length)
    if (durable) await fsync(fd)
  } finally {
    await closeFile(fd, bytes.length, isLocal)
  }
}

// Every supported runtime has it, but TypeScript's library for ES2023 does not.
declare const Atomics: {
  waitAsync(cell: Int32Array, index: number, value: number, timeout: number): { value: unknown }
}

/** Waits about this many milliseconds, also while an app's tests fake the timers. */
export async function pause(time: number): Promise<void> {
  // Unlike a timer, the wait does not keep the process alive. A port that is listened to does.
  const { port1 } = new MessageChannel()
  port1.on('message', () => undefined)
  try {
    await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, time).value
  } finally {
    port1.close()
  }
}
