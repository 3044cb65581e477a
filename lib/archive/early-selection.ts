// `include`, `exclude` and `filter` do nothing on a sink or on `writer()`. They may be in an object that `pack` or
// `appendDirAll` gets too, so they are refused only when a folder is about to be stored without them.
import { isDeepStrictEqual } from 'node:util'

import { refusedOption, settingOf } from '../base/known-options'

const KEYS = ['include', 'exclude', 'filter']

/** The options that choose entries and were given too early, each with the call that got it. */
export type EarlySelection = readonly { readonly call: string; readonly key: string; readonly value: unknown }[]

/** Whether `value` could choose entries, here or in another library. */
export function isSelector(value: unknown): boolean {
  if (typeof value === 'string' || Array.isArray(value)) return value.length > 0
  return typeof value === 'function' || value instanceof RegExp
}

export function earlySelectionOf(options: object | undefined, call: string): EarlySelection {
  if (options === undefined) return []
  return KEYS.map((key) => ({ call, key, value: settingOf(options, key) })).filter(({ value }) => isSelector(value))
}

/** Refuses what `options`, which are those of `storingCall`, do not repeat. */
export function checkEarlySelection(early: EarlySelection, options: object | undefined, storingCall: string): void {
  for (const { call, key, value } of early) {
    const repeated: unknown = options && Reflect.get(options, key)
    if (!isDeepStrictEqual(value, repeated)) throw refusedOption(call, key, `pass it to ${storingCall}()`)
  }
}
