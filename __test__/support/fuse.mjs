// Runs code on quirkfs.c, the tests' own FUSE file system. See docs/contributing/testing.md.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { constants, tmpdir } from 'node:os'
import { join } from 'node:path'
import { serialize } from 'node:v8'

import { compile } from './compile.mjs'
import { isRoot, plant } from './disk.mjs'
import { projectRoot, scratch, testIf, testOnLinux, tool } from './index.mjs'

const quirkfs = isRoot && compile('quirkfs', 'fuse3')
const canMount = quirkfs && spawnSync(quirkfs, [tmpdir(), tmpdir(), '--', 'true']).status === 0

export const testOnFuse =
  process.platform === 'linux' ? testIf(canMount, 'root, /dev/fuse, cc and libfuse3-dev') : testOnLinux

/** What file systems lack, and what must not stop an ordinary job. A code is what that call fails with. */
export const QUIRKS = {
  'inode numbers of 0': { inode: 0 },
  'inode numbers that are all alike': { inode: 7 },
  'no fsync (EINVAL)': { fsync: 'EINVAL' },
  'no fsync (ENOTSUP)': { fsync: 'ENOTSUP' },
  'no hard links': { link: 'EPERM' },
  'no symlinks': { symlink: 'EPERM' },
  'chmod and chown refused': { chmod: 'EPERM', chown: 'EPERM' },
  'sizes that read as 0': { zeroSizes: true },
  'no locks': { lock: 'ENOLCK' },
  "NFS's locks": { nfsLocks: true },
  'no rename flags': { renameFlags: 'EINVAL' },
  'no SEEK_DATA': { seekData: 'ENOTSUP' },
  'only the calls that it must have': {
    inode: 0,
    ...Object.fromEntries(['link', 'symlink', 'chmod', 'chown', 'lock'].map((call) => [call, 'ENOSYS'])),
    fsync: 'ENOTSUP',
    renameFlags: 'EINVAL',
    seekData: 'EINVAL',
  },
}

/**
 * A file system with these quirks, which starts with `files` (as for `plant`).
 * - `stored` is the real folder behind it, where a test sees the truth.
 * - `launcher` goes before a command, which then finds the file system at `mountPoint`.
 * - `run(job, ...args)` calls `job(tools, ...args)` in a new process that works in `mountPoint`, and gives its
 *   result. `tools` has rwchain's exports, `fs` and `outcome`. `job` travels as text, so it can use nothing else.
 */
export function fileSystemWith(t, quirks, files) {
  const root = scratch(t)
  fs.chmodSync(root, 0o755)
  const [stored, mountPoint] = [plant(join(root, 'stored'), files), plant(join(root, 'mount'))]
  const settings = Object.entries(quirks).map(([name, value]) => `${name}=${constants.errno[value] ?? Number(value)}`)
  const launcher = [quirkfs, stored, mountPoint, ...settings, '--']
  function run(job, ...args) {
    const source = `
      import fs from 'node:fs'
      import { deserialize } from 'node:v8'
      import * as rwchain from 'rwchain'
      const outcome = async (action) => { try { return await action(), 'done' } catch (error) { return error.code ?? error.message } }
      process.chdir(${JSON.stringify(mountPoint)})
      const result = await (${job})({ ...rwchain, fs, outcome }, ...deserialize(fs.readFileSync(0)))
      console.log(JSON.stringify(result ?? null))`
    const command = [...launcher.slice(1), process.execPath, '--input-type=module', '--eval', source]
    const options = { cwd: projectRoot, input: serialize(args), timeout: 120_000 }
    return JSON.parse(tool(quirkfs, command, options))
  }
  return { stored, mountPoint, launcher, run }
}
