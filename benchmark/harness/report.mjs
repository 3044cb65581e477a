// Prints results, and keeps the table and the chart in docs/ current.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, release, type } from 'node:os'
import { join } from 'node:path'

import { drawChart } from './chart.mjs'
import { benchmarkRoot, shell } from './shell.mjs'

const MiB = 2 ** 20
const shown = (value, format) => (value === undefined ? '' : format(value))

function duration(seconds) {
  const [scale, unit] = [
    [1, 's'],
    [1e-3, 'ms'],
    [1e-6, 'µs'],
  ].find(([least]) => seconds >= least) ?? [1e-9, 'ns']
  return `${Number((seconds / scale).toPrecision(3))} ${unit}`
}

/** How many times as fast we are as the peer that the target names, or as lean if it names another `field`. */
function verdict({ target, contenders: [ours, ...peers] }) {
  const peer = peers.find(({ name }) => name === target?.peer) ?? (target ? undefined : peers[0])
  const field = target?.field ?? 'seconds'
  if (!peer?.[field] || !ours[field]) return {}
  const ratio = peer[field] / ours[field]
  return { peer, ratio, isMet: target?.ratio === undefined ? undefined : ratio >= target.ratio }
}

const outcome = (isMet) => (isMet === undefined ? '' : isMet ? 'met' : 'MISSED')

function details(contender) {
  if (contender.missing) return [`missing: ${contender.missing.join(', ')}`, '', '', '', '']
  const { seconds, cpu, rss, loopMs, size, p99Ms, reads, share, indexShare } = contender
  return [
    duration(seconds) +
      shown(p99Ms, (ms) => ` a request, p99 ${ms.toFixed(1)} ms`) +
      shown(reads, () => `; ${reads} reads take ${(100 * share).toFixed(1)}% of the archive`) +
      shown(indexShare, () => `; the index is ${(100 * indexShare).toFixed(1)}% of the archive`),
    shown(cpu, duration),
    shown(rss, (bytes) => `${Math.round(bytes / MiB)} MiB`),
    shown(loopMs, (ms) => `${Math.round(ms)} ms`),
    shown(size, (bytes) => bytes.toLocaleString('en')),
  ]
}

export function printRow(result) {
  const { peer, ratio, isMet } = verdict(result)
  const against = shown(ratio, () => `${ratio.toFixed(2)}× ${peer.name}`)
  console.log(
    `\n${result.id}: ${result.title}  ${against}${shown(result.target?.ratio, (wanted) => `, target ${wanted}×`)} ${outcome(isMet)}`,
  )
  const line = (name, cells) => console.log(`  ${name.padEnd(32)}${cells.map((cell) => cell.padStart(13)).join('')}`)
  line('', ['time', 'CPU', 'RSS', 'loop held', 'bytes'])
  for (const contender of result.contenders) line(contender.name, details(contender))
}

const table = (head, body) =>
  [head, head.map(() => '---'), ...body]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n')

/** Merges `fresh` into the saved results, so that one row can be measured again alone. */
export function saveResults(fresh, rows, node) {
  const store = join(benchmarkRoot, 'build/results.json')
  const saved = existsSync(store) ? JSON.parse(readFileSync(store, 'utf8')) : []
  const results = rows.flatMap(({ id }) => [...fresh, ...saved].find((result) => result.id === id) ?? [])
  mkdirSync(join(benchmarkRoot, 'build'), { recursive: true })
  writeFileSync(store, JSON.stringify(results))

  const judged = results.map((result) => ({ ...result, ...verdict(result) })).filter(({ ratio }) => ratio)
  const summary = judged.map(({ title, peer, ratio, target, isMet }) => [
    title,
    peer.name,
    `${ratio.toFixed(2)}×`,
    shown(target?.ratio, (wanted) => `${wanted}×`),
    isMet === false ? '**missed**' : outcome(isMet),
  ])
  const everything = results.flatMap(({ id, contenders }) =>
    contenders.map((contender, place) => [place === 0 ? `\`${id}\`` : '', contender.name, ...details(contender)]),
  )
  const version = shell('"$NODE" --version', { NODE: node }).trim()
  const section = [
    `Measured on ${availableParallelism()} cores of an ${cpus()[0].model}, ${type()} ${release().split('-')[0]}, with Node ${version}.`,
    table(['Job', 'Against', 'Speed', 'Target', ''], summary),
    '### Every contender',
    table(['Row', 'Contender', 'Time', 'CPU', 'Peak RSS', 'Loop held', 'Output bytes'], everything),
  ]
  const page = join(benchmarkRoot, '../docs/performance.md')
  const marked = /(<!-- results -->)[^]*(<!-- end of results -->)/
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(marked, (_, start, end) => [start, ...section, end].join('\n\n')),
  )
  writeFileSync(
    join(benchmarkRoot, '../docs/performance.svg'),
    drawChart(judged.filter(({ id }) => rows.find((row) => row.id === id).charted)),
  )
}
