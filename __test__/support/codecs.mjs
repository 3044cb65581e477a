// What the tests of compression formats share.
import { createRequire } from 'node:module'
import { join } from 'node:path'

import { hostPlatform } from '../../scripts/platform/targets.mjs'
import { noise, projectRoot, prose, sameBytes, tool } from './index.mjs'

const addon = createRequire(import.meta.url)(join(projectRoot, 'dist', `rwchain.${hostPlatform()}.node`))

/** The rows of src/stage/table.rs. A test that loops over these covers a new format as soon as it has a row. */
export const FORMATS = addon.call('formats')
export const CODECS = FORMATS.filter((row) => row.isCodec)
/** The codecs that `auto` recognises. */
export const DETECTED = CODECS.filter((row) => row.hasSignature)
/** The names of the codecs whose members can follow each other, and can be told apart. */
export const JOINED = DETECTED.filter((row) => row.canAppend).map((row) => row.name)

/** Text, noise and long runs, so that a codec meets each kind of block. */
export function mixed(length, seed = 0) {
  const part = Math.floor(length / 8)
  return Buffer.concat([prose(3 * part, seed), noise(part, seed), Buffer.alloc(part), prose(length - 5 * part, ~seed)])
}

/** Runs `command`, words and all, as a filter. */
export function filter(command, input) {
  const [program, ...args] = command.split(' ')
  return tool(program, args, { input })
}

/** A copy of `bytes` with one bit changed. A negative `at` counts from the end. */
export function flipped(bytes, at, bit = 0) {
  const copy = Buffer.from(bytes)
  copy[at < 0 ? copy.length + at : at] ^= 1 << bit
  return copy
}

/** Checks that `command` decodes what `codec` writes, at each of these sizes. */
export async function isReadBy(t, command, codec, sizes) {
  for (const size of sizes) {
    const data = mixed(size)
    sameBytes(t, filter(command, await codec.encode(data)), data, `${size} bytes`)
  }
}

/** Checks that `codec` decodes what each of `commands` writes. */
export async function readsFrom(t, commands, codec, data) {
  for (const command of commands) sameBytes(t, await codec.decode(filter(command, data)), data, command)
}

/** Checks that `packed` is at most 3% larger than what `command` makes of `data`. */
export function isAsSmallAs(t, command, packed, data) {
  const reference = filter(command, data).length
  t.true(packed.length <= reference * 1.03, `${packed.length} bytes against ${reference} from ${command}`)
}
