// The two tables of docs/benchmark.md. A line is a list of cells.
import { format } from 'prettier'

const HEADS = [
  ['Row', 'Ours', 'Beside', 'Ratio'],
  ['Row', 'Result'],
]

function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2
}

export const figure = (value) =>
  value.toLocaleString(
    'en',
    value < 100 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 },
  )

/** Each contender's median, with its unit. */
export const medians = (results, unit) =>
  Object.values(results).map(
    (rounds) => `${figure(median(rounds.map((round) => round[unit])))} ${unit}`,
  )

/** A line for each contender after the first, which is ours. A ratio compares within one round. */
export function compare(work, unit, results) {
  const [[, ours], ...peers] = Object.entries(results)
  return peers.map(([name, rounds], index) => {
    const values = rounds.map((round) => round[unit])
    const ratios = values.map((value, round) => ours[round][unit] / value)
    const [middle, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map(
      (ratio) => ratio.toFixed(2),
    )
    return [
      ...(index === 0 ? [work, medians(results, unit)[0]] : ['', '']),
      `${name.replace(', memory', '').replaceAll(' + ', '+')}: ${figure(median(values))}`,
      ratios.length > 1 ? `${middle} (${low}–${high})` : middle,
    ]
  })
}

export const toMarkdown = (cells) => `| ${cells.join(' | ')} |`

export function tables(lines) {
  const text = HEADS.flatMap((head) => {
    const body = lines.filter((cells) => cells.length === head.length)
    return body.length > 0 ? [...[head, head.map(() => '-'), ...body].map(toMarkdown), ''] : []
  })
  return format(text.join('\n'), { parser: 'markdown' })
}
