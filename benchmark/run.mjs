// Runs the benchmark. docs/performance.md describes the method.
// Usage: npm run bench -- [row or prefix ...] [--runs 5] [--target-only] [--list] [--save]
import { parseArgs } from 'node:util'

import { measureRow } from './harness/measure.mjs'
import { preparePeers } from './harness/peers.mjs'
import { printRow, saveResults } from './harness/report.mjs'
import { rows } from './rows/index.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '5' },
    'target-only': { type: 'boolean', default: false },
    list: { type: 'boolean', default: false },
    save: { type: 'boolean', default: false },
  },
})

const matching = (name) => {
  const exact = rows.filter(({ id }) => id === name)
  const found = exact.length > 0 ? exact : rows.filter(({ id }) => id.startsWith(name))
  if (found.length === 0) throw new Error(`no row is named ${name}; --list shows them`)
  return found
}
const chosen = positionals.length > 0 ? positionals.flatMap(matching) : rows

if (values.list) {
  for (const { id, title } of chosen) console.log(id.padEnd(24), title)
} else {
  const node = preparePeers()
  for (const row of chosen) {
    try {
      const result = measureRow(row, { node, runs: Number(values.runs), targetOnly: values['target-only'] })
      printRow(result)
      if (values.save) saveResults([result], rows, node)
    } catch (error) {
      // A full run takes nearly an hour, so one row's failure should not cost the others.
      console.error(`\n${row.id} FAILED: ${error.message}`)
      process.exitCode = 1
    }
  }
}
