import zlib from 'node:zlib'

import test from 'ava'
import { chain, levelRange } from 'rwchain'

import { inChild, noise, prose, sameBytes, testOnLinux, testWith, tool } from '../support/index.mjs'
import { inPieces, recorder } from '../support/pieces.mjs'

const FORMATS = [
  { name: 'deflate', encode: zlib.deflateRawSync, decode: zlib.inflateRawSync },
  { name: 'zlib', encode: zlib.deflateSync, decode: zlib.inflateSync },
  { name: 'gzip', encode: zlib.gzipSync, decode: zlib.gunzipSync },
]
const SEGMENT = 512 << 10
const SYNC_MARKER = '0000ffff'
const unfinished = { finishFlush: zlib.constants.Z_SYNC_FLUSH }

const text = prose(2 * SEGMENT + 1)
const mixed = Buffer.concat([text.subarray(0, 400_000), noise(700_000), Buffer.alloc(600_000), text])
const dictionary = noise(40_000, 'dictionary')

for (const { name, encode, decode } of FORMATS) {
  const codec = chain()[name]()

  test(`${name}: node:zlib reads ours and we read its, at sizes around each border`, async (t) => {
    for (const size of [0, 1, 63, 64, 32_768, 32_769, 262_144, SEGMENT, SEGMENT + 1, SEGMENT + 131_072, text.length]) {
      const data = text.subarray(0, size)
      sameBytes(t, decode(await codec.encode(data)), data)
      sameBytes(t, await codec.decode(encode(data)), data)
    }
  })

  test(`${name}: every level is read both ways`, (t) => {
    const data = mixed.subarray(350_000, 1_200_000)
    for (let level = levelRange(name).min; level <= levelRange(name).max; level++) {
      sameBytes(t, decode(chain()[name]({ level }).encodeSync(data)), data)
      sameBytes(t, codec.decodeSync(encode(text.subarray(0, 50_000), { level })), text.subarray(0, 50_000))
    }
    t.throws(() => chain()[name]({ level: 10 }), { code: 'ERR_INVALID_ARG', message: /from 0 to 9/ })
  })

  test(`${name}: reads every strategy and window size`, (t) => {
    const data = text.subarray(0, 40_000)
    for (let strategy = 0; strategy <= 4; strategy++) sameBytes(t, codec.decodeSync(encode(data, { strategy })), data)
    for (const windowBits of [9, 12]) sameBytes(t, codec.decodeSync(encode(data, { windowBits })), data)
  })

  test(`${name}: a cut at any byte is ERR_TRUNCATED`, (t) => {
    for (const level of [0, 6]) {
      const whole = encode(text.subarray(0, 300), { level })
      for (let size = 0; size < whole.length; size++) {
        t.throws(() => codec.decodeSync(whole.subarray(0, size)), { code: 'ERR_TRUNCATED', message: /cut off/ })
      }
    }
  })

  test(`${name}: decodes a byte at a time`, async (t) => {
    const data = text.subarray(0, 600)
    sameBytes(t, await inPieces(codec.decoder(), encode(data), 1), data)
  })

  test(`${name}: zero padding is ignored, and other trailing bytes follow \`trailing\``, (t) => {
    const followedBy = (tail) => Buffer.concat([encode('data'), Buffer.from(tail)])
    const [strict, lenient] = ['error', 'ignore'].map((trailing) => chain()[name]({ trailing }))
    const refusal = { code: 'ERR_CORRUPT', message: /trailing: 'ignore'/ }
    t.is(String(strict.decodeSync(followedBy('\0'.repeat(1000)))), 'data')
    t.is(String(lenient.decodeSync(followedBy('junk'))), 'data')
    t.throws(() => strict.decodeSync(followedBy('\0\0junk')), refusal)
    if (name === 'gzip') t.is(String(codec.decodeSync(followedBy('junk'))), 'data')
    else t.throws(() => codec.decodeSync(followedBy('junk')), refusal)
  })

  test(`${name}: after any flush, node:zlib decodes all that was written`, async (t) => {
    const { send, end } = recorder(codec)
    const wire = []
    let sent = 0
    for (const size of [0, 1, 700, 40_000, 200_000]) {
      for (const mode of ['partial', 'partial', 'sync', 'full', 'partial']) {
        wire.push(await send(mixed.subarray(sent, (sent += size)), mode))
        sameBytes(t, decode(Buffer.concat(wire), unfinished), mixed.subarray(0, sent), `${mode} after ${size}`)
      }
    }
    wire.push(await end(mixed.subarray(sent)))
    sameBytes(t, decode(Buffer.concat(wire)), mixed)
  })

  test(`${name}: our decoder gives each flushed message before the next is sent`, async (t) => {
    const { send, end } = recorder(codec)
    const decoder = codec.decoder()
    const replies = decoder[Symbol.asyncIterator]()
    for (const mode of ['partial', 'sync', 'full', 'partial']) {
      decoder.write(await send(`a ${mode} message`, mode))
      t.is(String((await replies.next()).value), `a ${mode} message`)
    }
    decoder.end(await end())
    t.true((await replies.next()).done)
  })

  test(`${name}: a bomb stops at maxBytes`, async (t) => {
    await t.throwsAsync(codec.decode(encode(Buffer.alloc(4 << 20)), { maxBytes: 1 << 20 }), { code: 'ERR_LIMIT' })
  })
}

test('the output is the same for any threads and chunking', async (t) => {
  const expected = chain().gzip({ threads: 1 }).encodeSync(mixed)
  sameBytes(t, await chain().gzip({ threads: 8 }).encode(mixed), expected)
  for (const size of [9973, SEGMENT, 1_000_003]) {
    sameBytes(t, await inPieces(chain().gzip().encoder(), mixed, size), expected)
  }
})

test('the output does not depend on what was compressed before', (t) => {
  for (const codec of [chain().deflate(), chain().deflate({ dictionary: text.subarray(0, 5000) })]) {
    const encodeAll = (sizes) => sizes.map((size) => codec.encodeSync(text.subarray(size, 2 * size)).toString('hex'))
    const sizes = Array.from({ length: 200 }, (_, index) => 1 + index * 13)
    t.deepEqual(encodeAll(sizes.toReversed()).toReversed(), encodeAll(sizes))
  }
})

test('a large gzip is one member', (t) => {
  const stored = chain().gzip().encodeSync(mixed)
  sameBytes(t, zlib.inflateRawSync(stored.subarray(10, -8)), mixed)
})

test("the output is within 3% of zlib's, also where all the gain is in the history", (t) => {
  const repeating = Buffer.alloc(4 * SEGMENT, noise(20_000))
  const slowlyChanging = Buffer.concat(
    Array.from({ length: 100 }, (_, seed) => [noise(19_000), noise(999, seed + 1)]).flat(),
  )
  for (const data of [text, mixed, repeating, slowlyChanging]) {
    const [ours, theirs] = [chain().deflate().encodeSync(data).length, zlib.deflateRawSync(data).length]
    t.true(ours <= theirs * 1.03, `${ours} against ${theirs}`)
  }
})

test("short messages and flushes give zlib's own bytes", async (t) => {
  const { Z_PARTIAL_FLUSH: partial, Z_SYNC_FLUSH: sync, Z_FULL_FLUSH: full, Z_NO_FLUSH: none } = zlib.constants
  const steps = [
    ['a', 'partial'],
    ['b', 'partial'],
    ['', 'partial'],
    ['c', 'none'],
    ['d', 'sync'],
    ['', 'sync'],
    ['', 'full'],
    ['e', 'partial'],
    ['', 'sync'],
    ['f', 'partial'],
  ]
  const theirs = zlib.createDeflate()
  const expected = theirs.toArray()
  const { send, end } = recorder(chain().zlib())
  const wire = []
  for (const [message, mode] of steps) {
    wire.push(await send(message, mode))
    if (message) theirs.write(message)
    await new Promise((resolve) => theirs.flush({ partial, sync, full, none }[mode], resolve))
  }
  theirs.end()
  t.is(Buffer.concat([...wire, await end()]).toString('hex'), Buffer.concat(await expected).toString('hex'))
})

test('sync and full end in an empty stored block, and partial is shorter', async (t) => {
  for (const size of [100, 300_000]) {
    for (const mode of ['sync', 'full']) {
      const sent = await recorder(chain().deflate()).send(text.subarray(0, size), mode)
      t.is(sent.subarray(-4).toString('hex'), SYNC_MARKER)
    }
  }
  const [partial, sync] = await Promise.all(
    ['partial', 'sync'].map((mode) => recorder(chain().deflate()).send('hi', mode)),
  )
  t.true(partial.length <= sync.length - 3)
})

test('history survives sync and partial, and a decoder can start afresh after full', async (t) => {
  const message = noise(2000)
  const { send, end } = recorder(chain().deflate())
  await send(message, 'sync')
  await send(noise(25_000, 1), 'partial')
  t.true((await send(message, 'full')).length < 100)
  sameBytes(t, zlib.inflateRawSync(await end(message)), message)
})

test("flush('finish') ends the stream, and only gzip can then go on", async (t) => {
  const gzip = recorder(chain().gzip())
  const first = await gzip.send('one', 'finish')
  t.is(String(zlib.gunzipSync(first)), 'one')
  t.is(String(zlib.gunzipSync(Buffer.concat([first, await gzip.end('two')]))), 'onetwo')
  const other = recorder(chain().zlib())
  t.is(String(zlib.inflateSync(await other.send('one', 'finish'))), 'one')
  await t.throwsAsync(other.end('two'), { code: 'ERR_UNSUPPORTED' })
})

for (const { name, encode, decode } of FORMATS.slice(0, 2)) {
  test(`${name}: a dictionary works both ways with node:zlib`, (t) => {
    const codec = chain()[name]({ dictionary })
    const message = dictionary.subarray(-3000)
    for (const data of [Buffer.alloc(0), message, Buffer.concat([message, text])]) {
      sameBytes(t, decode(codec.encodeSync(data), { dictionary }), data)
      sameBytes(t, codec.decodeSync(encode(data, { dictionary })), data)
    }
    t.true(codec.encodeSync(message).length < 100)
    t.is(String(codec.decodeSync(encode('written without'))), 'written without')
  })

  test(`${name}: a missing dictionary says so`, (t) => {
    const stored = encode(dictionary.subarray(-3000), { dictionary })
    // The context that had the dictionary is the one reused next.
    chain()[name]({ dictionary }).decodeSync(stored)
    t.throws(() => chain()[name]().decodeSync(stored), { code: 'ERR_CORRUPT', message: /needs the `?dictionary/ })
  })
}

test('zlib: a wrong dictionary says so, and gzip takes none', (t) => {
  const decodeWrongly = () => chain().zlib({ dictionary: 'other' }).decodeSync(zlib.deflateSync('x', { dictionary }))
  t.throws(decodeWrongly, { code: 'ERR_CORRUPT', message: /`dictionary` is another one/ })
  t.throws(() => chain().gzip({ dictionary }), { code: 'ERR_INVALID_ARG', message: /\.zlib\(\)/ })
})

test('a changed trailer is ERR_CHECKSUM, and a bad block is ERR_CORRUPT', (t) => {
  const flipped = (bytes, index, bits = 1) =>
    bytes.map((byte, at) => (at === (index + bytes.length) % bytes.length ? byte ^ bits : byte))
  const [gzip, stored] = [chain().gzip(), zlib.gzipSync('123456789')]
  t.throws(() => gzip.decodeSync(flipped(stored, -8)), { code: 'ERR_CHECKSUM', message: /cbf43926.*cbf43927/ })
  t.throws(() => gzip.decodeSync(flipped(stored, -4)), { code: 'ERR_CHECKSUM', message: /length is 9 .* 8/ })
  t.throws(() => gzip.decodeSync(flipped(stored, 10, 4)), { code: 'ERR_CORRUPT', message: /invalid block type/ })
  t.throws(
    () =>
      chain()
        .zlib()
        .decodeSync(flipped(zlib.deflateSync('x'), -1)),
    { code: 'ERR_CHECKSUM', message: /Adler/ },
  )
})

test("each of the three names the others' formats", async (t) => {
  const [gzip, wrapped] = [zlib.gzipSync('data'), zlib.deflateSync('data')]
  for (const [name, stored, cure] of [
    ['deflate', gzip, 'gzip'],
    ['zlib', gzip, 'gzip'],
    ['deflate', wrapped, 'zlib'],
    ['gzip', wrapped, 'zlib'],
  ]) {
    const expected = { code: 'ERR_CORRUPT', message: new RegExp(`use \\.${cure}\\(\\)`) }
    t.throws(() => chain()[name]().decodeSync(stored), expected)
    await t.throwsAsync(inPieces(chain()[name]().decoder(), stored, 1), expected)
  }
})

testWith('gzip', 'pigz')('gzip and pigz read ours, and we read theirs', async (t) => {
  const stored = await chain().gzip().encode(mixed)
  for (const program of ['gzip', 'pigz']) sameBytes(t, tool(program, ['-dc'], { input: stored }), mixed)
  for (const [program, ...flags] of [
    ['gzip', '-1'],
    ['pigz', '--independent'],
    ['pigz', '--rsyncable'],
  ]) {
    sameBytes(
      t,
      await chain()
        .gzip()
        .decode(tool(program, flags, { input: mixed })),
      mixed,
    )
  }
  sameBytes(
    t,
    await chain()
      .zlib()
      .decode(tool('pigz', ['--zlib'], { input: text })),
    text,
  )
})

testOnLinux('a flushed encoder that waits holds no compressor', (t) => {
  const bytesEach = inChild(`
    import { chain } from 'rwchain'
    const [gzip, open, before] = [chain().gzip(), [], process.memoryUsage.rss()]
    while (open.length < 2000) {
      const encoder = gzip.encoder().resume()
      encoder.write('a message'.repeat(200))
      await encoder.flush()
      open.push(encoder)
    }
    console.log((process.memoryUsage.rss() - before) / open.length)
    for (const encoder of open) encoder.end()
  `)
  t.true(Number(bytesEach) < 64 << 10, `${bytesEach} bytes each`)
})
