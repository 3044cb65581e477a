// Runs the scenarios of docs/reliability.md, each in a process of its own. Needs Linux.
// Usage: node scripts/soak/run.mjs [--quick] [--seed N] [--list] [scenario ...]
//   --quick  small counts and no bounds on time, as `npm test` runs them
import { spawnSync } from 'node:child_process'
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

import * as faults from './faults.mjs'
import * as latency from './latency.mjs'
import * as leaks from './leaks.mjs'
import * as limits from './limits.mjs'
import * as load from './load.mjs'
import * as sizes from './sizes.mjs'
import { contextOf } from './support.mjs'
import * as workers from './workers.mjs'

const scenarios = { ...load, ...latency, ...faults, ...workers, ...limits, ...sizes, ...leaks }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean', default: false },
    seed: { type: 'string', default: '1' },
    list: { type: 'boolean' },
    folder: { type: 'string' },
  },
})

/** A scenario's `setup` is a shell command that comes first; with `mounts`, in a namespace of its own. */
function runInChild(name) {
  const { setup = 'true', mounts } = scenarios[name]
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'rwchain-soak-')))
  const node = [process.execPath, '--expose-gc', fileURLToPath(import.meta.url), ...(values.quick ? ['--quick'] : [])]
  const namespace = mounts ? ['unshare', '--map-root-user', '--mount'] : []
  const shell = ['sh', '-c', `${setup} && exec "$@"`, folder]
  const [program, ...args] = [...namespace, ...shell, ...node, '--seed', values.seed, '--folder', folder, name]
  const timeout = (values.quick ? 4 : 30) * 60_000
  const { status, signal, error } = spawnSync(program, args, { stdio: 'inherit', timeout, killSignal: 'SIGKILL' })
  rmSync(folder, { recursive: true, force: true })
  if (status !== 0) console.log(`FAILED ${name}: ${error?.message ?? signal ?? `status ${status}`}`)
  return status === 0
}

if (values.folder) {
  const [name] = positionals
  const context = contextOf(values)
  // If an operation never settles, the process ends with status 13 or is killed.
  await scenarios[name](context)
  console.log(`${context.broken.length > 0 ? 'over a bound' : 'ok'} ${name} ${JSON.stringify(context.figures)}`)
  for (const bound of context.broken) console.log(`  ${bound}`)
  process.exitCode = context.broken.length > 0 ? 1 : 0
} else if (values.list || positionals.some((name) => !(name in scenarios))) {
  console.log(Object.keys(scenarios).join('\n'))
  process.exitCode = values.list ? 0 : 2
} else {
  const outcomes = (positionals.length > 0 ? positionals : Object.keys(scenarios)).map(runInChild)
  process.exitCode = outcomes.includes(false) ? 1 : 0
}
