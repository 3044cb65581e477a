// The formats behind `msgpack`, `postcard` and `wincode`.
import { checkObject } from '../../base/arguments'
import { invalidArgument } from '../../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../../base/known-options'
import type { Format } from '../format'
import { Schema, shapeOf } from '../schema'
import { isValidator, VALIDATE_OPTIONS, validated, type ValidateOptions } from '../validate'
import { compile } from './compile'
import { msgpackWire } from './msgpack'
import { postcardWire } from './postcard'
import { Reader } from './reader'
import { schemaless } from './schemaless'
import { wincodeWire } from './wincode'
import type { Coder, WireFormat } from './wire'
import { collectBytes } from './writer'

/** The options of `msgpack()`, `postcard()` and `wincode()`. */
export interface BinaryOptions<T> extends ValidateOptions<T> {
  /** How many arrays, maps, structs, tuples and enums may lie inside each other. Default: 512. */
  maxDepth?: number
}

const TYPES_CURE = 'pass a `schema` to choose how values are stored and loaded'
const refuseExtensions = (value: unknown): string | undefined =>
  value ? "only MessagePack's standard types are written and read. For compact records, pass a `schema`" : undefined

/** The cures are for the options of msgpackr and @msgpack/msgpack. */
const BINARY_OPTIONS: KnownOptions<BinaryOptions<unknown>> = VALIDATE_OPTIONS.and(
  knownOptions(
    { maxDepth: ['depth', 'depthLimit', 'recursionLimit'] },
    {
      schema: 'pass a schema as the first argument, or a validator as `validate`',
      useRecords: refuseExtensions,
      structures: refuseExtensions,
      structuredClone: refuseExtensions,
      moreTypes: refuseExtensions,
      bundleStrings: refuseExtensions,
      extensionCodec: refuseExtensions,
      mapsAsObjects: TYPES_CURE,
      int64AsType: TYPES_CURE,
      int64AsNumber: TYPES_CURE,
      useBigInt64: TYPES_CURE,
      useFloat32: TYPES_CURE,
      forceFloat32: TYPES_CURE,
      sortKeys: 'keys are stored in their own order: sort them first, or pass a `schema`',
    },
  ),
)

function binaryFormat<T>(name: string, { write, read }: Coder, options: BinaryOptions<T> | undefined): Format<T> {
  const { maxDepth = 512, validate } = checkOptions(options, name, BINARY_OPTIONS)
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
  return validated(
    { name, settings: { validate }, encode: (value) => collectBytes((out) => write(out, value, depth)), decode },
    validate,
  )
}

function withSchema<T>(wire: WireFormat, schema: unknown, options: BinaryOptions<T> | undefined): Format<T> {
  return binaryFormat(wire.name, compile(wire, shapeOf(schema, `${wire.name}: the schema`)), options)
}

export function postcardFormat<T>(schema: Schema<T>, options?: BinaryOptions<T>): Format<T> {
  return withSchema(postcardWire, schema, options)
}

export function wincodeFormat<T>(schema: Schema<T>, options?: BinaryOptions<T>): Format<T> {
  return withSchema(wincodeWire, schema, options)
}

/** Also true for a schema of another copy of this package, and for a validator. */
function isSchemaLike(value: unknown): boolean {
  return isValidator(value) || typeof (value as Partial<Schema> | null | undefined)?.shape?.kind === 'string'
}

/** Whether `value` looks like the field of a struct: a schema, or an array or an object of them. */
function holdsSchema(value: unknown): boolean {
  if (isSchemaLike(value)) return true
  return (Array.isArray(value) || value?.constructor === Object) && Object.values(value).some(isSchemaLike)
}

export function msgpackFormat<T>(first?: Schema<T> | BinaryOptions<T>, options?: BinaryOptions<T>): Format<T> {
  if (first instanceof Schema || (first !== undefined && options)) return withSchema(msgpackWire, first, options)
  // Taken for options, the fields of a struct or a schema of another copy of this package would change the format.
  const isSchema = isSchemaLike(first)
  const [stray] =
    Object.entries(checkObject(first, 'msgpack')).find(
      ([key, value]) => key !== 'maxDepth' && key !== 'validate' && (isSchema || holdsSchema(value)),
    ) ?? []
  if (stray) {
    throw invalidArgument(`msgpack: \`${stray}\` is no option: build a schema with \`schema\`, or pass { validate }`)
  }
  return binaryFormat('msgpack', schemaless, first ?? options)
}
