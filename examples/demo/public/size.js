const UNITS = ['kB', 'MB', 'GB']

/** @param {number} bytes */
export function formatSize(bytes) {
  const power = UNITS.findLastIndex((_, index) => bytes >= 1000 ** (index + 1))
  if (power === -1) return bytes === 1 ? '1 byte' : `${bytes} bytes`
  return `${Number((bytes / 1000 ** (power + 1)).toFixed(1))} ${UNITS[power]}`
}
