import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { finished } from 'node:stream/promises'
import { setImmediate } from 'node:timers/promises'
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib'

import test from 'ava'
import { chain } from 'rwchain'

import { filter, isAsSmallAs, isReadBy, mixed, readsFrom } from '../support/codecs.mjs'
import { chunksOf, noise, projectRoot, prose, sameBytes, testWith } from '../support/index.mjs'

const withTool = testWith('brotli')
const brotli = chain().brotli()

test('every level passes to and from node:zlib', async (t) => {
  const data = mixed(150_000)
  for (let level = 0; level <= 11; level++) {
    const theirs = brotliCompressSync(data, { params: { [constants.BROTLI_PARAM_QUALITY]: level } })
    const ours = await chain().brotli({ level }).encode(data)
    sameBytes(t, brotliDecompressSync(ours), data)
    sameBytes(t, await brotli.decode(theirs), data)
    t.true(ours.length <= theirs.length * 1.03, `level ${level}: ${ours.length} bytes against ${theirs.length}`)
  }
})

withTool('the tool reads our streams, around the sizes that the encoder waits for', (t) =>
  isReadBy(t, 'brotli -d', brotli, [0, 1, 65_536, (1 << 20) - 1, 1 << 20, (1 << 20) + 65_536]),
)

withTool("a long stream is as small as the tool's", async (t) => {
  const data = mixed(2_500_000)
  for (const level of [1, 5]) isAsSmallAs(t, `brotli -q ${level}`, await chain().brotli({ level }).encode(data), data)
})

const SECTION = 4 << 20

/**
 * Repeats that cross each border between sections, and new English just after it. The compressor takes such words from
 * the format's own dictionary, by a distance that depends on the place in the stream.
 */
function sections(length) {
  const english = readFileSync(join(projectRoot, 'LICENSE-APACHE'))
  const data = Buffer.alloc(length, Buffer.concat([prose(700), noise(100), mixed(30_000)]))
  for (let index = 1; index * SECTION < length; index++) {
    english.copy(data, Math.min(index * SECTION + (index % 3) * 20, length), index * 1500, (index + 1) * 1500)
  }
  return data
}

test('node:zlib reads a stream of many sections, at every level that has them', async (t) => {
  const data = sections(5 * SECTION + 100_000)
  for (let level = 1; level <= 9; level++) {
    sameBytes(t, brotliDecompressSync(await chain().brotli({ level }).encode(data)), data, `level ${level}`)
  }
})

test('sections keep to every window, with each match finder and mode', async (t) => {
  const data = sections(2 * SECTION + 5000)
  for (let windowLog = 10; windowLog <= 24; windowLog++) {
    const options = { windowLog, level: [5, 7, 9, 2, 4, 6, 3, 8][windowLog % 8], mode: windowLog % 3 ? 'text' : 'font' }
    const stored = await chain().brotli(options).encode(data)
    t.is(windowLogOf(stored), windowLog)
    sameBytes(t, brotliDecompressSync(stored), data, JSON.stringify(options))
  }
})

withTool('the tool reads a stream that ends near the border of a section', async (t) => {
  for (const past of [-1, 0, 1, 2, 3, 9, 65_536, SECTION]) {
    const data = sections(SECTION + past)
    sameBytes(t, filter('brotli -d', await brotli.encode(data)), data, `${past} past`)
  }
})

test('sections are the same on any number of threads, however the input arrives', async (t) => {
  const data = sections(3 * SECTION + 1000)
  const expected = brotli.encodeSync(data)
  for (const [threads, size] of [
    [1, SECTION],
    [2, 99_991],
    [undefined, SECTION + 1],
  ]) {
    const encoder = chain().brotli({ threads }).encoder()
    for (const chunk of chunksOf(data, size)) encoder.write(chunk)
    sameBytes(t, await buffer(encoder.end()), expected, `${threads} threads`)
  }
})

test('a section finds repeats as far back as the window', async (t) => {
  const once = noise(3_000_000)
  const data = Buffer.concat([once, Buffer.alloc(10_000_000), once, once])
  for (const level of [2, 4, 5, 9]) {
    const stored = await chain().brotli({ level }).encode(data)
    const params = { [constants.BROTLI_PARAM_QUALITY]: level, [constants.BROTLI_PARAM_LGWIN]: 24 }
    const theirs = brotliCompressSync(data, { params: { ...params, [constants.BROTLI_PARAM_SIZE_HINT]: data.length } })
    t.true(stored.length <= theirs.length * 1.03, `level ${level}: ${stored.length} bytes against ${theirs.length}`)
    sameBytes(t, brotliDecompressSync(stored), data)
  }
})

test('a flush after whole sections gives all so far, and later data still refers back', async (t) => {
  const message = noise(20_000, 'message')
  for (const [level, windowLog, past] of [
    [5, 24, 0],
    [5, 24, 1],
    [1, 24, 3000],
    [6, 16, 3000],
    [4, 20, 100_000],
  ]) {
    const first = sections(SECTION + past)
    message.copy(first, SECTION - message.length)
    const rest = Buffer.concat([message, sections(SECTION + 5000)])
    const encoder = chain().brotli({ level, windowLog }).encoder()
    const written = []
    encoder.on('data', (chunk) => written.push(chunk))
    const flushed = async (bytes) => {
      encoder.write(bytes)
      await encoder.flush()
      await setImmediate()
      return Buffer.concat(written)
    }
    const head = await flushed(first)
    sameBytes(t, brotliDecompressSync(head, { finishFlush: constants.BROTLI_OPERATION_FLUSH }), first)
    const added = (await flushed(message)).length - head.length
    t.is(added < 1000, level > 1, `level ${level}: ${added} bytes`)
    await finished(encoder.end(rest))
    sameBytes(t, brotliDecompressSync(Buffer.concat(written)), Buffer.concat([first, message, rest]))
  }
})

test('a long stream with a dictionary is read back', async (t) => {
  const dictionary = noise(200_000, 'dictionary')
  const data = Buffer.concat([sections(SECTION + 3000), dictionary])
  const codec = chain().brotli({ dictionary })
  const stored = await codec.encode(data)
  t.true(stored.length < 100_000)
  sameBytes(t, await codec.decode(stored), data)
})

withTool('reads every window of the tool', (t) => {
  const commands = ['-w 10', '-w 16', '-w 24', '--large_window=30'].map((window) => `brotli -q 4 ${window}`)
  return readsFrom(t, commands, brotli, mixed(1_500_000))
})

withTool('maxMemory bounds the window that the data really needs', (t) => {
  const limited = chain().brotli({ maxMemory: 1 << 20 })
  t.is(limited.decodeSync(filter('brotli -q 4 -w 24', prose(1000))).length, 1000)
  t.is(limited.decodeSync(filter('brotli -q 4 -w 20', prose(3 << 20))).length, 3 << 20)
  const wide = filter('brotli -q 4 -w 21', prose(3 << 20))
  t.throws(() => limited.decodeSync(wide), { code: 'ERR_LIMIT', message: /maxMemory/ })
})

test('a few bytes that stand for many stop at maxBytes', async (t) => {
  const packed = await chain()
    .brotli({ level: 2 })
    .encode(Buffer.alloc(40 << 20))
  t.is((await brotli.decode(packed)).length, 40 << 20)
  await t.throwsAsync(brotli.decode(packed, { maxBytes: 1 << 20 }), { code: 'ERR_LIMIT' })
})

/** The window that a stream's header declares (RFC 7932, 9.1). */
function windowLogOf([byte]) {
  if ((byte & 1) === 0) return 16
  if (byte & 0xe) return 17 + ((byte >> 1) & 7)
  return byte & 0x70 ? 8 + ((byte >> 4) & 7) : 17
}

test('windowLog is the window that is declared and used, at the fastest levels too', (t) => {
  const data = mixed(100_000)
  for (let windowLog = 10; windowLog <= 24; windowLog++) {
    for (const level of [0, 1, 2, 5, 9]) {
      const stored = chain().brotli({ level, windowLog }).encodeSync(data)
      t.is(windowLogOf(stored), windowLog, `level ${level}`)
      t.true(brotliDecompressSync(stored).equals(data))
    }
    const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: windowLog }
    sameBytes(t, chain().brotli({ windowLog: 10 }).decodeSync(brotliCompressSync(data, { params })), data)
  }
  const twice = Buffer.concat([noise(50_000), noise(50_000)])
  t.true(chain().brotli({ windowLog: 16 }).encodeSync(twice).length < 51_000)
  t.true(chain().brotli({ windowLog: 15 }).encodeSync(twice).length >= 100_000)
})

test('mode reaches the compressor, and reading does not need it', (t) => {
  const data = prose(30_000)
  const stored = ['generic', 'text', 'font'].map((mode, number) => {
    const theirs = brotliCompressSync(data, { params: { [constants.BROTLI_PARAM_MODE]: number } })
    sameBytes(t, brotli.decodeSync(theirs), data)
    return chain().brotli({ mode }).encodeSync(data)
  })
  for (const bytes of stored) sameBytes(t, brotliDecompressSync(bytes), data)
  t.false(stored[2].equals(stored[0]))
})

test('a dictionary helps at every level, and a missing one is named', async (t) => {
  const dictionary = noise(20_000)
  const data = Buffer.concat([dictionary.subarray(5000), Buffer.from(' of the government')])
  for (let level = 0; level <= 11; level++) {
    const codec = chain().brotli({ level, dictionary, windowLog: level % 2 ? 10 : undefined })
    for (const stored of await Promise.all([codec.encode(data), codec.encode(data)])) {
      t.true(stored.length < 100, `level ${level}: ${stored.length} bytes`)
      sameBytes(t, codec.decodeSync(stored), data)
      t.throws(() => brotli.decodeSync(stored), { code: 'ERR_CORRUPT', message: /needs a `dictionary`/ })
    }
  }
})

test('reads what node:zlib 24 wrote with a dictionary', (t) => {
  const codec = chain().brotli({ dictionary: '{"type":"position","latitude":,"longitude":}' })
  const stored = Buffer.from('1b4100f81d09360ef52d9c95518398bdf5a9989a9299c962a291270fd8011ea8194e8e00', 'hex')
  t.is(String(codec.decodeSync(stored)), '{"type":"position","latitude":52,"longitude":13} of the government')
})

// Older versions of Node ignore the option, and no package of CI's can add it.
const nodeHasDictionaries = brotliCompressSync(noise(500), { dictionary: noise(500) }).length < 100
const testWithNewNode = nodeHasDictionaries ? test : test.skip

testWithNewNode('a dictionary passes to and from node:zlib', async (t) => {
  const dictionary = mixed(300_000)
  const data = Buffer.concat([mixed(1_200_000, 1), dictionary.subarray(100_000)])
  const params = { [constants.BROTLI_PARAM_QUALITY]: 5 }
  for (const windowLog of [undefined, 12]) {
    const codec = chain().brotli({ dictionary, windowLog })
    sameBytes(t, brotliDecompressSync(await codec.encode(data), { dictionary }), data)
    sameBytes(t, await codec.decode(brotliCompressSync(data, { dictionary, params })), data)
  }
})

test('a wrong windowLog, mode or dictionary is refused', (t) => {
  for (const options of [{ windowLog: 9 }, { windowLog: 25 }, { mode: 'utf8' }, { mode: 1 }, { dictionary: 5 }]) {
    t.throws(() => chain().brotli(options), { code: 'ERR_INVALID_ARG', message: new RegExp(Object.keys(options)[0]) })
  }
})
