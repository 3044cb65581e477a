// text, json and jsonl, on files as people save them.
import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'

import test from 'ava'
import fc from 'fast-check'
import { chain, memory, stream } from 'rwchain'

import { chunksOf } from '../support/index.mjs'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const utf16le = (text) => Buffer.from(text, 'utf16le')
const utf16be = (text) => utf16le(text).swap16()
const MARKED = [Buffer.from, utf16le, utf16be].map((encode) => (text) => encode(`\ufeff${text}`))

/** Reads JSON Lines from chunks that reach the parser one by one, and gives the values and then any error. */
async function trickled(bytes, size, options) {
  const seen = []
  let passed = 0
  let caughtUp = () => {}
  const count = () =>
    new TransformStream({
      transform(chunk, controller) {
        controller.enqueue(chunk)
        passed += chunk.length
        caughtUp()
      },
    })
  async function* source() {
    let sent = 0
    for (const chunk of chunksOf(bytes, size)) {
      yield chunk
      sent += chunk.length
      while (passed < sent) await new Promise((resolve) => (caughtUp = resolve))
      await setImmediate()
    }
  }
  try {
    for await (const value of stream(source()).through({ encode: count, decode: count }).jsonl(options).values()) {
      seen.push(value)
    }
  } catch (error) {
    seen.push(error)
  }
  return seen
}

test('text loads through any byte-order mark, which overrides `encoding`', (t) => {
  const text = 'naïve 😀 \ufffd\r\nend'
  for (const encode of [Buffer.from, ...MARKED]) t.is(memory(encode(text)).text().loadSync(), text)
  for (const encode of MARKED) t.is(memory(encode(text)).text({ encoding: 'latin1' }).loadSync(), text)
  t.is(memory().text().loadSync(), '')
  t.is(memory('a\r\nb\rc\n').text({ newlines: 'lf' }).loadSync(), 'a\nb\nc\n')
})

test('invalid text names its offset and the `encoding` option', (t) => {
  const cases = [
    ['636166e9 20', 3],
    ['efbbbf efbfbd c0af', 6],
    ['61 eda080', 1],
    ['61 f09f98', 1],
    ['fffe 6100 3dd8 6100', 4],
    ['feff 0061 00', 4],
  ]
  for (const [bytes, offset] of cases) {
    for (const sink of ['text', 'json', 'jsonl']) {
      const message = new RegExp(`offset ${offset}.*\`encoding\``)
      t.is(t.throws(() => chain()[sink]().decodeSync(hex(bytes)), { code: 'ERR_CORRUPT', message }).offset, offset)
    }
  }
})

test('UTF-8 is accepted exactly where TextDecoder accepts it', (t) => {
  const byte = fc.constantFrom(0x41, 0x80, 0x9f, 0xa0, 0xbf, 0xc0, 0xc2, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5)
  const property = fc.property(fc.array(byte, { maxLength: 5 }), (list) => {
    const bytes = Buffer.from(list)
    const lossy = new TextDecoder().decode(bytes)
    const load = () => chain().text().decodeSync(bytes)
    if (lossy.includes('\ufffd')) assert.throws(load, { offset: Buffer.byteLength(lossy.split('\ufffd')[0]) })
    else assert.equal(load(), lossy)
  })
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 2000 }))
})

test('text that would be garbled is refused', (t) => {
  t.throws(() => chain().text().decodeSync(utf16le('plain letters')), { code: 'ERR_CORRUPT', message: /utf-16le/ })
  t.throws(() => chain().text().decodeSync(utf16be('plain letters')), { code: 'ERR_CORRUPT', message: /utf-16be/ })
  t.is(chain().text({ encoding: 'utf8' }).decodeSync('a\0'.repeat(9)), 'a\0'.repeat(9))
  t.throws(() => chain().text().decodeSync(hex('fffe0000 61000000')), { code: 'ERR_UNSUPPORTED', message: /UTF-32/ })
  t.throws(() => chain().text().encodeSync('a\ud83d'), { code: 'ERR_SCHEMA', message: /index 1/ })
  t.throws(() => chain().text().encodeSync('a\0'.repeat(9)), { message: /'utf-8' if the NULs are meant/ })
  t.throws(() => chain().text().encodeSync(5), { code: 'ERR_SCHEMA' })
  t.throws(() => chain().text({ encoding: 'latin1' }).encodeSync('5 €'), { code: 'ERR_SCHEMA', message: /index 2/ })
  t.throws(() => chain().text({ encoding: 'latin1' }).encodeSync('ÿþab'), { code: 'ERR_SCHEMA' })
  t.throws(() => chain().text({ encoding: 'ascii' }).decodeSync(hex('e9')), { code: 'ERR_CORRUPT' })
})

test('`encoding` loads and saves other encodings', (t) => {
  const cases = [
    ['windows-1252', '€é', '80e9'],
    ['latin1', '\x80é', '80e9'],
    ['KOI8-R', 'да', 'c4c1'],
    ['utf16le', 'é😀', 'e900 3dd800de'],
    ['utf-16be', 'é😀', '00e9 d83dde00'],
  ]
  for (const [encoding, text, bytes] of cases) {
    t.deepEqual(chain().text({ encoding }).encodeSync(text), hex(bytes))
    t.is(chain().text({ encoding }).decodeSync(hex(bytes)), text)
  }
  const japanese = chain().text({ encoding: 'shift_jis' })
  t.is(japanese.decodeSync(hex('93fa967b')), '日本')
  t.throws(() => japanese.decodeSync(hex('93fa96')), { code: 'ERR_CORRUPT' })
  t.throws(() => japanese.encodeSync('日本'), { code: 'ERR_UNSUPPORTED' })
  for (const encoding of ['hex', 8, null]) t.throws(() => chain().text({ encoding }), { code: 'ERR_INVALID_ARG' })
})

test('json loads with any mark and line ending, and as bare UTF-16', (t) => {
  for (const encode of [Buffer.from, utf16le, utf16be, ...MARKED]) {
    t.deepEqual(memory(encode('{\r\n "name": "Zoë 😀"\r\n}\r\n')).json().loadSync(), { name: 'Zoë 😀' })
  }
  t.is(chain().json({ encoding: 'windows-1252' }).decodeSync(hex('228022')), '€')
  t.deepEqual(Object.keys(chain().json().decodeSync('{"__proto__":{"a":1}}')), ['__proto__'])
})

test('json saves what JSON.stringify gives', (t) => {
  const value = { when: new Date(0), none: null, empty: {}, gone: undefined, half: '\ud800' }
  t.is(String(chain().json().encodeSync(value)), JSON.stringify(value))
  t.is(String(chain().json({ space: 2 }).encodeSync(value)), JSON.stringify(value, undefined, 2))
  t.throws(() => chain().json({ space: '--' }), { code: 'ERR_INVALID_ARG' })
})

test('json refuses what it would lose, with the path', (t) => {
  const cycle = { a: [0] }
  cycle.a.push(cycle)
  const lossy = [1n, Number.NaN, -Infinity, new Map([[1, 2]]), new Set([1]), Promise.resolve()]
  for (const value of [cycle, ...lossy.map((each) => ({ a: [0, each] }))]) {
    t.like(
      t.throws(() => chain().json().encodeSync(value)),
      { code: 'ERR_SCHEMA', path: 'a[1]' },
    )
  }
  t.throws(() => chain().json().encodeSync(undefined), { code: 'ERR_SCHEMA' })
})

test('invalid JSON names its place and likely cause, and quotes nothing', (t) => {
  const cases = [
    ['{\r\n"secret": [1,\r\n ]}', /line 3: .*column 2: remove the comma/],
    ['{"secret": 1 // why\n}', /line 1: .*column 14: JSON has no comments/],
    ["{'secret': 1}", /column 2: .*double quotes/],
    ['{"secret": "C:\\Users"}', /column 15: a backslash/],
    ['{"secret": 1}\n{"secret": 2}', /line 2: .*jsonl/],
    ['{"secret":\u00a01}', /U\+00A0/],
    ['```json\n{}', /Markdown/],
    ['[1, -Infinity]', /column 5: JSON has no NaN/],
    ['<html>', /error page/],
    ['[secret]', /column 2$/],
  ]
  for (const [text, message] of cases) {
    const error = t.throws(() => chain().json().decodeSync(text), { code: 'ERR_CORRUPT', message })
    t.notRegex(`${error.stack} ${error.cause}`, /secret/)
  }
  const whole = '{"a": [true, false, null, -1.5e+3, "\\u00e9\\n"], "b": {}}'
  for (let size = 0; size < whole.length; size++) {
    t.throws(() => chain().json().decodeSync(whole.slice(0, size)), { code: 'ERR_TRUNCATED' })
  }
})

test('jsonl loads the same however it was saved and wherever it is split', async (t) => {
  const values = [{ a: 'é€😀\u2028' }, null, [2]]
  const [first, second, third] = values.map((value) => JSON.stringify(value))
  const texts = [`${first}\n${second}\n${third}\n`, `\r\n${first}\r\n \t\r\n${second}\r\ufeff${third}`]
  for (const bytes of texts.flatMap((text) =>
    [Buffer.from, utf16le, utf16be, ...MARKED].map((encode) => encode(text)),
  )) {
    t.deepEqual(memory(bytes).jsonl().loadSync(), values)
    for (const size of [1, 3]) t.deepEqual(await trickled(bytes, size), values)
  }
  t.deepEqual(await trickled(hex('2293fa967b22'), 1, { encoding: 'shift_jis' }), ['日本'])
  t.deepEqual(await trickled(Buffer.from('7'), 1), [7])
  t.deepEqual(memory().jsonl().loadSync(), [])
})

test('a jsonl error names its line, after the values before it', async (t) => {
  const cases = [
    [Buffer.from('1\r\n\r\n2\r\n{oops}\r\n5'), 'ERR_CORRUPT', /line 4: invalid JSON in column 2/],
    [Buffer.from('1\n2\n{"a":'), 'ERR_TRUNCATED', /line 3.*use json/],
    [Buffer.from('1\n2\n"caf\xe9"\n4', 'latin1'), 'ERR_CORRUPT', /line 3, offset 8.*`encoding`/],
  ]
  for (const [bytes, code, message] of cases) {
    t.throws(() => memory(bytes).jsonl().loadSync(), { code, message })
    for (const size of [1, 100]) {
      const [one, two, error] = await trickled(bytes, size)
      t.deepEqual([one, two, error.code], [1, 2, code])
      t.regex(error.message, message)
    }
  }
  t.throws(
    () =>
      chain()
        .jsonl()
        .encodeSync([1, { a: 1n }]),
    { code: 'ERR_SCHEMA', message: /line 2, at a:/ },
  )
})

test('jsonl loads lines that are longer than any chunk', async (t) => {
  const values = ['€'.repeat(900_000), 1, '😀'.repeat(300_001)]
  const sink = memory().jsonl()
  await sink.save(values)
  const streamed = []
  for await (const value of sink.values()) streamed.push(value)
  for (const loaded of [streamed, await sink.load()]) t.true(loaded.join() === values.join())
})
