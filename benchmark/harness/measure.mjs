// Runs a row's contenders in turn, round after round, and verifies every output.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'

import { ensureData, pathOf } from './data.mjs'
import { isMissing } from './peers.mjs'
import { benchmarkRoot, shell } from './shell.mjs'

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** bash's own clock, so that starting bash is not counted. GNU time adds the largest process's peak. */
function runShell(line, variables) {
  const timed = `TIMEFORMAT='%R %U %S'; time { ${line}; }`
  const peak = existsSync('/usr/bin/time') && process.platform === 'linux' ? '/usr/bin/time -f %M' : ''
  const report = shell(`${peak} bash -e -o pipefail -c "$TIMED" 2>&1`, { ...variables, TIMED: timed })
  const [seconds, user, system, kibibytes] = report
    .trim()
    .split(/\s+/)
    .slice(peak ? -4 : -3)
    .map(Number)
  return { seconds, cpu: user + system, rss: kibibytes && kibibytes * 1024 }
}

function runOnce(row, contender, variables) {
  if (contender.shell) return runShell(contender.shell, variables)
  const line = contender.selfTimed ?? '"$NODE" harness/child.mjs "$ROW" "$CONTENDER"'
  const report = shell(line, { ...variables, ROW: row.id, CONTENDER: contender.name }, { cwd: benchmarkRoot })
  return JSON.parse(report.trim().split('\n').at(-1))
}

export function measureRow(row, { node, runs, targetOnly }) {
  const wanted = row.contenders.filter(({ name }, place) => !targetOnly || place === 0 || name === row.target?.peer)
  const entries = wanted.map((contender) => {
    const missing = [...(row.needs ?? []), ...(contender.needs ?? [])].filter(isMissing)
    return { contender, missing, samples: [], verified: new Set() }
  })
  const output = row.onDisk ? join(benchmarkRoot, 'build/output') : pathOf('output')
  const clear = () => rmSync(output, { recursive: true, force: true })

  for (let round = 0; round < runs; round++) {
    for (const { contender, samples, verified } of entries.filter(({ missing }) => missing.length === 0)) {
      const data = (name) => name && ensureData(name, node)
      const variables = {
        NODE: node,
        OUT: output,
        IN: data(contender.input ?? row.input),
        EXPECTED: data(row.expected),
      }
      if (row.needs?.includes('age')) variables.IDENTITY = data('identity')
      clear()
      if (row.makesFolder) mkdirSync(output, { recursive: true })
      if (row.onDisk) shell('sync')
      const sample = runOnce(row, contender, variables)
      const isFile = statSync(output, { throwIfNoEntry: false })?.isFile()
      // The same bytes need no second check. A row with no `verify` checks itself as it runs.
      const digest = isFile && createHash('sha1').update(readFileSync(output)).digest('hex')
      const verify = contender.verify ?? row.verify
      if (verify && !verified.has(digest)) shell(verify, variables, { cwd: benchmarkRoot })
      if (digest) verified.add(digest)
      samples.push({ ...sample, size: isFile && row.reportsSize ? statSync(output).size : sample.size })
    }
  }
  clear()

  const contenders = entries.map(({ contender: { name }, missing, samples }) => {
    if (missing.length > 0) return { name, missing }
    const fields = Object.keys(samples[0]).filter((field) => Number.isFinite(samples[0][field]))
    const medians = Object.fromEntries(fields.map((field) => [field, median(samples.map((sample) => sample[field]))]))
    // The promises about the event loop and memory are about the worst case.
    for (const field of ['loopMs', 'rss'])
      if (field in medians) medians[field] = Math.max(...samples.map((sample) => sample[field]))
    return { name, ...medians }
  })
  return { id: row.id, title: row.title, target: row.target, runs, contenders }
}
