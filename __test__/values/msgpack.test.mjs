import assert from 'node:assert/strict'

import test from 'ava'
import fc from 'fast-check'
import { Packr } from 'msgpackr'
import { chain, schema } from 'rwchain'

import { inChild } from '../support/index.mjs'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const codec = chain().msgpack()
const settings = { seed: 20_240_607, numRuns: 300 }

const leaf = fc.oneof(
  fc.constant(null),
  fc.boolean(),
  fc.integer(),
  fc.nat(300),
  fc.double().filter((value) => !Object.is(value, -0) && !(Number.isSafeInteger(value) && value > 2 ** 31)),
  fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
  fc.string({ unit: 'grapheme', maxLength: 40 }),
  fc.date({ noInvalidDate: true }),
  fc.date({ noInvalidDate: true, min: new Date(0), max: new Date(2 ** 34 * 1000) }),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
)
const key = fc.string({ unit: 'grapheme' }).filter((name) => name !== '__proto__')
const { values } = fc.letrec((self) => ({
  values: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc.array(self('values')),
    fc.dictionary(key, self('values'), { noNullPrototype: true }),
  ),
}))

test('msgpackr reads what we write, and we read what it writes', (t) => {
  const peer = new Packr({ useRecords: false })
  const property = fc.property(values, (value) => {
    assert.deepEqual(peer.unpack(codec.encodeSync(value)), value)
    assert.deepEqual(codec.decodeSync(peer.pack(value)), value)
  })
  t.notThrows(() => fc.assert(property, settings))
})

test('values take the forms that the specification gives', (t) => {
  const forms = [
    [127, '7f'],
    [128, 'cc80'],
    [-33, 'd0df'],
    [-129, 'd1ff7f'],
    [2 ** 32, 'cf0000000100000000'],
    [-(2 ** 31), 'd280000000'],
    [-(2 ** 32), 'cbc1f0000000000000'],
    [-0, 'cb8000000000000000'],
    [5n, 'd30000000000000005'],
    [2n ** 63n, 'cf8000000000000000'],
    [new Date(1000), 'd6ff00000001'],
    [new Date(1001), 'd7ff003d090000000001'],
    [new Date(-1000), 'c70cff00000000ffffffffffffffff'],
    [{ a: [true, null], '': '' }, '82 a161 92c3c0 a0a0'],
    [
      new Map([
        ['a', 1],
        [2, 3],
      ]),
      '82 a16101 0203',
    ],
  ]
  for (const [value, bytes] of forms) {
    t.deepEqual(codec.encodeSync(value), hex(bytes))
    t.deepEqual(codec.decodeSync(hex(bytes)), value)
  }
})

test('other JavaScript values are stored as their nearest standard type', (t) => {
  const point = new (class {
    x = 1
  })()
  const value = {
    set: new Set([1]),
    map: new Map([['a', 1]]),
    url: new URL('file:///a'),
    point,
    gone: undefined,
    list: [undefined],
  }
  t.deepEqual(codec.decodeSync(codec.encodeSync(value)), {
    set: [1],
    map: { a: 1 },
    url: 'file:///a',
    point: { x: 1 },
    list: [null],
  })
})

test('what MessagePack cannot hold is ERR_SCHEMA with its path', (t) => {
  for (const value of [
    () => {},
    Symbol('s'),
    2n ** 64n,
    /a/,
    new Error('e'),
    new Date(Number.NaN),
    new Float32Array(1),
    '\ud800',
  ]) {
    t.like(
      t.throws(() => codec.encodeSync({ a: [0, value] })),
      { code: 'ERR_SCHEMA', path: 'a[1]' },
    )
  }
})

test('a __proto__ key stays data', (t) => {
  const stored = hex('81 a95f5f70726f746f5f5f 81 a561646d696e c3')
  const loaded = codec.decodeSync(stored)
  t.is(JSON.stringify(loaded), '{"__proto__":{"admin":true}}')
  t.is(loaded.admin, undefined)
  t.deepEqual(codec.encodeSync(loaded), stored)
})

test('keys that are numbers take no more memory than others', (t) => {
  const source = `
    import { chain } from 'rwchain'
    const stored = Buffer.from('dcc350' + '81a43130303001'.repeat(50_000), 'hex')
    console.log(JSON.stringify(chain().msgpack().decodeSync(stored).at(-1)))`
  t.is(inChild(source, { flags: ['--max-old-space-size=64'] }).trim(), '{"1000":1}')
  const value = { 1: 'a', 999: 'b', [2 ** 30]: 'c', '1e9': 'd' }
  t.deepEqual(codec.decodeSync(codec.encodeSync(value)), value)
})

test('a fault under a key that is an object is still reported', (t) => {
  const hostile = codec.encodeSync({ constructor: { name: { toString: 1, valueOf: 1 } } })
  t.throws(() => codec.decodeSync(Buffer.concat([hex('81'), hostile, hex('c1')])), { code: 'ERR_CORRUPT' })
})

test('maxDepth holds for arrays, maps, keys and cycles', (t) => {
  for (const [open, close] of [
    ['91', ''],
    ['81a0', ''],
    ['81', 'c0'],
  ]) {
    const nested = (depth) => hex(`${open.repeat(depth)}c0${close.repeat(depth)}`)
    const value = codec.decodeSync(nested(512))
    t.deepEqual(codec.encodeSync(value), nested(512))
    t.throws(() => codec.encodeSync([value]), { code: 'ERR_LIMIT', message: /maxDepth/ })
    t.throws(() => codec.decodeSync(nested(513)), { code: 'ERR_LIMIT', message: /maxDepth/ })
    t.truthy(chain().msgpack({ maxDepth: 513 }).decodeSync(nested(513)))
    t.throws(() => chain().msgpack(undefined, { maxDepth: Infinity }).decodeSync(nested(200_000)), {
      code: 'ERR_LIMIT',
    })
  }
  const cycle = {}
  cycle.self = cycle
  t.throws(() => codec.encodeSync(cycle), { code: 'ERR_LIMIT', message: /cycle/ })
})

test('bytes that are not standard MessagePack are refused by name', (t) => {
  t.throws(() => codec.decodeSync(hex('c1')), { code: 'ERR_CORRUPT' })
  t.throws(() => codec.decodeSync(hex('81 a1ff 00')), { code: 'ERR_CORRUPT', message: /UTF-8/ })
  t.throws(() => codec.decodeSync(hex('d7ff ffffffff00000000')), { code: 'ERR_CORRUPT', message: /timestamp/ })
  t.throws(() => codec.decodeSync(new Packr().pack({ a: 1 })), { code: 'ERR_UNSUPPORTED', message: /useRecords/ })
  t.deepEqual(codec.decodeSync(new Packr({ useRecords: false }).pack([undefined])), [undefined])
})

test('with a schema, it reads the forms that other writers choose', (t) => {
  const { bytes, f64, option, struct, u8, u128 } = schema
  const peer = new Packr({ useRecords: false })
  const kind = schema.enum({ A: schema.unit, B: u8 })
  const sink = chain().msgpack(struct({ ratio: f64, big: u128, raw: bytes, note: option(u8), kind }))
  const given = { extra: [{ deep: new Date() }, 'x'], kind: { A: null }, raw: [1, 200], big: 7, ratio: 2 }
  t.deepEqual(sink.decodeSync(peer.pack(given)), {
    ratio: 2,
    big: 7n,
    raw: hex('01c8'),
    note: null,
    kind: { tag: 'A', value: null },
  })
  t.deepEqual(chain().msgpack(kind).decodeSync(hex('81 01 05')), { tag: 'B', value: 5 })

  const faults = [
    [{ ...given, ratio: 'x' }, 'ratio'],
    [{ ...given, note: 256 }, 'note'],
    [{ ...given, big: -1 }, 'big'],
    [{ ...given, kind: 'B' }, 'kind'],
    [{ ...given, kind: 'C' }, 'kind.tag'],
    [{ ratio: 1 }, 'big'],
    [[1, 2], undefined],
  ]
  for (const [value, path] of faults)
    t.like(
      t.throws(() => sink.decodeSync(peer.pack(value))),
      { code: 'ERR_SCHEMA', path },
    )
})
