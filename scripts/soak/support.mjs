// What the scenarios share: their context, and ways to look at this process.
import { spawn } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { stat } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

import { noise, prose } from '../../__test__/support/data.mjs'

export { noise, prose, sleep }

export const MiB = 2 ** 20
export const GiB = 2 ** 30
export const KEY = noise(32, 'key')
export const CODECS = ['gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'brotli', 'snappy']
export const projectRoot = fileURLToPath(new URL('../..', import.meta.url))

export function contextOf({ quick, seed, folder }) {
  const [figures, broken] = [{}, []]
  const randomBytes = noise(1 << 16, seed)
  let drawn = 0
  const note = (name, value) => (figures[name] = Math.round(value * 10) / 10)
  const atMost = (name, value, bound) => {
    if (!(note(name, value) <= bound)) broken.push(`${name} is ${figures[name]}, and may be at most ${bound}`)
  }
  return {
    folder,
    figures,
    broken,
    note,
    atMost,
    /** A bound on time, which holds only in the long form. */
    within: quick ? note : atMost,
    size: (small, full) => (quick ? small : full),
    /** Seeded, from 0 up to `limit`. */
    random: (limit) => (randomBytes.readUInt32LE((drawn++ * 4) % randomBytes.length) / 2 ** 32) * limit,
  }
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
export const ignore = () => {}

const status = (field) => Number(readFileSync('/proc/self/status', 'latin1').match(`${field}:\\s*(\\d+)`)[1])
export const threads = () => status('Threads')
export const residentMiB = () => status('VmRSS') / 1024
export const mappedKiB = () => status('VmData')
export const peakMiB = () => status('VmHWM') / 1024
export const descriptors = () => readdirSync('/proc/self/fd').length
export const temporaries = (folder) => readdirSync(folder).filter((name) => name.endsWith('.rwchain-tmp'))

/** Collects garbage until `isReached` holds, or for half a minute. */
export async function collectUntil(isReached) {
  for (let round = 0; round < 300; round++) {
    globalThis.gc()
    await sleep(100)
    if (isReached()) return
  }
}

export async function timed(action) {
  const started = performance.now()
  await action()
  return performance.now() - started
}

/** The longest that a 1 ms timer and an `fs` call took while `work` was pending. */
export async function delaysDuring(work) {
  let isPending = true
  const longest = async (probe) => {
    let most = 0
    while (isPending) most = Math.max(most, await timed(probe))
    return most
  }
  const probes = Promise.all([longest(() => sleep(1)), longest(() => stat(projectRoot))])
  await work.finally(() => (isPending = false))
  const [timer, fs] = await probes
  return { timer, fs }
}

/** A folder of `count` files of `size` bytes. */
export function plantTree(folder, count, size, seed = 0) {
  const text = prose(size + count, seed)
  for (let index = 0; index < count; index++) {
    mkdirSync(join(folder, `d${index % 7}`), { recursive: true })
    writeFileSync(join(folder, `d${index % 7}`, `f${index}`), text.subarray(index, index + size))
  }
  return folder
}

/** Gives `piece` again and again, until there are `total` bytes. */
export function* repeated(piece, total = Infinity) {
  for (let left = total; left > 0; left -= piece.length) yield piece.subarray(0, Math.min(left, piece.length))
}

/** Starts an ES module that can import 'rwchain'. */
export function startNode(source, ...args) {
  const options = { cwd: projectRoot, stdio: ['ignore', 'pipe', 'inherit'] }
  return spawn(process.execPath, ['--input-type=module', '--eval', source, ...args], options)
}
