const median = (values) => {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2
}

function spread(values, digits) {
  const [middle, low, high] = [median(values), Math.min(...values), Math.max(...values)]
  return `${middle.toFixed(digits)} (${low.toFixed(digits)} to ${high.toFixed(digits)})`
}

/** Prints a Markdown table. The first contender is ours; each ratio compares within one round. */
export function report(title, unit, results) {
  const figures = Object.entries(results).map(([name, rounds]) => [
    name,
    rounds.map((round) => round[unit]),
  ])
  const [, ours] = figures[0]
  console.log(`\n${title}\n\n| Contender | ${unit} | Ours ÷ this |\n| --- | --- | --- |`)
  for (const [name, values] of figures) {
    const ratio =
      values === ours
        ? ''
        : spread(
            values.map((value, round) => ours[round] / value),
            2,
          )
    console.log(`| ${name} | ${spread(values, unit === 'ms p99' ? 1 : 0)} | ${ratio} |`)
  }
}
