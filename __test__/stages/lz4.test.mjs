import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain } from 'rwchain'

import { filter, flipped, isAsSmallAs, isReadBy, mixed, readsFrom } from '../support/codecs.mjs'
import { noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'

const withTool = testWith('lz4')
const lz4 = chain().lz4()
const raw = chain().lz4({ raw: true })
const word = (number) => Buffer.from(Uint32Array.of(number).buffer)

withTool('the tool reads our frames, around each block size', (t) =>
  isReadBy(t, 'lz4 -d', lz4, [0, 1, 65_536, 65_537, 262_145, 1 << 20, (1 << 20) + 1, 3_500_000]),
)

withTool('each level is read by the tool, and is as small as its own', async (t) => {
  const data = mixed(1_300_000)
  for (const level of [1, 2, 3, 9, 10, 12]) {
    const packed = await chain().lz4({ level }).encode(data)
    sameBytes(t, filter('lz4 -d', packed), data)
    sameBytes(t, await lz4.decode(packed), data)
    isAsSmallAs(t, `lz4 -${level}`, packed, data)
  }
})

withTool('reads frames with every option of the tool', async (t) => {
  const options = [
    '-1',
    '--fast=9',
    '-B4',
    '-B5 -BX',
    '-B6 --no-frame-crc',
    '-B4 -BD',
    '-B7 -BD -BX',
    '-B100 -BD',
    '-l',
  ]
  const commands = options.map((option) => `lz4 -c ${option}`)
  await readsFrom(t, commands, lz4, mixed(4_500_000))
  await readsFrom(t, commands, lz4, Buffer.alloc(0))
})

withTool('reads legacy, skippable and current frames in any order', async (t) => {
  const [long, short] = [prose(9_000_000), prose(3000, 1)]
  const skippable = Buffer.concat([word(0x184d2a5b), word(3), noise(3)])
  const legacy = filter('lz4 -l', short)
  const frames = [skippable, filter('lz4 -l', long), lz4.encodeSync(short), legacy, legacy, skippable, legacy, word(0)]
  sameBytes(t, await lz4.decode(Buffer.concat(frames)), Buffer.concat([long, short, short, short, short]))
  t.throws(() => lz4.decodeSync(legacy.subarray(0, -1)), { code: 'ERR_TRUNCATED' })
})

withTool('checks the content size and the block checksums', (t) => {
  const [path, data] = [join(scratch(t), 'data'), noise(1000)]
  writeFileSync(path, data)
  const sized = tool('lz4', ['-c', '--content-size', '--no-frame-crc', path])
  sameBytes(t, lz4.decodeSync(sized), data)
  const withoutBlock = Buffer.concat([sized.subarray(0, 15), word(0)])
  t.throws(() => lz4.decodeSync(withoutBlock), { code: 'ERR_CORRUPT', message: /announces 1000 bytes but holds 0/ })
  const summed = filter('lz4 -BX --no-frame-crc', data)
  t.throws(() => lz4.decodeSync(flipped(summed, 500)), { code: 'ERR_CHECKSUM', message: /block/ })
})

withTool('shares a dictionary with the tool', async (t) => {
  const [path, dictionary] = [join(scratch(t), 'dictionary'), noise(100_000)]
  writeFileSync(path, dictionary)
  const data = Buffer.concat([dictionary.subarray(-5000), prose(1_200_000)])
  for (const level of [1, 4, 10]) {
    const codec = chain().lz4({ level, dictionary })
    t.true(codec.encodeSync(data.subarray(0, 5000)).length < 100)
    sameBytes(t, tool('lz4', ['-d', '-D', path], { input: await codec.encode(data) }), data)
  }
  for (const linking of ['-BI', '-BD']) {
    const packed = tool('lz4', ['-B4', linking, '-D', path], { input: data })
    sameBytes(t, await chain().lz4({ dictionary }).decode(packed), data)
    t.throws(() => lz4.decodeSync(packed), { code: 'ERR_CORRUPT', message: /dictionary/ })
  }
})

withTool('a raw block is what a legacy frame of the tool holds', (t) => {
  for (const data of [Buffer.from('a'), mixed(300_000)]) {
    sameBytes(t, raw.decodeSync(filter('lz4 -l', data).subarray(8)), data)
    for (const level of [1, 9]) {
      const block = chain().lz4({ raw: true, level }).encodeSync(data)
      sameBytes(t, filter('lz4 -d', Buffer.concat([word(0x184c2102), word(block.length), block])), data)
    }
  }
})

test('a raw block that is cut off, framed or too large says so', (t) => {
  const block = raw.encodeSync(Buffer.alloc(100_000))
  t.throws(() => raw.decodeSync(block.subarray(0, -1)), { code: 'ERR_TRUNCATED' })
  t.throws(() => raw.decodeSync(lz4.encodeSync('text')), { code: 'ERR_CORRUPT', message: /drop the `raw` option/ })
  const limited = (maxMemory) => chain().lz4({ raw: true, maxMemory }).decodeSync(block)
  t.is(limited(100_000).length, 100_000)
  t.throws(() => limited(99_999), { code: 'ERR_LIMIT', message: /maxMemory/ })
})

test('a block larger than its frame allows is refused before it has arrived', (t) => {
  const header = lz4.encodeSync('').subarray(0, 7)
  t.throws(() => lz4.decodeSync(Buffer.concat([header, word(65_537)])), { code: 'ERR_CORRUPT', message: /65537/ })
  t.throws(() => lz4.decodeSync(Buffer.concat([header, word(65_536)])), { code: 'ERR_TRUNCATED' })
})
