// The framing format meets an independent reader and writer in src/stage/compress/tests.rs.
import { spawnSync } from 'node:child_process'

import test from 'ava'
import { chain, stream } from 'rwchain'

import { mixed } from '../support/codecs.mjs'
import { noise, prose, sameBytes, testIf, tool } from '../support/index.mjs'

const GOOGLE_SNAPPY = `
import ctypes, ctypes.util, sys
library = ctypes.CDLL(ctypes.util.find_library('snappy') or 'libsnappy')
data = sys.stdin.buffer.read()
size = ctypes.c_size_t(8 << 20)
result = ctypes.create_string_buffer(size.value)
assert getattr(library, sys.argv[1])(data, ctypes.c_size_t(len(data)), result, ctypes.byref(size)) == 0
sys.stdout.buffer.write(result.raw[:size.value])
`
const google = (call, input) => tool('python3', ['-c', GOOGLE_SNAPPY, `snappy_${call}`], { input })
const hasGoogle = spawnSync('python3', ['-c', GOOGLE_SNAPPY, 'snappy_compress'], { input: '' }).status === 0

const framed = chain().snappy()
const raw = chain().snappy({ raw: true })
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')

testIf(hasGoogle, 'python3 and libsnappy')("raw blocks pass to and from Google's library", async (t) => {
  for (const size of [0, 1, 262_144, 3_000_001]) {
    const data = mixed(size)
    const [ours, theirs] = [await raw.encode(data), google('compress', data)]
    sameBytes(t, google('uncompress', ours), data)
    sameBytes(t, await raw.decode(theirs), data)
    t.true(ours.length <= theirs.length * 1.03)
  }
})

test('a raw block may copy from any distance', async (t) => {
  const [start, end] = [mixed(2 << 20), noise(2 << 20)]
  const elementsOf = (data) => raw.encodeSync(data).subarray(4)
  // 4 MiB and 64 bytes, of which these copy from the very start: in the middle, or as the last element.
  const [size, copy] = [hex('c0808002'), (distance) => hex(`ff 0000${distance}00`)]
  const middle = Buffer.concat([size, elementsOf(start), copy('20'), elementsOf(end)])
  sameBytes(t, await raw.decode(middle), Buffer.concat([start, start.subarray(0, 64), end]))
  const last = Buffer.concat([size, elementsOf(start), elementsOf(end), copy('40')])
  sameBytes(t, await raw.decode(last), Buffer.concat([start, end, start.subarray(0, 64)]))
  const oneLiteral = Buffer.concat([hex('80808001 f8ffff1f'), end])
  sameBytes(t, await raw.decode(oneLiteral), end)
})

test('a long raw block that is cut off, or goes on past its size, is an error', async (t) => {
  const block = raw.encodeSync(mixed(3 << 20))
  for (const length of [300_000, block.length - 1]) {
    await t.throwsAsync(raw.decode(block.subarray(0, length)), { code: 'ERR_TRUNCATED' })
  }
  await t.throwsAsync(raw.decode(Buffer.concat([block, block.subarray(4)])), { code: 'ERR_CORRUPT' })
})

test('a long raw block that compresses as well as any can decodes in any pieces', async (t) => {
  const data = Buffer.concat([Buffer.alloc(20 << 20), mixed(3 << 20), Buffer.alloc(9 << 20, 1)])
  const block = raw.encodeSync(data)
  sameBytes(t, raw.decodeSync(block), data)
  const pieces = Array.from({ length: Math.ceil(block.length / 99_991) }, (_, at) =>
    block.subarray(at * 99_991, (at + 1) * 99_991),
  )
  sameBytes(t, await stream(pieces).snappy({ raw: true }).read(), data)
})

test('a false size in a raw block takes no memory', (t) => {
  t.throws(() => raw.decodeSync(hex('ffffff7f 00 61')), { code: 'ERR_TRUNCATED' })
  t.throws(() => raw.decodeSync(hex('01 04 6162')), { code: 'ERR_CORRUPT' })
  const block = raw.encodeSync(Buffer.alloc(100_000))
  const limited = (maxMemory) => chain().snappy({ raw: true, maxMemory }).decodeSync(block)
  t.is(limited(100_000).length, 100_000)
  t.throws(() => limited(99_999), { code: 'ERR_LIMIT', message: /maxMemory/ })
})

test('framed bytes in a raw chain say so', (t) => {
  t.throws(() => raw.decodeSync(framed.encodeSync('text')), { code: 'ERR_CORRUPT', message: /drop the `raw` option/ })
})

test('skips padding and skippable chunks, and refuses the reserved ones', (t) => {
  const packed = framed.encodeSync(prose(500))
  const around = (chunk) => Buffer.concat([packed, hex(chunk), packed.subarray(10)])
  for (const chunk of ['fe 020000 0000', '80 010000 07', 'fd 000000']) {
    sameBytes(t, framed.decodeSync(around(chunk)), Buffer.concat([prose(500), prose(500)]))
  }
  for (const chunk of ['02 010000 07', '00 030000 000000', '01 ffffff', '00 070000 00000000 818004']) {
    t.throws(() => framed.decodeSync(around(chunk)), { code: 'ERR_CORRUPT' }, chunk)
  }
})

test('noise is stored, at eight bytes a chunk', (t) => {
  t.is(framed.encodeSync(noise(3 << 16)).length, 10 + 3 * (8 + 65_536))
})
