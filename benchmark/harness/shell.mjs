import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const benchmarkRoot = fileURLToPath(new URL('..', import.meta.url))

/** Runs a bash command line in which any failure counts, and gives its stdout. Paths go in `variables`. */
export function shell(line, variables = {}, options = {}) {
  const env = { ...process.env, ...variables }
  const settings = { env, encoding: 'utf8', maxBuffer: 2 ** 28, ...options }
  const { status, stdout, stderr, error } = spawnSync('bash', ['-e', '-o', 'pipefail', '-c', line], settings)
  if (error || status !== 0) throw new Error(`${line}\n${error ?? ''}${stdout ?? ''}${stderr ?? ''}`.slice(0, 4000))
  return stdout
}

export const hasProgram = (program) => spawnSync('bash', ['-c', 'type -P "$0"', program]).status === 0
