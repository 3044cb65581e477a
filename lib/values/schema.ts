// Describes values in the terms of Rust's serde, for the formats that store no types.
import { describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'

export type ScalarKind =
  | `${'u' | 'i'}${8 | 16 | 32 | 64 | 128}`
  | 'bool'
  | 'f32'
  | 'f64'
  | 'char'
  | 'string'
  | 'bytes'
  | 'unit'

/** What a schema describes, as plain data for binary/compile.ts. */
export type Shape =
  | { kind: ScalarKind }
  | { kind: 'option' | 'seq'; item: Shape }
  | { kind: 'array'; item: Shape; length: number }
  | { kind: 'tuple'; parts: Shape[] }
  | { kind: 'struct' | 'enum'; names: string[]; parts: Shape[] }
  | { kind: 'map'; key: Shape; value: Shape }
  | { kind: 'lazy'; resolve(): Shape }

/** Describes values of type `T`. Build one with `schema`. */
export class Schema<T = unknown> {
  /** Exists only for the type checker. */
  declare protected readonly inferred: T
  /** @internal */
  readonly shape: Shape

  /** @internal */
  constructor(shape: Shape) {
    this.shape = shape
  }
}

/**
 * The type of the values that a schema describes.
 *
 * @example
 * const Point = schema.struct({ x: schema.f64, y: schema.f64 })
 * type Point = Infer<typeof Point>
 */
export type Infer<S extends Schema> = S extends Schema<infer T> ? T : never

/** The type of `schema`. Each member stands for the Rust type of the same name. */
export interface SchemaBuilder {
  readonly bool: Schema<boolean>
  readonly u8: Schema<number>
  readonly u16: Schema<number>
  readonly u32: Schema<number>
  readonly u64: Schema<bigint>
  readonly u128: Schema<bigint>
  readonly i8: Schema<number>
  readonly i16: Schema<number>
  readonly i32: Schema<number>
  readonly i64: Schema<bigint>
  readonly i128: Schema<bigint>
  /** Saving rounds to the nearest 32-bit float. */
  readonly f32: Schema<number>
  readonly f64: Schema<number>
  /** A string of one code point. */
  readonly char: Schema<string>
  readonly string: Schema<string>
  /** `serde_bytes::ByteBuf`. It loads as a `Buffer`. */
  readonly bytes: Schema<Uint8Array>
  /** `()`, and the payload of a variant that has none. */
  readonly unit: Schema<null>
  /** `Option<T>`. None is `null`. */
  option<T>(item: Schema<T>): Schema<T | null>
  /** `Vec<T>`. */
  seq<T>(item: Schema<T>): Schema<T[]>
  /** `[T; length]`. */
  array<T>(item: Schema<T>, length: number): Schema<T[]>
  /** `(A, B, …)`. */
  tuple<S extends Schema[]>(...items: S): Schema<{ [K in keyof S]: Infer<S[K]> }>
  /** `HashMap<K, V>` or `BTreeMap<K, V>`. Entries are stored in the `Map`'s order. */
  map<K, V>(key: Schema<K>, value: Schema<V>): Schema<Map<K, V>>
  /** Fields are stored in the order given here. */
  struct<S extends Record<string, Schema>>(fields: S): Schema<{ -readonly [K in keyof S]: Infer<S[K]> }>
  /** Variants are numbered in the order given here. A value is `{ tag, value }`. */
  enum<S extends Record<string, Schema>>(
    variants: S,
  ): Schema<
    { [K in keyof S]: S[K] extends Schema<null> ? { tag: K; value?: null } : { tag: K; value: Infer<S[K]> } }[keyof S]
  >
  /** Refers to a schema that is not defined yet, for a type that contains itself. */
  lazy<T>(get: () => Schema<T>): Schema<T>
}

export function shapeOf(given: unknown, name: string): Shape {
  if (given instanceof Schema) return given.shape
  throw invalidArgument(`${name} must be built with \`schema\`, but got ${describe(given)}`)
}

const schemaOf = (shape: Shape): Schema<never> => new Schema(shape)

function structOrEnum(kind: 'struct' | 'enum', members: Record<string, Schema>): Schema<never> {
  if (typeof members !== 'object' || members === null || Array.isArray(members) || members instanceof Schema) {
    throw invalidArgument(`schema.${kind}: expected an object of schemas, but got ${describe(members)}`)
  }
  const names = Object.keys(members)
  const number = names.find((name) => /^(0|[1-9]\d*)$/.test(name))
  if (number)
    throw invalidArgument(`schema.${kind}: rename \`${number}\`, as JavaScript reorders keys that are numbers`)
  return schemaOf({ kind, names, parts: names.map((name) => shapeOf(members[name], `schema.${kind}: \`${name}\``)) })
}

/**
 * Builds the schemas of `postcard`, `wincode` and `msgpack`.
 *
 * @example
 * const User = schema.struct({ id: schema.u64, name: schema.string, email: schema.option(schema.string) })
 * await file('users.bin').postcard(schema.seq(User)).save([{ id: 1n, name: 'Ada', email: null }])
 */
export const schema: SchemaBuilder = Object.freeze<SchemaBuilder>({
  bool: schemaOf({ kind: 'bool' }),
  u8: schemaOf({ kind: 'u8' }),
  u16: schemaOf({ kind: 'u16' }),
  u32: schemaOf({ kind: 'u32' }),
  u64: schemaOf({ kind: 'u64' }),
  u128: schemaOf({ kind: 'u128' }),
  i8: schemaOf({ kind: 'i8' }),
  i16: schemaOf({ kind: 'i16' }),
  i32: schemaOf({ kind: 'i32' }),
  i64: schemaOf({ kind: 'i64' }),
  i128: schemaOf({ kind: 'i128' }),
  f32: schemaOf({ kind: 'f32' }),
  f64: schemaOf({ kind: 'f64' }),
  char: schemaOf({ kind: 'char' }),
  string: schemaOf({ kind: 'string' }),
  bytes: schemaOf({ kind: 'bytes' }),
  unit: schemaOf({ kind: 'unit' }),
  option: (item) => schemaOf({ kind: 'option', item: shapeOf(item, 'schema.option: the item') }),
  seq: (item) => schemaOf({ kind: 'seq', item: shapeOf(item, 'schema.seq: the item') }),
  array(item, length) {
    if (!Number.isInteger(length) || length < 0 || length >= 2 ** 32) {
      throw invalidArgument('schema.array: the length must be an integer from 0 to 4294967295')
    }
    return schemaOf({ kind: 'array', item: shapeOf(item, 'schema.array: the item'), length })
  },
  tuple: (...items) =>
    schemaOf({ kind: 'tuple', parts: items.map((item) => shapeOf(item, 'schema.tuple: each item')) }),
  map: (key, value) =>
    schemaOf({ kind: 'map', key: shapeOf(key, 'schema.map: the key'), value: shapeOf(value, 'schema.map: the value') }),
  struct: (fields) => structOrEnum('struct', fields),
  enum: (variants) => structOrEnum('enum', variants),
  lazy(get) {
    if (typeof get !== 'function') throw invalidArgument(`schema.lazy: expected a function, but got ${describe(get)}`)
    let shape: Shape | undefined
    return schemaOf({
      kind: 'lazy',
      resolve: () => (shape ??= shapeOf(get(), 'schema.lazy: what the function returns')),
    })
  },
})
