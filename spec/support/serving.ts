import express from 'express'
import { createLink, memoryStore, s3Post, serveObjects } from '../../lib/index.ts'
import { bucket, credentials } from './endpoint.ts'
import { listen } from './http.ts'
import { newObject, put } from './store-contract.ts'

/** An app that takes uploads and serves objects at `mount`. `errors` is what reached `onError`. */
export async function serving(
  { store = memoryStore(), ...options } = {},
  { app = express(), mount = '/photos' } = {},
) {
  const errors = []
  const shared = { store, bucket, credentials, onError: (error) => errors.push(error) }
  app.use(mount, s3Post(shared), serveObjects({ ...shared, ...options }))
  const origin = await listen(app)
  const url = `${origin}/photos`
  return {
    origin,
    url,
    store,
    errors,
    link: (key, rest) => createLink({ url, bucket, key, credentials, ...rest }),
    /** Stores an object, public unless told otherwise, and gives its plain URL. */
    async add(key, properties, content = '0123456789') {
      await put(store, newObject(bucket, key, { acl: 'public-read', ...properties }), content)
      return `${url}/${encodeURIComponent(key)}`
    },
  }
}

export const AWKWARD_KEYS = [
  'a/b c.txt',
  'résumé/履歴書 😀.pdf',
  "a+b=c&d?e#f;g,h:i@j$k!l'm(n)o*p~q",
  '100%/%2F/%zz',
  'a//b/',
  '/leading',
  'back\\slash',
  '${filename}',
]

export const AWKWARD_NAMES = [
  'plain.txt',
  'Q3, final.txt',
  'a; b.txt',
  'a; b=c.txt',
  'a; size=1.txt',
  'a; filename=b.txt',
  "a; filename*=UTF-8''b.txt",
  'say "hi".txt',
  'a"; b="c.txt',
  '"quoted"',
  "it's (1).txt",
  '50%.txt',
  'a%20b%C3%A9.txt',
  'a =?UTF-8?Q?b?=.txt',
  'résumé, 履歴書; "سلام" 😀.txt',
  '$& ${filename}.txt',
]
