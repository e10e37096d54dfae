import { existsSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { pages, root, samplesIn } from '../support/installing.ts'

const proseOf = (path) => readFileSync(path, 'utf8').replace(/^```.*?^```$/gms, '')

const anchorsOf = (path) =>
  [...proseOf(path).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

test.each(pages)('every link in %s leads somewhere', (page) => {
  const path = join(root, page)
  const broken = [...proseOf(path).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(path), file) : path
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))
    },
  )
  expect(broken.map(([link]) => link)).toEqual([])
})

test('no sample lets users overwrite each other, or makes up its secret at each start', () => {
  const unsafe = /key: '\$\{filename\}'|secretAccessKey: [^,}]*random/i
  expect(pages.flatMap((page) => samplesIn(page)).filter((code) => unsafe.test(code))).toEqual([])
})

test("the README's first example is at most 25 lines of server and 10 of browser", () => {
  const [server, page] = samplesIn('README.md', ['js', 'html']).map((code) =>
    code.trim().split('\n'),
  )
  expect(server.length).toBeLessThanOrEqual(25)
  expect(page.length).toBeLessThanOrEqual(10)
})
