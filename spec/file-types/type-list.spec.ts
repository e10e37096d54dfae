import { supportedMimeTypes } from 'file-type'
import { expect, test } from 'vitest'
import { memoryStore, s3Post } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { collectWarnings } from '../support/spies.ts'

const start = (allowedTypes) => s3Post({ bucket, credentials, store: memoryStore(), allowedTypes })

test.each(['images/*', 'imgae/png', 'image/jpge', '.nosuchthing', '.bin'])(
  '%s is one warning at start-up',
  (item) => {
    const warnings = collectWarnings()
    start(['image/png', item])
    expect(warnings).toEqual([expect.stringContaining(`"${item}"`)])
  },
)

test('no real type, alias, extension or private type is warned of', () => {
  const warnings = collectWarnings()
  start([...supportedMimeTypes].filter((type) => !type.includes(';')))
  start(['image/*', 'Image/JPG', '.CSV', '.tar.gz', 'application/octet-stream', 'text/x-mine'])
  expect(warnings).toEqual([])
})

test.each(['csv', '.', '*/*', '.a,.b', 1])('%j is no item', (item) => {
  expect(() => start([item])).toThrow('"allowedTypes" must be')
})
