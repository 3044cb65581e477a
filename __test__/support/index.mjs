// What most tests need. Helpers for one area stand beside this file.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

import test from 'ava'

import { sha256 } from './data.mjs'

export { noise, prose, sha256 } from './data.mjs'

export const projectRoot = fileURLToPath(new URL('../..', import.meta.url))

/** A folder that is removed after the test. */
export function scratch(t) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'rwchain-')))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Compares large buffers without the cost of a diff. */
export function sameBytes(t, actual, expected, message) {
  const summary = (bytes) => `${bytes.length} bytes, sha256 ${sha256(bytes)}`
  t.is(summary(actual), summary(expected), message)
}

export function* chunksOf(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

/** Runs an outside program, and gives its stdout. A failure throws, with its stderr. */
export function tool(program, args, options = {}) {
  const { status, stdout, stderr, error } = spawnSync(program, args, { maxBuffer: 2 ** 30, ...options })
  if (error || status !== 0) throw new Error(`${program} ${args.join(' ')} failed: ${error ?? ''} ${stderr}`)
  return stdout
}

/** Runs an ES module in a new Node process that can import 'rwchain', and gives its stdout. */
export function inChild(source, { flags = [], ...options } = {}) {
  const args = [...flags, '--input-type=module', '--eval', source]
  return tool(process.execPath, args, { cwd: projectRoot, encoding: 'utf8', timeout: 120_000, ...options })
}

/** `test`, if `isAvailable`. Otherwise its tests are skipped visibly, or fail in CI. */
export function testIf(isAvailable, requirement) {
  if (isAvailable) return test
  const standIn = process.env.CI
    ? (title) => test(title, (t) => t.fail(`CI needs ${requirement}`))
    : (title, body) => test.skip(`${title} (needs ${requirement})`, body)
  return Object.assign(standIn, { serial: standIn })
}

/** `test`, for tests that need these programs on the PATH. */
export function testWith(...programs) {
  const missing = programs.filter((program) => spawnSync(program, ['--version'], { stdio: 'ignore' }).error)
  return testIf(missing.length === 0, missing.join(', '))
}

/** `test`, for what Windows does not have. */
export const testOnUnix = process.platform === 'win32' ? test.skip : test

/** `test`, for what reads /proc. */
export const testOnLinux = process.platform === 'linux' ? test : test.skip
