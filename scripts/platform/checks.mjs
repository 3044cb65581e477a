// What the check-*.mjs scripts share.
import assert from 'node:assert'
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('../..', import.meta.url))
export const smokeApp = join(root, 'scripts/platform/smoke.mjs')

const temporary = realpathSync(mkdtempSync(join(tmpdir(), 'rwchain-check-')))
process.on('exit', () => rmSync(temporary, { recursive: true, force: true }))

/** An empty folder outside the checkout that is removed on exit. */
export const temporaryFolder = () => mkdtempSync(join(temporary, 'folder-'))

/** Runs a program and gives its stdout. A failure throws, with all that it printed. */
export function run(program, args, options) {
  const result = spawnSync(program, args, { encoding: 'utf8', maxBuffer: 2 ** 28, ...options })
  if (result.status === 0) return result.stdout
  const reason = result.error?.message ?? result.signal ?? `exit code ${result.status}`
  throw new Error(`${program} ${args.join(' ')}: ${reason}\n${result.stdout ?? ''}${result.stderr ?? ''}`)
}

/** Runs smoke.mjs, or a copy or bundle of it, to its last line. */
export function runSmokeApp(program, args, options) {
  const lines = run(program, args, { timeout: 600_000, ...options })
  assert.deepStrictEqual(lines.trim().split(/\r?\n/).sort(), ['restored', 'restored in a worker'])
}

/** The folder of a package too large to be a dev dependency, installed into $RWCHAIN_TOOLS on first use. */
export function toolPackage(name, version) {
  const prefix = join(
    process.env.RWCHAIN_TOOLS ?? join(root, 'target/tools'),
    `${name.replaceAll(/[@/]/g, '-')}-${version}`,
  )
  const folder = join(prefix, 'node_modules', name)
  if (!existsSync(folder)) {
    mkdirSync(prefix, { recursive: true })
    run('npm', ['install', '--prefix', prefix, '--ignore-scripts', `${name}@${version}`])
  }
  return folder
}

/** Runs the checks that are named, or else all, and sets the exit code. */
export async function runChecks(checks, names = []) {
  const unknown = names.find((name) => !Object.hasOwn(checks, name))
  if (unknown) throw new Error(`there is no check ${unknown}, only ${Object.keys(checks).join(', ')}`)
  const chosen = names.length > 0 ? names : Object.keys(checks)
  let failed = 0
  for (const name of chosen) {
    try {
      await checks[name]()
      console.log(`ok    ${name}`)
    } catch (error) {
      failed++
      console.log(`FAIL  ${name}\n${error.message}`)
    }
  }
  console.log(`${chosen.length - failed} passed, ${failed} failed`)
  process.exitCode = failed > 0 || chosen.length === 0 ? 1 : 0
}
