import test from 'ava'
import { chain } from 'rwchain'

import { filter, flipped, isAsSmallAs, isReadBy, mixed, readsFrom } from '../support/codecs.mjs'
import { noise, prose, sameBytes, testWith } from '../support/index.mjs'
import { decodeBytewise } from '../support/bytewise.mjs'

const withTool = testWith('bzip2')
const bzip2 = chain().bzip2()
const smallBlocks = chain().bzip2({ level: 1 })
const bitsOf = (bytes) => Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('')

withTool('the tool reads our streams, around the block size', (t) =>
  isReadBy(t, 'bzip2 -d', smallBlocks, [0, 1, 99_978, 114_300, 900_000]),
)

withTool('a block is never overfilled, whatever its runs', async (t) => {
  for (const run of [1, 3, 4, 5, 255, 256]) {
    const data = noise(250_000).map((_, at, bytes) => bytes[Math.floor(at / run)])
    sameBytes(t, filter('bzip2 -d', await smallBlocks.encode(data)), data, `runs of ${run}`)
  }
})

withTool("many blocks make one stream, as small as the tool's", async (t) => {
  const data = mixed(2_200_000)
  const packed = await bzip2.encode(data)
  t.is(packed.lastIndexOf('BZh9'), 0)
  sameBytes(t, filter('bzip2 -d', packed), data)
  isAsSmallAs(t, 'bzip2 -9', packed, data)
})

withTool('a block is sorted as the tool sorts it, wherever its least rotation starts', (t) => {
  const blocks = [prose(90_000), noise(50_000), noise(60_000).map((byte) => byte & 1)]
  for (const text of ['a', 'ba', 'aab', 'aba', 'baa', 'abaab', 'bababaa']) blocks.push(Buffer.from(text))
  for (const text of ['ab', 'ba', 'aab', 'cabcab.']) {
    // One changed byte, so that no two rotations are equal and only one order is right.
    for (const at of [0, 2501, 4999])
      blocks.push(Buffer.alloc(5000, text).fill('A', at, at + 1), Buffer.alloc(5000, text).fill('z', at, at + 1))
  }
  for (const data of blocks) sameBytes(t, smallBlocks.encodeSync(data), filter('bzip2 -1', data))
})

withTool('the tool reads every short block of two letters, and blocks that are one part repeated', (t) => {
  const blocks = []
  for (let bits = 2; bits < 2048; bits++) blocks.push(Buffer.from(bits.toString(2).slice(1)))
  for (const part of ['ab', 'ba', 'baa', 'abaab', noise(1000)]) blocks.push(Buffer.alloc(part.length * 90, part))
  blocks.push(Buffer.alloc(255 * 1000), Buffer.alloc(2_000_000, 'ba'))
  sameBytes(t, filter('bzip2 -d', Buffer.concat(blocks.map((data) => bzip2.encodeSync(data)))), Buffer.concat(blocks))
})

withTool('reads what the tool writes', async (t) => {
  await readsFrom(t, ['bzip2 -1', 'bzip2 -9'], bzip2, mixed(1_200_000))
  await readsFrom(t, ['bzip2'], bzip2, Buffer.alloc(0))
})

testWith('lbzip2')('reads what lbzip2 writes', (t) => readsFrom(t, ['lbzip2 -1'], bzip2, mixed(700_000)))

withTool('reads blocks that long runs make fifty times larger', (t) =>
  readsFrom(t, ['bzip2 -1'], bzip2, Buffer.alloc(16_000_000, 7)),
)

// A block lists the byte values that it uses as 16-bit maps, so the right values spell a marker there.
for (const [name, marker] of Object.entries({ block: '314159265359', end: '177245385090' })) {
  withTool(`reads blocks that hold the bits of the ${name} marker`, async (t) => {
    const bits = bitsOf(Buffer.from(marker, 'hex'))
    const values = [...bits].flatMap((bit, value) => (bit === '1' ? [value] : []))
    const make = (length) => {
      let index = 0
      // No value comes twice in a row, since the count of a run would be one more value.
      return noise(length).map((byte) => values[(index += 1 + (byte % 7)) % values.length])
    }
    const [long, short] = [make(250_000), make(500)]
    const packed = filter('bzip2 -1', long)
    t.is(bitsOf(packed).split(bits).length - 1, name === 'block' ? 6 : 4)
    sameBytes(t, await bzip2.decode(Buffer.concat([packed, packed])), Buffer.concat([long, long]))
    sameBytes(t, await decodeBytewise((source) => source.bzip2(), filter('bzip2', short)), short)
  })
}

function blockChecksum(bytes) {
  let crc = -1
  for (const byte of bytes) {
    crc ^= byte << 24
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0)
  }
  return ~crc
}

/** Data that uses exactly `values`, and has the checksum `wanted`. A CRC is linear, so elimination finds it. */
function withChecksum(values, wanted) {
  const choices = Array.from({ length: 64 }, (_, at) => values.slice(at % 2 ? 0 : 2))
  const make = (picks) =>
    Buffer.from([...choices.map((pair, at) => pair[Number((picks >> BigInt(at)) & 1n)]), ...values])
  const basis = new Map()
  const reduce = (change, picks) => {
    for (let row; (row = basis.get(Math.clz32(change)));) [change, picks] = [change ^ row[0], picks ^ row[1]]
    return [change, picks]
  }
  const plain = blockChecksum(make(0n))
  for (let pick = 1n; pick < 1n << 64n; pick <<= 1n) {
    const row = reduce(blockChecksum(make(pick)) ^ plain, pick)
    if (row[0] !== 0) basis.set(Math.clz32(row[0]), row)
  }
  return make(reduce(wanted ^ plain, 0n)[1])
}

for (const [what, after] of Object.entries({ nothing: '', 'the start of another stream': '425a6831314159265359' })) {
  withTool(`reads a block that holds the end marker, the stream's checksum and ${what}`, async (t) => {
    const spelled = Buffer.from(`1772453850905aa5c33c${after}`, 'hex')
    // Seven bits bring the maps to a byte border, as the end of a stream would be.
    const bits = `1111111${bitsOf(spelled)}111111111`
    const values = [...bits].flatMap((bit, value) => (bit === '1' ? [value] : []))
    const data = withChecksum(values, 0x5aa5c33c)
    const packed = filter('bzip2', data)
    t.true(packed.includes(spelled))
    t.is(packed.readUInt32BE(10), 0x5aa5c33c)
    const long = prose(250_000)
    const joined = Buffer.concat([packed, filter('bzip2', long), packed])
    sameBytes(t, await bzip2.decode(joined), Buffer.concat([data, long, data]))
    sameBytes(t, await decodeBytewise((source) => source.bzip2(), packed), data)
  })
}

test('checks the checksum of each block and of the stream', (t) => {
  const packed = smallBlocks.encodeSync(prose(150_000))
  t.throws(() => bzip2.decodeSync(flipped(packed, 11)), { code: 'ERR_CHECKSUM', message: /block/ })
  t.throws(() => bzip2.decodeSync(flipped(packed, -2)), { code: 'ERR_CHECKSUM', message: /stream/ })
  t.throws(() => bzip2.decodeSync(flipped(bzip2.encodeSync(''), -2)), { code: 'ERR_CHECKSUM' })
})

test('a stream with no marker is not held for ever', (t) => {
  const start = bzip2.encodeSync(prose(1000)).subarray(0, 100)
  t.throws(() => bzip2.decodeSync(Buffer.concat([start, noise(4 << 20)])), { code: 'ERR_CORRUPT' })
  t.throws(() => bzip2.decodeSync('BZh9 is how this text starts'), { code: 'ERR_CORRUPT' })
})
