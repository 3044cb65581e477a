import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'

import test from 'ava'
import { chain, memory, stream, trainDictionary } from 'rwchain'

import { chunksOf, noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'
import { readExactly } from '../support/waiting.mjs'

const withZstd = testWith('zstd')
const MiB = 1 << 20
const text = prose(9 * MiB + 17)
const zstd = (args, input) => tool('zstd', ['-c', '-q', ...args], { input })

const record = (id) => JSON.stringify({ id, user: `user-${id * 7919}`, status: 'active', roles: ['reader', 'writer'] })
const samples = Array.from({ length: 2000 }, (_, id) => record(id))
const dictionary = trainDictionary(samples, { size: 4096 })

function dictionaryFile(t, bytes = dictionary) {
  const path = join(scratch(t), 'dictionary')
  writeFileSync(path, bytes)
  return path
}

withZstd('the tool reads what we write, around every section border', (t) => {
  for (const size of [0, 1, 4 * MiB - 1, 4 * MiB, 4 * MiB + 1, 8 * MiB, text.length]) {
    const data = text.subarray(0, size)
    sameBytes(t, zstd(['-d'], chain().zstd().encodeSync(data)), data)
  }
})

withZstd('every strategy joins its sections into a frame that keeps to its window', (t) => {
  // The repeats lie just beyond the window, where only a section's history could reach them.
  const repeats = Buffer.concat(Array(130).fill(prose(17_000)))
  for (const level of [-5, 1, 3, 5, 7, 9, 13, 16, 19]) {
    const stored = chain().zstd({ level, windowLog: 14 }).encodeSync(repeats)
    sameBytes(t, zstd(['-d', '--memory=16KiB'], stored), repeats, `level ${level}`)
  }
})

withZstd('a large output is one frame with a checksum, within 3% of the size that the tool reaches', (t) => {
  const path = join(scratch(t), 'text.zst')
  const stored = chain().zstd().encodeSync(text)
  writeFileSync(path, stored)
  t.regex(tool('zstd', ['-lv', path]).toString(), /Zstandard Frames: 1\n[^]*Check: XXH64/)
  t.true(stored.length <= zstd([], text).length * 1.03)
})

withZstd('a long window finds far repeats, and a reader can refuse it', (t) => {
  const far = Buffer.concat([noise(10 * MiB), noise(10 * MiB)])
  const stored = chain().zstd({ windowLog: 25 }).encodeSync(far)
  t.true(stored.length < 11 * MiB)
  sameBytes(t, zstd(['-d'], stored), far)
  const theirs = zstd(['--long=29'], far)
  t.throws(() => chain().zstd().decodeSync(theirs), { code: 'ERR_LIMIT', message: /`maxMemory`/ })
  sameBytes(
    t,
    chain()
      .zstd({ maxMemory: 2 ** 29 })
      .decodeSync(theirs),
    far,
  )
})

withZstd('we read what the tool writes: frames with and without sizes, empty, skippable and padded', async (t) => {
  const skippable = Buffer.from('5a2a4d1803000000616263502a4d1800000000', 'hex')
  const part = text.subarray(0, MiB)
  const frames = [
    skippable,
    zstd(['-19', '--no-check'], 'first'),
    zstd([], ''),
    zstd([`--stream-size=${MiB}`], part),
    zstd(['--fast=3'], text),
    skippable,
    zstd([], Buffer.alloc(MiB)),
    zstd([], noise(MiB)),
    Buffer.alloc(9),
  ]
  const stored = Buffer.concat(frames)
  const expected = Buffer.concat([Buffer.from('first'), part, text, Buffer.alloc(MiB), noise(MiB)])
  sameBytes(t, memory(stored).zstd().readSync(), expected)
  sameBytes(t, await stream(chunksOf(stored, 40_001)).zstd().read(), expected)
})

test('the bytes depend neither on the threads nor on the chunking', async (t) => {
  for (const seekable of [false, true]) {
    const expected = chain().zstd({ seekable, threads: 1 }).encodeSync(text)
    const store = memory()
    await stream(chunksOf(text, 70_001)).copyTo(store.zstd({ seekable, threads: 8 }))
    sameBytes(t, store.readSync(), expected)
  }
})

withZstd('a trained dictionary works in both directions, for messages and for long streams', (t) => {
  const path = dictionaryFile(t)
  const codec = chain().zstd({ dictionary })
  for (const data of [Buffer.from(record(99_999)), text]) {
    sameBytes(t, zstd(['-d', '-D', path], codec.encodeSync(data)), data)
    sameBytes(t, codec.decodeSync(zstd(['-D', path], data)), data)
  }
  t.true(codec.encodeSync(record(99_999)).length < chain().zstd().encodeSync(record(99_999)).length * 0.7)
})

withZstd('any bytes serve as a dictionary', (t) => {
  const content = noise(2000)
  const stored = chain().zstd({ dictionary: content }).encodeSync(content)
  t.true(stored.length < 50)
  sameBytes(t, zstd(['-d', '-D', dictionaryFile(t, content)], stored), content)
  t.throws(() => chain().zstd().decodeSync(stored), { message: /`dictionary`/ })
})

test('a missing, wrong or damaged dictionary says so', (t) => {
  const stored = chain().zstd({ dictionary }).encodeSync(record(1))
  const other = trainDictionary(
    samples.map((sample) => sample.toUpperCase()),
    { size: 4096 },
  )
  t.throws(() => chain().zstd().decodeSync(stored), { message: /needs the dictionary with id \d+/ })
  t.throws(() => chain().zstd({ dictionary: other }).decodeSync(stored), { message: /wrong dictionary/ })
  t.throws(() => chain().zstd({ dictionary: dictionary.subarray(0, 20) }), { code: 'ERR_INVALID_ARG' })
  t.throws(() => trainDictionary(['one']), { code: 'ERR_INVALID_ARG', message: /not enough/ })
})

for (const [name, options] of Object.entries({ plain: {}, dictionary: { dictionary } })) {
  withZstd(`each flushed message is decodable at once, and refers to those before it (${name})`, async (t) => {
    const encoder = chain().zstd(options).encoder()
    const stored = []
    encoder.on('data', (chunk) => stored.push(chunk))
    const decoded = encoder.pipe(chain().zstd(options).decoder())[Symbol.asyncIterator]()
    const messages = [Buffer.from(record(1)), noise(5000), Buffer.from(record(2)), noise(5000)]
    for (const message of messages) {
      encoder.write(message)
      await encoder.flush()
      t.deepEqual(await readExactly(decoded, message.length), message)
    }
    encoder.end()
    t.is((await buffer(decoded)).length, 0)
    t.true(Buffer.concat(stored).length < 5400)
    const args = options.dictionary ? ['-d', '-D', dictionaryFile(t)] : ['-d']
    sameBytes(t, zstd(args, Buffer.concat(stored)), Buffer.concat(messages))
  })
}

test('a changed byte is caught by the checksum, unless that is off', (t) => {
  const data = noise(1000)
  const damage = (options) => chain().zstd(options).encodeSync(data).fill(0, 500, 504)
  t.throws(() => chain().zstd().decodeSync(damage({})), { code: 'ERR_CHECKSUM' })
  t.is(
    chain()
      .zstd()
      .decodeSync(damage({ checksum: false })).length,
    data.length,
  )
})

test('a block that claims more than its frame can hold is damage, not a cut', (t) => {
  const frame = Buffer.from('28b52ffd20027d1100006162', 'hex')
  t.throws(() => chain().zstd().decodeSync(frame), { code: 'ERR_CORRUPT' })
  const whole = chain().zstd().encodeSync(text.subarray(0, MiB))
  t.throws(() => chain().zstd().decodeSync(whole.subarray(0, -9)), { code: 'ERR_TRUNCATED' })
})
