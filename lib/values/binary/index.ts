// The formats behind `msgpack`, `postcard` and `wincode`.
import { checkOptions } from '../../base/arguments'
import { invalidArgument } from '../../base/errors'
import type { Format } from '../format'
import { Schema, shapeOf } from '../schema'
import { validated, type ValidateOptions } from '../validate'
import { compile } from './compile'
import { msgpackWire } from './msgpack'
import { postcardWire } from './postcard'
import { Reader } from './reader'
import { schemaless } from './schemaless'
import { wincodeWire } from './wincode'
import type { Coder, Wire } from './wire'
import { written } from './writer'

/** The options of `msgpack()`, `postcard()` and `wincode()`. */
export interface BinaryOptions<T> extends ValidateOptions<T> {
  /** How many arrays, maps, structs, tuples and enums may lie inside each other. Default: 512. */
  maxDepth?: number
}

function binaryFormat<T>(name: string, { write, read }: Coder, options: BinaryOptions<T> | undefined): Format<T> {
  const { maxDepth = 512, validate } = checkOptions(options, name)
  if (!(maxDepth >= 0 && (Number.isInteger(maxDepth) || maxDepth === Infinity))) {
    throw invalidArgument(`${name}: \`maxDepth\` must be an integer from 0 up, or Infinity`)
  }
  // The stack ends long before this, and a small integer is cheaper to count down.
  const depth = Math.min(maxDepth, 1 << 29)
  const decode = (bytes: Buffer): T => {
    const input = new Reader(bytes)
    const value = read(input, depth)
    if (input.at < input.end) throw input.corrupt(`${input.end - input.at} bytes follow the value`, input.at)
    return value as T
  }
  return validated({ name, encode: (value) => written((out) => write(out, value, depth)), decode }, validate)
}

function withSchema<T>(wire: Wire, schema: unknown, options: BinaryOptions<T> | undefined): Format<T> {
  return binaryFormat(wire.name, compile(wire, shapeOf(schema, `${wire.name}: the schema`)), options)
}

export function postcardFormat<T>(schema: Schema<T>, options?: BinaryOptions<T>): Format<T> {
  return withSchema(postcardWire, schema, options)
}

export function wincodeFormat<T>(schema: Schema<T>, options?: BinaryOptions<T>): Format<T> {
  return withSchema(wincodeWire, schema, options)
}

export function msgpackFormat<T>(first?: Schema<T> | BinaryOptions<T>, options?: BinaryOptions<T>): Format<T> {
  if (first instanceof Schema || (first !== undefined && options)) return withSchema(msgpackWire, first, options)
  // Taken for options, the fields of a struct or a schema of another copy of this package would change the format.
  const stray = Object.keys(checkOptions(first, 'msgpack')).find((key) => key !== 'maxDepth' && key !== 'validate')
  if (stray) {
    throw invalidArgument(`msgpack: \`${stray}\` is no option: build a schema with \`schema\`, or pass { validate }`)
  }
  return binaryFormat('msgpack', schemaless, first ?? options)
}
