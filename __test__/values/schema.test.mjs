import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain, file, schema } from 'rwchain'

import { inChild, scratch } from '../support/index.mjs'
import { FORMATS } from './types.mjs'

const { array, bool, bytes, char, f32, i8, lazy, map, option, seq, string, struct, tuple, u8, u16, u32, u64, unit } =
  schema
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')

const Shape = schema.enum({ Dot: unit, Line: struct({ width: u8 }) })
const Nest = seq(lazy(() => Nest))
const nest = (depth) => Array.from({ length: depth - 1 }).reduce((inner) => [inner], [])

/** A schema, a value that fits, its twin that does not, and the path to the fault. */
const MISFITS = [
  [u8, 255, 256],
  [u8, 0, -1],
  [i8, -128, -129],
  [u32, 1, 1.5],
  [u32, 1, Number.NaN],
  [u32, 1, '1'],
  [u64, 1n, 1],
  [u64, 2n ** 64n - 1n, 2n ** 64n],
  [schema.i128, -(2n ** 127n), -(2n ** 127n) - 1n],
  [f32, Infinity, 1e39],
  [bool, false, 0],
  [char, '😀', 'ab'],
  [char, 'a', ''],
  [char, '\ufffd', '\ud83d'],
  [string, '😀', '😀'.slice(1)],
  [string, '😀'.repeat(50), '😀'.repeat(50).slice(0, -1)],
  [bytes, Buffer.of(1), [1]],
  [unit, null, 0],
  [seq(u8), [1], 'a'],
  [array(u8, 2), [1, 2], [1]],
  [tuple(u8, u8), [1, 2], [1, 2, 3]],
  [tuple(u8, string), [1, 'a'], [1, 2], '[1]'],
  [map(string, u8), new Map(), {}],
  [map(string, u8), new Map([['a b', 1]]), new Map([['a b', -1]]), '["a b"]'],
  [struct({ a: u8 }), { a: 1 }, null],
  [struct({ a: u8 }), { a: 1 }, {}, 'a'],
  [struct({ all: seq(struct({ id: u8 })) }), { all: [{ id: 1 }] }, { all: [{ id: 1 }, { id: 'x' }] }, 'all[1].id'],
  [Shape, { tag: 'Dot', value: null }, { tag: 'constructor' }, 'tag'],
  [Shape, { tag: 'Dot', value: null }, { tag: 'Dot', value: 1 }, 'value'],
  [Shape, { tag: 'Line', value: { width: 1 } }, { tag: 'Line', value: {} }, 'value.width'],
]

for (const format of FORMATS) {
  const codec = (type, options) => chain()[format](type, options)

  test(`${format}: a value that does not fit is ERR_SCHEMA with its path, and the file is untouched`, async (t) => {
    const folder = scratch(t)
    const path = join(folder, 'value')
    for (const [type, good, bad, where] of MISFITS) {
      const sink = file(path, { durable: false })[format](type)
      sink.saveSync(good)
      const before = readFileSync(path)
      const error = await t.throwsAsync(sink.save(bad), { code: 'ERR_SCHEMA' })
      t.deepEqual([error.path, error.stage], [where, format])
      t.throws(() => sink.saveSync(bad), { message: error.message })
      t.deepEqual(readFileSync(path), before)
      t.deepEqual(await sink.load(), good)
    }
    t.deepEqual(readdirSync(folder), ['value'])
  })

  test(`${format}: every cut is ERR_TRUNCATED, and extra bytes are ERR_CORRUPT`, (t) => {
    const sink = codec(struct({ id: u64, tags: seq(string), shape: Shape, raw: option(bytes), c: char }))
    const value = {
      id: 2n ** 60n,
      tags: ['é', 'b'],
      shape: { tag: 'Line', value: { width: 200 } },
      raw: hex('0102'),
      c: '€',
    }
    const whole = sink.encodeSync(value)
    for (let size = 0; size < whole.length; size++) {
      t.throws(() => sink.decodeSync(whole.subarray(0, size)), { code: 'ERR_TRUNCATED' })
    }
    t.like(
      t.throws(() => sink.decodeSync(Buffer.concat([whole, hex('00')]))),
      { code: 'ERR_CORRUPT', offset: whole.length },
    )
  })

  test(`${format}: maxDepth holds in both directions`, (t) => {
    t.deepEqual(codec(Nest).decodeSync(codec(Nest).encodeSync(nest(512))), nest(512))
    t.throws(() => codec(Nest).encodeSync(nest(513)), { code: 'ERR_LIMIT', message: /maxDepth/ })
    const deep = codec(Nest, { maxDepth: 513 }).encodeSync(nest(513))
    t.throws(() => codec(Nest).decodeSync(deep), { code: 'ERR_LIMIT', message: /maxDepth/ })
    t.throws(() => codec(Nest, { maxDepth: Infinity }).encodeSync(nest(200_000)), { code: 'ERR_LIMIT' })

    const Mixed = struct({ a: tuple(map(u8, array(Shape, 1))) })
    const mixed = { a: [new Map([[1, [{ tag: 'Line', value: { width: 1 } }]]])] }
    const stored = codec(Mixed, { maxDepth: 6 }).encodeSync(mixed)
    t.deepEqual(codec(Mixed, { maxDepth: 6 }).decodeSync(stored), mixed)
    for (let maxDepth = 0; maxDepth < 6; maxDepth++) {
      t.throws(() => codec(Mixed, { maxDepth }).encodeSync(mixed), { code: 'ERR_LIMIT' })
      t.throws(() => codec(Mixed, { maxDepth }).decodeSync(stored), { code: 'ERR_LIMIT' })
    }
  })

  test(`${format}: field names are data, whatever they spell`, (t) => {
    const names = ['__proto__', 'constructor', '"];throw 1//', '\u2028${1}`\\', '']
    const sink = codec(struct(Object.fromEntries(names.map((name) => [name, struct({ admin: bool })]))))
    const loaded = sink.decodeSync(sink.encodeSync(Object.fromEntries(names.map((name) => [name, { admin: true }]))))
    t.deepEqual(Object.keys(loaded), names)
    t.is(Object.getPrototypeOf(loaded), Object.prototype)
    t.is(loaded.admin, undefined)
  })

  test(`${format}: results share no memory with their input or each other`, (t) => {
    const sink = codec(bytes)
    const [first, second] = [sink.encodeSync(hex('01')), sink.encodeSync(hex('02'))]
    const loaded = sink.decodeSync(first)
    first.fill(0)
    t.deepEqual([loaded, sink.decodeSync(second)], [hex('01'), hex('02')])
  })

  test(`${format}: a getter may encode another value, and what it throws passes through`, (t) => {
    const sink = codec(struct({ a: string, b: bytes }))
    const inner = () => codec(string).encodeSync('inner')
    const withGetter = (get) => Object.defineProperty({ a: 'outer' }, 'b', { get })
    t.deepEqual(sink.decodeSync(sink.encodeSync(withGetter(inner))), { a: 'outer', b: inner() })
    const own = new RangeError('mine')
    const thrower = withGetter(() => {
      throw own
    })
    t.throws(() => sink.encodeSync(thrower), { is: own })
  })

  test(`${format}: many strings and keys, across buffer growth`, (t) => {
    const texts = Array.from({ length: 5000 }, (_, n) => `${n % 7 ? '' : 'ü'}${n}`.padEnd(n % 90, '.'))
    const value = new Map(texts.map((text, n) => [text, texts[(n * 7) % texts.length]]))
    const sink = codec(map(string, string))
    t.is(JSON.stringify([...sink.decodeSync(sink.encodeSync(value))]), JSON.stringify([...value]))
  })
}

test('a missing optional field or unit payload saves as null', (t) => {
  const sink = chain().postcard(struct({ note: option(string), shape: Shape }))
  t.deepEqual(sink.decodeSync(sink.encodeSync({ shape: { tag: 'Dot' } })), {
    note: null,
    shape: { tag: 'Dot', value: null },
  })
})

test('Some(None) is never taken for None', (t) => {
  t.throws(
    () =>
      chain()
        .postcard(option(option(u8)))
        .decodeSync(hex('0100')),
    { code: 'ERR_SCHEMA', message: /tuple/ },
  )
  t.deepEqual(
    chain()
      .postcard(option(tuple(option(u8))))
      .decodeSync(hex('0100')),
    [null],
  )
})

test('a fault in the bytes names its field and offset', (t) => {
  const sink = chain().postcard(struct({ on: bool, port: u16, names: seq(string), shape: Shape }))
  const faultOf = (text) => {
    const { code, path, offset } = t.throws(() => sink.decodeSync(hex(text)))
    return [code, path, offset]
  }
  t.deepEqual(faultOf('02'), ['ERR_CORRUPT', 'on', 0])
  t.deepEqual(faultOf('01 ffff04'), ['ERR_CORRUPT', 'port', 1])
  t.deepEqual(faultOf('01 00 02 00 0261ff'), ['ERR_CORRUPT', 'names[1]', 6])
  t.deepEqual(faultOf('01 00 00 02'), ['ERR_SCHEMA', 'shape.tag', 3])
})

test('false lengths are refused in a small heap', (t) => {
  const source = `
    import { chain, schema as s } from 'rwchain'
    const Nest = s.seq(s.lazy(() => Nest))
    const attempt = (codec, bytes) => { try { codec.decodeSync(bytes) } catch (error) { console.log(error.code) } }
    const lengths = { postcard: ['ffffffff07'], wincode: ['ffffff7f00000000', 'ffffffffffffffff'] }
    for (const [format, all] of Object.entries(lengths)) for (const length of all) {
      for (const type of [s.seq(s.u8), s.string, s.bytes, s.map(s.u8, s.u8), s.seq(s.unit), s.seq(s.struct({}))]) {
        attempt(chain()[format](type), Buffer.from(length, 'hex'))
      }
    }
    for (const [marker, type] of [['dd', s.seq(s.unit)], ['dd', s.bytes], ['db', s.string], ['c6', s.bytes], ['df', s.map(s.u8, s.u8)]]) {
      for (const codec of [chain().msgpack(type), chain().msgpack()]) attempt(codec, Buffer.from(marker + '7fffffff', 'hex'))
    }
    // Each of these lengths is covered by the bytes that follow it, but not all of them together.
    const nested = Buffer.from('dd000f0000'.repeat(250_000), 'hex')
    for (const codec of [chain().msgpack(Nest), chain().msgpack()]) attempt(codec, nested)
    console.log(process.memoryUsage().arrayBuffers < 16e6)`
  const perLength = [...Array(4).fill('ERR_TRUNCATED'), 'ERR_LIMIT', 'ERR_LIMIT']
  t.deepEqual(
    inChild(source, { flags: ['--max-old-space-size=32'] })
      .trim()
      .split(/\r?\n/),
    [...perLength, ...perLength, ...perLength, ...Array(10).fill('ERR_TRUNCATED'), 'ERR_LIMIT', 'ERR_LIMIT', 'true'],
  )
})

test('items that take no bytes are bounded alike in saving and loading', (t) => {
  const sink = chain().postcard(seq(unit))
  t.is(sink.decodeSync(sink.encodeSync(Array(65_536).fill(null))).length, 65_536)
  t.throws(() => sink.encodeSync(Array(65_537).fill(null)), { code: 'ERR_LIMIT' })
})

test('bad schemas and options throw when they are declared', (t) => {
  const declarations = [
    () => option('u8'),
    () => array(u8, -1),
    () => array(u8),
    () => tuple([u8]),
    () => map(string),
    () => struct({ a: undefined }),
    () => struct({ b: u8, 0: u8 }),
    () => schema.enum(['A']),
    () => lazy(u8),
    () => chain().postcard(),
    () => chain().wincode({ a: u8 }),
    () => chain().msgpack({ a: u8 }),
    () => chain().postcard(seq(lazy(() => 1))),
    () => chain().postcard(u8, { maxDepth: -1 }),
    () => chain().msgpack({ maxDepth: '5' }),
  ]
  for (const declare of declarations) t.throws(declare, { code: 'ERR_INVALID_ARG' }, String(declare))
})

test('results and errors are the same where code generation is forbidden', (t) => {
  const source = `
    import { inspect } from 'node:util'
    import fc from 'fast-check'
    import { chain, schema as s } from 'rwchain'
    import { FORMATS, mutated, TYPES } from './__test__/values/types.mjs'
    const show = (run) => {
      try { console.log(inspect(run(), { depth: null, breakLength: Infinity, compact: true })) }
      catch (error) { console.log(error.code, error.message) }
    }
    show(() => new Function('return "generates"')())
    const sample = (values) => fc.sample(values, { seed: 1, numRuns: 30 })
    const odd = { schema: s.struct({ ['__proto__']: s.tuple(s.u8) }), values: fc.constant({ ['__proto__']: [1] }) }
    for (const format of FORMATS) for (const { schema, values } of [TYPES.tuple, TYPES.struct, TYPES.enum, TYPES.lazy, odd]) {
      for (const codec of [chain()[format](schema), chain()[format](schema, { maxDepth: 1 })]) {
        const stored = values.map((value) => chain()[format](schema).encodeSync(value))
        for (const bytes of [...sample(stored), ...sample(mutated(stored))]) show(() => codec.decodeSync(bytes))
        for (const value of [...sample(values), null, {}, [true, 'a', [1, 2]], [{ tag: 'Quit' }, 1]]) show(() => codec.encodeSync(value).toString('hex'))
      }
    }
    show(() => chain().msgpack().decodeSync(chain().msgpack().encodeSync({ schemaless: [1] })))`
  const [allowed, ...generated] = inChild(source).split('\n')
  const [forbidden, ...looped] = inChild(source, { flags: ['--disallow-code-generation-from-strings'] }).split('\n')
  t.regex(allowed, /generates/)
  t.regex(forbidden, /disallowed/)
  t.true(generated.length > 2000)
  t.deepEqual(looped, generated)
})
