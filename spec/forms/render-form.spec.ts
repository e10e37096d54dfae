import { expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'

test('renderForm escapes, and puts the file last', () => {
  const html = s3.renderForm({ url: '/a?b="c"', fields: { '"><b': `<script>'&` } })
  expect(html).toContain('action="/a?b=&#34;c&#34;"')
  expect(html).toContain('name="&#34;&#62;&#60;b" value="&#60;script&#62;&#39;&#38;"')
  expect(html.match(/<input[^>]*>/g).at(-1)).toContain('type="file" name="file"')
})
