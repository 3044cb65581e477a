// Which JavaScript values each scalar of a schema takes.
import { types } from 'node:util'

import { Fault, typeMismatch } from '../fault'
import type { ScalarKind } from '../schema'
import { type Coder, isChar, type WireFormat } from './wire'

interface Rule {
  expected: string
  /** The `typeof` of a value that has the right type, and may yet not fit. */
  type?: string
  fits(value: unknown): boolean
}

function integer(least: number, most: number): Rule {
  return {
    expected: `an integer from ${least} to ${most}`,
    type: 'number',
    fits: (value) => typeof value === 'number' && value >= least && value <= most && Math.floor(value) === value,
  }
}

function bigInteger(least: bigint, most: bigint): Rule {
  return {
    expected: `a bigint from ${least} to ${most}`,
    type: 'bigint',
    fits: (value) => typeof value === 'bigint' && value >= least && value <= most,
  }
}

const RULES: Record<Exclude<ScalarKind, 'string'>, Rule> = {
  bool: { expected: 'a boolean', fits: (value) => typeof value === 'boolean' },
  u8: integer(0, 0xff),
  u16: integer(0, 0xffff),
  u32: integer(0, 0xffff_ffff),
  u64: bigInteger(0n, 2n ** 64n - 1n),
  u128: bigInteger(0n, 2n ** 128n - 1n),
  i8: integer(-0x80, 0x7f),
  i16: integer(-0x8000, 0x7fff),
  i32: integer(-0x8000_0000, 0x7fff_ffff),
  i64: bigInteger(-(2n ** 63n), 2n ** 63n - 1n),
  i128: bigInteger(-(2n ** 127n), 2n ** 127n - 1n),
  f32: {
    expected: 'a number in the range of an f32',
    type: 'number',
    fits: (value) => typeof value === 'number' && Number.isFinite(Math.fround(value)) === Number.isFinite(value),
  },
  f64: { expected: 'a number', fits: (value) => typeof value === 'number' },
  char: {
    expected: 'a string of one code point',
    type: 'string',
    fits: (value) => typeof value === 'string' && isChar(value),
  },
  bytes: { expected: 'a Uint8Array', fits: (value) => value instanceof Uint8Array || types.isUint8Array(value) },
  unit: { expected: 'null', fits: (value) => value === null || value === undefined },
}

function ruleFault({ expected, type }: Rule, value: unknown): Fault {
  return typeof value === type
    ? new Fault('ERR_SCHEMA', `the ${type} is not ${expected}`)
    : typeMismatch(expected, value)
}

export function scalarCoder(wire: WireFormat, kind: ScalarKind): Coder {
  // Most values are strings. Their primitive does its own check, because one call less lets V8 inline the rest.
  if (kind === 'string') return wire.scalars.string
  const rule = RULES[kind]
  const { fits } = rule
  const { write, read } = wire.scalars[kind]
  return {
    write(out, value) {
      if (!fits(value)) throw ruleFault(rule, value)
      write(out, value)
    },
    read,
  }
}
