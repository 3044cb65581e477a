// Checks of the numbers and dates that callers put in entries, headers and options.
import { types } from 'node:util'

import { describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'

export function checkInteger(value: unknown, name: string, max: number = Number.MAX_SAFE_INTEGER): number {
  const number = typeof value === 'bigint' ? Number(value) : value
  if (typeof number === 'number' && Number.isInteger(number) && number >= 0 && number <= max) return number
  const actual = typeof number === 'number' ? number : typeof value
  throw invalidArgument(`\`${name}\` must be an integer from 0 to ${max}, but got ${actual}`)
}

/** Returns the milliseconds since 1970. */
export function checkDate(time: unknown, name: string): number {
  if (types.isDate(time) && !Number.isNaN(time.getTime())) return time.getTime()
  throw invalidArgument(`\`${name}\` must be a valid Date, but got ${describe(time)}`)
}
