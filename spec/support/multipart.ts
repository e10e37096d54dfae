export const BOUNDARY = 'TestBoundary7MA4YWxkTrZu0gW'

export const bytesOf = (...pieces) =>
  Buffer.concat(pieces.flat().map((piece) => Buffer.from(piece)))

/** One part, from its header lines and content. */
export const part = (header, content, boundary = BOUNDARY) =>
  bytesOf(`--${boundary}\r\n`, header, '\r\n\r\n', content, '\r\n')

export const field = (name, value, boundary) =>
  part(`Content-Disposition: form-data; name="${name}"`, value, boundary)

export const fieldParts = (fields, boundary) =>
  (Array.isArray(fields) ? fields : Object.entries(fields))
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => field(name, value, boundary))

/** Escaped as a browser does. A null filename makes a textarea. */
export function filePart(content, { filename = 'file.txt', type = 'text/plain' } = {}) {
  if (filename === null) return field('file', content)
  const escaped = filename.replace(/["\r\n]/g, encodeURIComponent)
  const disposition = `Content-Disposition: form-data; name="file"; filename="${escaped}"`
  return part(`${disposition}\r\nContent-Type: ${type}`, content)
}

export const closing = (boundary = BOUNDARY) => Buffer.from(`--${boundary}--\r\n`)

export const formBody = (fields, content = 'hello', file = {}) =>
  bytesOf(fieldParts(fields), filePart(content, file), closing())

/** The bytes of a form before and after its file's content. */
export function aroundFile(fields, file) {
  const head = bytesOf(fieldParts(fields), filePart('', file)).subarray(0, -2)
  return { head, tail: bytesOf('\r\n', closing()) }
}

export const MULTIPART = { 'Content-Type': `multipart/form-data; boundary=${BOUNDARY}` }
