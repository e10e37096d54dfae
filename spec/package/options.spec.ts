import { describe, expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { redisLedger } from '../../lib/ledgers/redis.ts'
import { bucket, credentials } from '../support/endpoint.ts'

describe('wrong options throw a TypeError at once', () => {
  const store = s3.memoryStore()
  const secret = 'do-not-print'

  test.each([
    { bukket: 'a' },
    { bucket: undefined },
    { bucket: 'Photos' },
    { store: undefined },
    { store: {} },
    { credentials: undefined },
    { credentials: { accessKeyId: 'a', secretAccessKey: undefined } },
    { credentials: { accessKeyId: 'a', secretAccessKey: '' } },
    { credentials: { accessKeyId: '', secretAccessKey: secret } },
    { credentials: [] },
    { credentials: [credentials, credentials] },
    { conditions: [['starts-with', 'key', 'a']] },
    { conditions: [['content-length-range', 0, 'ten']] },
    { conditions: [['content-length-range', 0, Infinity]] },
    { conditions: [{ acl: 'private', key: 'a' }] },
    { signatureVersions: [4] },
    { trustedOrigins: ['https://a.test'] },
    { anonymous: true, trustedOrigins: ['https://a.test/'] },
    { anonymous: true, session: () => 'id' },
    { anonymous: () => true, singleUse: s3.memoryLedger() },
    { allowedTypes: [] },
    { allowedTypes: ['png'] },
    { overwrite: false, store: { ...store, supports: new Set() } },
    { idleTimeout: Infinity },
    { maxFileSize: '1mb' },
    { defaultStatus: 202 },
    { passErrors: true, errorFormat: 'json' },
  ])('s3Post, case %#', (options) => {
    const make = () => s3.s3Post({ bucket, credentials, store, ...options })
    expect(make).toThrow(TypeError)
    expect(make).not.toThrow(secret)
  })

  test.each([
    ...'readForm verifySignature decodePolicy enforceConditions storeFile commitFile policyStorage'.split(
      ' ',
    ),
    ...'respondSuccess respondError serveObjects diskStore memoryStore createForm'.split(' '),
  ])('%s', (name) => {
    expect(() => s3[name]({ typo: 1 })).toThrow(new TypeError(`${name}: unknown option "typo"`))
  })

  test('redisLedger', () => expect(() => redisLedger('redis://127.0.0.1')).toThrow(TypeError))
})
