import express from 'express'
import request from 'supertest'
import { expect, test } from 'vitest'
import { memoryStore, uploadRoute } from '../../lib/index.ts'
import { postFile, readError } from '../../lib/testing/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'

const makeApp = (options) =>
  express()
    .post('/login', (req, res) => res.cookie('user', '7').end())
    .use('/other', (req, res) => res.send('A page'))
    .use(
      '/files',
      uploadRoute({
        bucket,
        credentials,
        store: memoryStore(),
        authorizeUpload: (file, req) => ({ context: { ...file, query: req.query } }),
        afterUpload: ({ context }) => context,
        ...options,
      }),
    )

test('postFile declares the file, and gives the response to its upload', async () => {
  const options = { file: 'é', filename: 'a\n.csv', type: 'text/csv', input: [1] }
  const { body } = await postFile(request(makeApp()), '/files/?team=1', options)
  const declared = { name: 'a.csv', size: 2, type: 'text/csv', input: [1], query: { team: '1' } }
  expect(body).toMatchObject({ size: 2, result: declared })
})

test.each([
  [undefined, 14],
  [{ file: new Uint8Array(3), filename: '' }, 3],
  [{ file: '' }, 0],
])('postFile sends %o', async (options, size) => {
  expect((await postFile(request(makeApp()), '/files', options)).body.size).toBe(size)
})

test.each(['json', 'xml'])(
  "postFile gives the form's refusal in %s, and keeps cookies",
  async (errorFormat) => {
    const authorizeUpload = (file, req) => req.get('cookie') === 'user=7'
    const agent = request.agent(makeApp({ authorizeUpload, errorFormat }))
    expect(readError(await postFile(agent, '/files')).Reason).toBe('denied')
    await agent.post('/login')
    expect((await postFile(agent, '/files')).status).toBe(200)
  },
)

test('postFile says what is wrong with its call', async () => {
  await expect(postFile(request(makeApp()), '/other')).rejects.toThrow('holds no form')
  await expect(postFile(request(makeApp()), '/files', { name: 'a' })).rejects.toThrow('unknown')
})
