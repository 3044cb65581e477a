// Runs the disk tests again, in other surroundings. See docs/contributing/testing.md.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'

import { projectRoot, tool } from './index.mjs'

const DISK_TESTS = ['__test__/disk/*.test.mjs', '__test__/sources/file.test.mjs']
// The tests of logs are slow and differ only in their codec, so gzip stands for the others here.
const OTHER_CODECS = ['*zstd*: *', 'xz: *', 'lz4: *', 'bzip2: *', 'snappy: *']

/**
 * Asserts that they pass. They make their folders in `folder`, and `launcher` goes before the command. Tests whose
 * titles match a pattern in `except` are left out.
 */
export function assertDiskTestsPass(t, options) {
  const { folder, launcher = [], except = [], node = process.execPath, cwd = projectRoot, ...user } = options
  const ava = ['node_modules/ava/entrypoints/cli.mjs', '--tap', '--concurrency=1', ...DISK_TESTS]
  const [program, ...args] = [
    ...launcher,
    node,
    ...ava,
    ...[...OTHER_CODECS, ...except].map((title) => `--match=!${title}`),
  ]
  const env = { ...process.env, TMPDIR: folder }
  const { status, stdout, stderr, error } = spawnSync(program, args, { cwd, env, encoding: 'utf8', ...user })
  if (error) throw error
  const results = stdout.split(/^(?=(?:not )?ok \d)/m).slice(1)
  const skipped = results.filter((result) => /^ok .* # SKIP/.test(result))
  const passed = results.filter((result) => result.startsWith('ok')).length - skipped.length
  t.log(`${passed} passed, ${skipped.length} skipped`, ...skipped.map((result) => `\n${result.split('\n')[0]}`))
  t.is(status, 0, results.filter((result) => result.startsWith('not ok')).join('') + stderr)
  t.true(passed > 200)
}

/** Copies what the disk tests need to `copy`, where every user can read it. */
export function copyProject(copy) {
  const packages = new Set(['ava', 'fast-check'].map((name) => `node_modules/${name}`))
  const locked = JSON.parse(fs.readFileSync(join(projectRoot, 'package-lock.json'))).packages
  for (const path of packages) {
    for (const name of Object.keys(locked[path].dependencies ?? {})) packages.add(resolvePackage(locked, path, name))
  }
  const outermost = [...packages].filter((path) => path.lastIndexOf('node_modules') === 0)
  tool('cp', ['-RL', '--parents', 'package.json', 'dist', '__test__', ...outermost, copy], { cwd: projectRoot })
  tool('chmod', ['-R', 'a+rX', copy])
  return copy
}

/** The key in the lock file of the package that the one at `from` gets for `name`. */
function resolvePackage(locked, from, name) {
  const path = `${from}/node_modules/${name}`
  if (path in locked) return path
  const above = from.lastIndexOf('/node_modules/')
  return above < 0 ? `node_modules/${name}` : resolvePackage(locked, from.slice(0, above), name)
}
