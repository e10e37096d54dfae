// What the examples share. In production, set the environment variables.
import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type { Credentials } from 'express-s3-post'

export const directory = resolve(process.env.UPLOAD_DIR || 'uploads')

/**
 * An environment variable, or else a random value kept in a file that only this user can read.
 * A secret made anew at each start would break every form, link and cookie at a restart.
 * Each use has a secret of its own: never give cookies or sessions the one that signs uploads.
 */
export function secret(name: string): string {
  const given = process.env[name]
  if (given) return given
  // No bucket's name starts with a dot, so no request can reach this file.
  const path = join(directory, `.${name.toLowerCase()}`)
  if (!existsSync(path)) {
    mkdirSync(directory, { recursive: true })
    writeFileSync(path, randomBytes(32).toString('hex'), { flag: 'wx', mode: 0o600 })
  }
  return readFileSync(path, 'utf8')
}

/** These sign forms and links. They are the app's own, and need no account anywhere. */
export const credentials: Credentials = {
  accessKeyId: process.env.ACCESS_KEY_ID || 'app',
  secretAccessKey: secret('SECRET_ACCESS_KEY'),
}
