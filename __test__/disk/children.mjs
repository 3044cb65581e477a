// Runs a test's code in a process that is restricted in some way.
import { spawnSync } from 'node:child_process'

import test from 'ava'

import { projectRoot, testIf, tool } from '../support/index.mjs'

/** Runs `body` in `folder`, in a process that `launcher` has restricted, and gives its JSON result. */
export function restricted(launcher, folder, body) {
  const source = `
    import fs from 'node:fs'
    import { PassThrough, Writable } from 'node:stream'
    import { chain, configure, file, memory, stream } from 'rwchain'
    configure({})
    process.chdir(${JSON.stringify(folder)})
    console.log(JSON.stringify(await (async () => { ${body} })()))`
  const [program, ...args] = [...launcher, process.execPath, '--input-type=module', '--eval', source]
  return JSON.parse(tool(program, args, { cwd: projectRoot, encoding: 'utf8', timeout: 120_000 }))
}

/** Follows a promise in a `body`, to give its error's code and path. */
export const FAILURE = '.then(() => null, ({ code, path }) => [code, path])'

/** Starts a `body` that must not run as root. */
export const AS_PLAIN_USER =
  'if (process.getuid() === 0) process.setgroups([]), process.setgid(65534), process.setuid(65534);'

export const withLimit = (limit) => ['sh', '-c', `ulimit ${limit} && exec "$@"`, 'sh']

const UNSHARE = ['unshare', '--map-root-user', '--mount']
const succeeds = ([program, ...args]) => spawnSync(program, [...args, 'true']).status === 0

/** Runs `mount` with these arguments and `target`, in a namespace of the process's own. */
export const withMount = (args, target) => [...UNSHARE, 'sh', '-c', `mount ${args} "$0" && exec "$@"`, target]
export const testWithMount = succeeds(UNSHARE) ? test : test.skip

/** Makes system calls fail. Each rule is one of strace's, such as `linkat:error=EPERM`. */
export function withFailing(...rules) {
  const traced = rules.map((rule) => rule.split(':')[0]).join()
  const injected = rules.map((rule) => `--inject=${rule}`)
  return ['strace', '--follow-forks', '--seccomp-bpf', '--output=/dev/null', `--trace=${traced}`, ...injected]
}

export const testWithStrace =
  process.platform === 'linux' ? testIf(succeeds(withFailing('linkat:error=EPERM')), 'strace') : test.skip
