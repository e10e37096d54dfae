/** A file's first bytes as text, less any byte-order mark. */
export function decodeText(sample: Buffer): string {
  const mark = sample.toString('hex', 0, 3)
  if (mark.startsWith('fffe')) return sample.toString('utf16le', 2)
  if (mark.startsWith('feff')) {
    return Buffer.from(sample.subarray(2, sample.length & ~1))
      .swap16()
      .toString('utf16le')
  }
  // Latin-1 stands for any code page, UTF-8 included: only ASCII and the control characters matter.
  return sample.toString('latin1', mark === 'efbbbf' ? 3 : 0)
}

/** Logs hold escape codes, and DOS ended text with a Ctrl-Z. */
export function isText(text: string): boolean {
  // eslint-disable-next-line no-control-regex
  return !/[\0-\x06\x0e-\x19\x1c-\x1f]/.test(text)
}
