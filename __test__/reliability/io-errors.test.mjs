// Each system call of an operation fails in turn: once, and from then on. See docs/contributing/testing.md.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

import { compile } from '../support/compile.mjs'
import { fileSystemWith, testOnFuse } from '../support/fuse.mjs'
import { scratch, testIf, testOnLinux, tool } from '../support/index.mjs'
import { OPERATIONS } from './io-errors/operations.mjs'

const driver = fileURLToPath(new URL('io-errors/run.mjs', import.meta.url))
const failcalls = compile('failcalls')
const canFail = failcalls && spawnSync(failcalls, ['/nowhere', '/dev/null', 'true']).status === 0
const canMount = spawnSync('unshare', ['--mount', 'true']).status === 0

function testFor({ isMounted, quirks }) {
  if (process.platform !== 'linux') return testOnLinux
  if (canFail && quirks) return testOnFuse
  return canFail && isMounted ? testIf(canMount, 'root') : testIf(canFail, 'cc and seccomp notifications')
}

/** The folder to work in, and what goes before a command that does. A tmpfs takes half the time of a disk. */
function placeFor(t, { quirks }) {
  if (quirks) return fileSystemWith(t, quirks)
  const mountPoint = scratch(t)
  const onTmpfs = ['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs tmpfs "$0" && exec "$@"', mountPoint]
  return { mountPoint, launcher: canMount ? onTmpfs : [] }
}

for (const [title, operation] of Object.entries(OPERATIONS)) {
  testFor(operation)(`${title} keeps its promises, whichever system call fails`, (t) => {
    const { mountPoint, launcher } = placeFor(t, operation)
    const places = [mountPoint, join(scratch(t), 'calls.log')]
    const [program, ...args] = [...launcher, failcalls, ...places, process.execPath, driver, ...places, title]
    const { failed, faults } = JSON.parse(tool(program, args, { timeout: 240_000 }))
    t.log(
      Object.entries(failed)
        .map(([call, count]) => `${call} ${count}`)
        .join(', '),
    )
    t.is(faults.length, 0, faults.join('\n'))
    for (const [call, least] of Object.entries(operation.calls)) {
      t.true((failed[call] ?? 0) >= 2 * least, `too few calls of ${call} were failed`)
    }
  })
}
