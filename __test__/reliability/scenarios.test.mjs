// The quick forms of `npm run soak`. They check counts and outcomes, and no times.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'

import { projectRoot, testIf, testOnLinux } from '../support/index.mjs'

const canMount = spawnSync('unshare', ['--map-root-user', '--mount', 'true']).status === 0
const testWithMount = process.platform === 'linux' ? testIf(canMount, 'user namespaces') : testOnLinux

const SCENARIOS = {
  burst: 'thousands of small jobs at once finish in bounded memory',
  burstOfSaves: 'more saves at once than there are descriptors all succeed',
  idleStreams: 'idle streams add no threads, and still work afterwards',
  stalledConsumer: 'a stalled consumer stops its producer',
  oneThread: 'chains piped into each other finish on a pool of one thread',
  abort: 'an abort at a random point rejects with its reason, and leaves the old file',
  abortInCrowd: 'an abort settles among endless jobs',
  smallBesideLarge: 'small jobs finish beside an endless one',
  cleanup: 'failed, aborted and abandoned operations give everything back',
  kill: 'SIGKILL leaves the old file or the new one, and no pile of temporary files',
  fullDisk: 'a full disk leaves the old file',
  changedBuffers: 'a buffer that is changed or transferred never gives other bytes',
  throwingCallbacks: 'callbacks that throw and signals that fire settle an operation once',
  terminate: "a terminated worker's jobs stop and clean up",
  exit: 'process.exit during jobs exits with its code',
  manyWorkers: 'workers can load the addon at the same moment',
  millionEntries: 'an archive of many entries opens in bounded memory',
  pastLimits: 'input past each limit is refused under a cap on memory, naming the option',
  noMemory: 'a refused allocation fails the call, not the process',
  wellCompressed: 'a file that merely compresses very well is not refused',
}

for (const [name, title] of Object.entries(SCENARIOS)) {
  const test = name === 'fullDisk' ? testWithMount : testOnLinux
  test(title, (t) => {
    const command = [join(projectRoot, 'scripts/soak/run.mjs'), '--quick', name]
    const { stdout, stderr, status } = spawnSync(process.execPath, command, { encoding: 'utf8' })
    t.regex(stdout, new RegExp(`^ok ${name} `), stderr)
    t.is(status, 0)
  })
}
