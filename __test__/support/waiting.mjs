import { setTimeout as sleep } from 'node:timers/promises'

/** Resolves once `isReached` holds. ava's own time limit ends a wait that never does. */
export async function until(isReached) {
  while (!(await isReached())) await sleep(5)
}

/** The value of `measure` once it has stopped changing. */
export async function settled(measure) {
  for (let last; ;) {
    await sleep(200)
    const now = measure()
    if (now === last) return now
    last = now
  }
}

/** Reads exactly `length` bytes from an async iterator of buffers, without ending it. */
export async function readExactly(chunks, length) {
  const parts = []
  for (let size = 0; size < length; size += parts.at(-1).length) parts.push((await chunks.next()).value)
  return Buffer.concat(parts)
}
