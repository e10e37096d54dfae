// The fixture was written by the first version of the format. Never regenerate it.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { bucket } from '../../support/endpoint.ts'
import { partsRoute } from '../../support/parts.ts'

const { content, tickets, objects } = JSON.parse(
  readFileSync(new URL('../../fixtures/parts-v1.json', import.meta.url), 'utf8'),
)

async function resume(name) {
  const app = await partsRoute()
  for (const [key, text] of Object.entries(objects)) await app.store.put(bucket, key, text)
  return { app, upload: app.resume({ ticket: tickets[name], partSize: 4 }, Buffer.from(content)) }
}

test('an upload that version 1 began is finished', async () => {
  const { app, upload } = await resume('open')
  expect((await upload.parts()).json.arrived).toEqual([1, 3])
  await upload.sendParts()
  await upload.complete()
  expect(await app.text('open.txt')).toBe(content)
  expect(app.uploads).toMatchObject([
    { context: { user: 7 }, filename: 'open.txt', object: { cacheControl: 'no-cache' } },
  ])
})

test.each([
  ['completed', { Code: 'NoSuchUpload' }],
  ['cancelled', { Code: 'NoSuchUpload' }],
  [
    'refused',
    {
      Code: 'Infected',
      Message: 'It has a virus.',
      ShowMessage: 'true',
      Reason: 'virus',
      Hint: 'Scan it.',
      Scanner: 'test',
    },
  ],
])('one that it marked as %s stays so', async (name, error) => {
  expect((await (await resume(name)).upload.complete()).error).toMatchObject(error)
})
