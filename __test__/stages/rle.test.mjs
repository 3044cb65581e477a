import { spawnSync } from 'node:child_process'

import test from 'ava'
import { chain } from 'rwchain'

import { noise, sameBytes, testIf, tool } from '../support/index.mjs'
import { inPieces, recorder } from '../support/pieces.mjs'

const rle = chain().rle()
const hex = (text) => Buffer.from(text, 'hex')
/** Runs and literal stretches of every length around a packet's limit. */
const varied = Buffer.concat(
  Array.from({ length: 260 }, (_, size) => [Buffer.alloc(size, size), noise(259 - size, size)]).flat(),
)

test("the example in Apple's Technical Note 1023, both ways", (t) => {
  const [packed, plain] = [hex('feaa0280002afdaa0380002a22f7aa'), hex(`aaaaaa80002aaaaaaaaa80002a22${'aa'.repeat(10)}`)]
  t.deepEqual(rle.encodeSync(plain), packed)
  t.deepEqual(rle.decodeSync(packed), plain)
})

test('header 128 does nothing, and empty is empty', (t) => {
  t.is(String(rle.decodeSync(hex('80004180'))), 'A')
  t.deepEqual([rle.encodeSync('').length, rle.decodeSync('').length], [0, 0])
})

test('it adds at most one byte in 128, and packs a run to two', (t) => {
  const pairs = Buffer.alloc(128_000, 'aab')
  for (const data of [noise(128_000), pairs]) t.true(rle.encodeSync(data).length <= 129_000)
  const zeros = Buffer.alloc(1 << 20)
  t.is(rle.encodeSync(zeros).length, 16_384)
  sameBytes(t, rle.decodeSync(rle.encodeSync(zeros)), zeros)
})

test('chunking changes nothing', async (t) => {
  for (const [data, size] of [
    [varied.subarray(33_000, 34_000), 1],
    [varied, 129],
  ]) {
    const packed = rle.encodeSync(data)
    sameBytes(t, await inPieces(rle.encoder(), data, size), packed)
    sameBytes(t, await inPieces(rle.decoder(), packed, size), data)
  }
})

test('a cut inside a packet is ERR_TRUNCATED', (t) => {
  for (const cut of ['fe', '02', '024142']) t.throws(() => rle.decodeSync(hex(cut)), { code: 'ERR_TRUNCATED' })
})

test('a flush ends the packet', async (t) => {
  const { send, end } = recorder(rle)
  t.deepEqual([await send('aaaab', 'sync'), await end('b')], [hex('fd610062'), hex('0062')])
})

const hasPillow = spawnSync('python3', ['-c', 'import PIL']).status === 0

testIf(hasPillow, 'Python with Pillow')("Pillow reads ours, and we read libtiff's", (t) => {
  const python = (code, input) => {
    const prelude = `import io, sys; from PIL import Image; data = sys.stdin.buffer.read(); size = (${varied.length}, 1)`
    return tool('python3', ['-c', `${prelude}\n${code}\nsys.stdout.buffer.write(result)`], { input })
  }
  const unpack = "result = Image.frombytes('L', size, data, 'packbits', 'L').tobytes()"
  sameBytes(t, python(unpack, rle.encodeSync(varied)), varied)
  const pack = `tiff = io.BytesIO()
Image.frombytes('L', size, data).save(tiff, 'TIFF', compression='packbits')
tags = Image.open(tiff).tag_v2
result = tiff.getvalue()[tags[273][0]:][:tags[279][0]]`
  sameBytes(t, rle.decodeSync(python(pack, varied)), varied)
})
