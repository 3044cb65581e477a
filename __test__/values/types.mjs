// The types of oracle/src/main.rs: each as a schema, a generator of values, and a value's notation in Rust.
import fc from 'fast-check'
import { schema } from 'rwchain'

export const FORMATS = ['postcard', 'wincode', 'msgpack']

const list = (items) => items.join(',')

/** Formats change their form at powers of two, so the values cluster there. */
function integer(name) {
  const bits = Number(name.slice(1))
  const wrap = (value) => (name[0] === 'i' ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value))
  const nearPower = fc
    .tuple(fc.nat(bits), fc.constantFrom(1n, -1n), fc.bigInt(-2n, 2n))
    .map(([power, sign, step]) => sign * 2n ** BigInt(power) + step)
  const values = fc.oneof(nearPower, fc.bigInt(0n, 2n ** BigInt(bits))).map(wrap)
  return { schema: schema[name], values: bits < 64 ? values.map(Number) : values, ron: String }
}

const float = (name, values) => ({
  schema: schema[name],
  values,
  ron: (value) => (Object.is(value, -0) ? '-0.0' : value.toExponential().replace('Infinity', 'inf')),
})

const escaped = (text) => [...text].map((character) => `\\u{${character.codePointAt(0).toString(16)}}`).join('')
const character = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })
const nearPrefixChange = fc
  .tuple(fc.constantFrom('a', 'é', '€', '😀', '\ufffd'), fc.constantFrom(8, 16, 32, 43, 64, 128, 256), fc.nat(2))
  .map(([unit, count, less]) => unit.repeat(count - less))

const scalars = {
  ...Object.fromEntries(
    ['u', 'i'].flatMap((sign) => [8, 16, 32, 64, 128].map((bits) => [sign + bits, integer(sign + bits)])),
  ),
  bool: { schema: schema.bool, values: fc.boolean(), ron: String },
  f32: float('f32', fc.float()),
  f64: float('f64', fc.double()),
  char: {
    schema: schema.char,
    values: fc.oneof(character, fc.constantFrom('\0', 'a', 'é', '€', '\ufeff', '\ufffd')),
    ron: (value) => `'${escaped(value)}'`,
  },
  string: {
    schema: schema.string,
    values: fc.oneof(fc.string({ maxLength: 70, size: 'max' }), fc.string({ unit: 'binary' }), nearPrefixChange),
    ron: (value) => `"${escaped(value)}"`,
  },
  bytes: {
    schema: schema.bytes,
    values: fc.uint8Array({ maxLength: 300, size: 'max' }).map((bytes) => Buffer.from(bytes)),
    ron: (value) => `b"${value.toString('hex').replace(/../g, '\\x$&')}"`,
  },
  unit: { schema: schema.unit, values: fc.constant(null), ron: () => '()' },
}
const { bool, bytes, char, f32, f64, i16, i32, i64, i128, string, u8, u16, u64, unit } = scalars

const option = (item) => ({
  schema: schema.option(item.schema),
  values: fc.option(item.values),
  ron: (value) => (value === null ? 'None' : `Some(${item.ron(value)})`),
})

const seq = (item, maxLength = 20) => ({
  schema: schema.seq(item.schema),
  values: fc.array(item.values, { maxLength, size: 'max' }),
  ron: (value) => `[${list(value.map(item.ron))}]`,
})

const array = (item, length) => ({
  schema: schema.array(item.schema, length),
  values: fc.array(item.values, { minLength: length, maxLength: length }),
  ron: (value) => `(${list(value.map(item.ron))})`,
})

const tuple = (...items) => ({
  schema: schema.tuple(...items.map((item) => item.schema)),
  values: fc.tuple(...items.map((item) => item.values)),
  ron: (value) => `(${list(items.map((item, at) => item.ron(value[at])))})`,
})

/** In the order of a `BTreeMap`. */
const map = (key, item, maxLength, compare) => ({
  schema: schema.map(key.schema, item.schema),
  values: fc
    .array(fc.tuple(key.values, item.values), { maxLength, size: 'max' })
    .map((entries) => new Map(entries.toSorted(([a], [b]) => compare(a, b)))),
  ron: (value) => `{${list([...value].map(([name, each]) => `${key.ron(name)}:${item.ron(each)}`))}}`,
})

const pluck = (members, part) => Object.fromEntries(Object.entries(members).map(([name, type]) => [name, type[part]]))

const struct = (fields) => ({
  schema: schema.struct(pluck(fields, 'schema')),
  values: fc.record(pluck(fields, 'values'), { noNullPrototype: true }),
  ron: (value) => `(${list(Object.entries(fields).map(([name, type]) => `${name}:${type.ron(value[name])}`))})`,
})

const newtype = (inner) => ({ ...inner, ron: (value) => `(${inner.ron(value)})` })

const enumOf = (variants) => ({
  schema: schema.enum(pluck(variants, 'schema')),
  values: fc.oneof(...Object.entries(variants).map(([tag, type]) => type.values.map((value) => ({ tag, value })))),
  ron: ({ tag, value }) => tag + (variants[tag] === unit ? '' : variants[tag].ron(value)),
})

const user = struct({
  id: u64,
  name: string,
  email: option(string),
  scores: seq(i16),
  nothing: unit,
  empty: struct({}),
})

const message = enumOf({
  Quit: unit,
  Write: newtype(string),
  Color: tuple(u8, u8, u8),
  Move: struct({ x: i32, y: f32 }),
  Login: newtype(user),
})

const treeValues = (depth) =>
  fc.record(
    { label: char.values, children: depth === 0 ? fc.constant([]) : fc.array(treeValues(depth - 1), { maxLength: 3 }) },
    { noNullPrototype: true },
  )
const tree = struct({
  label: char,
  children: seq({ schema: schema.lazy(() => tree.schema), values: treeValues(3), ron: (value) => tree.ron(value) }, 3),
})

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b))

export const TYPES = {
  ...scalars,
  option: option(i64),
  seq: seq(u16, 300),
  array: array(option(u8), 17),
  tuple: tuple(bool, string, tuple(f64, i128)),
  map: map(i32, map(string, bytes, 2, byBytes), 20, (a, b) => a - b),
  struct: user,
  enum: seq(message, 6),
  lazy: tree,
}

/** Changes, inserts and removes a few bytes of what `originals` gives, often to a marker or a large length. */
export function mutated(originals) {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0x80, 0xc1, 0xc6, 0xdb, 0xdd, 0xdf, 0xff))
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }))
  return fc.tuple(originals, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([original, edits]) =>
    edits.reduce((sofar, [place, removed, inserted]) => {
      const at = place % (sofar.length + 1)
      return Buffer.concat([sofar.subarray(0, at), Buffer.from(inserted), sofar.subarray(at + removed)])
    }, original),
  )
}
