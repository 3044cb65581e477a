// The folders that these tests pack, and a count of the descriptors that are open in one.
import fs from 'node:fs'
import { join } from 'node:path'

import { plant } from '../support/disk.mjs'
import { noise, scratch } from '../support/index.mjs'

export const LONG = `${'long'.repeat(20)}/${'näme'.repeat(15)}`

/** Has files on either side of each size at which packing takes another path. */
export function site(t) {
  return plant(scratch(t), {
    'index.html': '<h1>Hello</h1>',
    empty: '',
    'assets/medium': noise(300_000).toString('hex'),
    'assets/large': 'large '.repeat(800_000),
    'assets/none': null,
    [LONG]: 'deep',
  })
}

/** A file of this size that takes no room, where the system has holes. */
export function hollow(path, size) {
  fs.writeFileSync(path, '')
  fs.truncateSync(path, size)
}

/** Far larger than any queue, so a stream of it stalls in mid-file when it is not read. */
export function huge(t) {
  const dir = plant(scratch(t), { 'a/first': 'first' })
  hollow(join(dir, 'a/huge'), 256 << 20)
  return dir
}

/** Linux only. */
export function openIn(dir) {
  const targetOf = (descriptor) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${descriptor}`)
    } catch {
      return ''
    }
  }
  return fs.readdirSync('/proc/self/fd').filter((descriptor) => targetOf(descriptor).startsWith(dir)).length
}

/** Reads a stream without keeping its bytes, and gives their number and the error that ended it. */
export async function drain(stream) {
  let length = 0
  try {
    for await (const chunk of stream) length += chunk.length
  } catch (error) {
    return { length, error }
  }
  return { length }
}

/** `events.once` would reject at an 'error', and would listen for it. */
export const closed = (stream) => new Promise((resolve) => (stream.closed ? resolve() : stream.once('close', resolve)))
