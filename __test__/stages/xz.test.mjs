import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain } from 'rwchain'

import { filter, flipped, isAsSmallAs, isReadBy, mixed, readsFrom } from '../support/codecs.mjs'
import { noise, prose, sameBytes, testWith } from '../support/index.mjs'

const withTool = testWith('xz')
const xz = chain().xz()

withTool('the tool reads our streams, around the block size', (t) =>
  isReadBy(t, 'xz -d', chain().xz({ level: 0 }), [0, 1, 1 << 20, (1 << 20) + 1, 2_500_000]),
)

withTool('each level is read by the tool, and is as small as its own', async (t) => {
  const data = mixed(200_000)
  for (const level of [0, 3, 6, 9]) {
    const packed = await chain().xz({ level }).encode(data)
    sameBytes(t, filter('xz -d', packed), data)
    isAsSmallAs(t, `xz -${level}`, packed, data)
  }
})

withTool('reads every check, filter and block layout of the tool', async (t) => {
  const options = [
    ...['none', 'crc32', 'crc64', 'sha256'].map((check) => `-0 --check=${check}`),
    ...['x86', 'arm', 'armthumb', 'powerpc', 'ia64', 'sparc'].map((bcj) => `--${bcj} --lzma2=preset=0`),
    '--delta=dist=4 --x86=start=16 --lzma2=preset=1,lc=1,lp=2,pb=0',
    '-0 -T1 --block-size=10000',
    '-0 -T2 --block-size=10000',
    '-T2 --block-size=50000 --x86 --lzma2=preset=0',
    '-1e',
    '-0 --format=lzma',
  ]
  const commands = options.map((option) => `xz ${option}`)
  await readsFrom(t, commands, xz, mixed(300_000))
  await readsFrom(t, ['xz', 'xz -T2', 'xz --format=lzma'], xz, Buffer.alloc(0))
})

withTool('keeps the order of blocks that stream and blocks that do not', async (t) => {
  const parts = [1, 2, 3, 4].map((seed) => prose(400_000, seed))
  const packed = parts.map((part, index) => filter(`xz -0 -T${2 - (index % 2)} --block-size=150000`, part))
  sameBytes(t, await xz.decode(Buffer.concat(packed)), Buffer.concat(parts))
})

withTool('a dictionary beyond maxMemory is refused', (t) => {
  for (const format of ['xz', 'lzma']) {
    const packed = filter(`xz -T1 -6 --format=${format}`, 'text')
    const limited = (maxMemory) => chain().xz({ maxMemory }).decodeSync(packed)
    t.is(limited(9 << 20).toString(), 'text')
    t.throws(() => limited(8 << 20), { code: 'ERR_LIMIT', message: /needs \d+ bytes.*maxMemory/ })
  }
})

test('blocks that maxMemory cannot hold whole are streamed', async (t) => {
  const data = prose(2_500_000)
  const packed = await chain().xz({ level: 0 }).encode(data)
  for (const maxMemory of [1 << 20, 4 << 20]) sameBytes(t, await chain().xz({ maxMemory }).decode(packed), data)
})

test('tells a failed check from a damaged header, index or footer', (t) => {
  const packed = xz.encodeSync(noise(1000))
  t.throws(() => xz.decodeSync(flipped(packed, 500)), { code: 'ERR_CHECKSUM' })
  for (const [at, message] of [
    [7, /stream's header/],
    [14, /block's header/],
    [-21, /index/],
    [-5, /footer/],
  ]) {
    t.throws(() => xz.decodeSync(flipped(packed, at)), { code: 'ERR_CORRUPT', message })
  }
})

test('false sizes in a block header are errors, and take no memory', (t) => {
  const packed = xz.encodeSync(noise(1000))
  const body = packed.subarray(12 + 4 * (packed[12] + 1))
  const varint = (n) => (n < 128 ? [n] : [128 + (n % 128), ...varint(Math.floor(n / 128))])
  function decodeWith(stored, plain) {
    // Keeps the length of the real header where the sizes allow, so that the index still fits.
    const fields = [0xc0, ...varint(stored), ...varint(plain), 0x21, 1, 0]
    const header = Buffer.alloc(4 * Math.ceil((fields.length + 1) / 4))
    header.set([header.length / 4, ...fields])
    // A gzip member ends with the CRC-32 of its data, and its length.
    const checksum = gzipSync(header).subarray(-8, -4)
    return xz.decodeSync(Buffer.concat([packed.subarray(0, 12), header, checksum, body]))
  }
  sameBytes(t, decodeWith(1004, 1000), noise(1000))
  for (const [stored, plain] of [
    [1004, 999],
    [1004, 1001],
    [1000, 1000],
    [1008, 1000],
    [1004, 2 ** 50],
    [2 ** 50, 1000],
  ]) {
    t.throws(() => decodeWith(stored, plain), { code: 'ERR_CORRUPT' }, `${stored} and ${plain}`)
  }
})
