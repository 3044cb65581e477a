// Streams of short messages, whose steps run on the calling thread, and whose deflate compressors are shared.
import { once } from 'node:events'
import { Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import zlib from 'node:zlib'

import test from 'ava'
import { chain, stream } from 'rwchain'

import { noise, prose, sameBytes, testWith, tool } from '../support/index.mjs'
import { readExactly } from '../support/waiting.mjs'

/** Mostly short, with some of each size that takes another path. */
const SIZES = [80, 80, 1, 300, 2048, 80, 2049, 80, 80, 5000, 80, 40_000, ...Array(40).fill(90)]
const MESSAGES = Array.from({ length: 400 }, (_, place) => prose(SIZES[place % SIZES.length], place % 23))

/** Sends each message on each encoder in turn, and gives what they wrote. */
async function send(encoders, modeOf = () => 'sync') {
  const outputs = encoders.map((encoder) => buffer(encoder))
  for (const [place, message] of MESSAGES.entries()) {
    for (const encoder of encoders) {
      encoder.write(message)
      await encoder.flush(modeOf(place))
    }
  }
  for (const encoder of encoders) encoder.end()
  return Promise.all(outputs)
}

test('a flushed gzip stream has the same bytes alone and among many, and about the size of zlib', async (t) => {
  const codec = chain().gzip()
  const [alone] = await send([codec.encoder()])
  for (const among of await send(Array.from({ length: 40 }, () => codec.encoder()))) sameBytes(t, among, alone)
  sameBytes(t, zlib.gunzipSync(alone), Buffer.concat(MESSAGES))

  const gzip = zlib.createGzip()
  const flush = gzip.flush.bind(gzip)
  gzip.flush = () => new Promise((resolve) => flush(zlib.constants.Z_SYNC_FLUSH, resolve))
  const [theirs] = await send([gzip])
  t.true(alone.length < theirs.length * 1.03, `${alone.length} against ${theirs.length}`)
})

test('flushes of every mode may follow a run of short messages, with any level and window', async (t) => {
  const modeOf = (place) => ({ 20: 'partial', 30: 'full', 45: 'none' })[place % 97] ?? 'sync'
  for (const options of [{ level: 0 }, { level: 1 }, { level: 9 }, { windowBits: 12 }, { dictionary: prose(9000) }]) {
    const [stored] = await send([chain().zlib(options).encoder()], modeOf)
    sameBytes(t, zlib.inflateSync(stored, options), Buffer.concat(MESSAGES))
  }
})

testWith(
  'zstd',
  'brotli',
  'lz4',
  'xz',
  'bzip2',
)('the tools read such a stream of each codec', async (t) => {
  for (const name of ['zstd', 'brotli', 'lz4', 'xz', 'bzip2']) {
    const [input] = await send([chain()[name]({ level: 1 }).encoder()])
    sameBytes(t, tool(name, ['-dc'], { input }), Buffer.concat(MESSAGES))
  }
})

test('a decoder gives each short message as it comes, and then its error', async (t) => {
  const [gzip, decoder] = [zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH }), chain().gzip().decoder()]
  const chunks = gzip.pipe(decoder)[Symbol.asyncIterator]()
  for (let place = 0; place < 300; place++) {
    const message = noise(80, place)
    gzip.write(message)
    sameBytes(t, await readExactly(chunks, message.length), message)
  }
  decoder.write(Buffer.alloc(9, 0xff))
  await t.throwsAsync(chunks.next(), { code: 'ERR_CORRUPT' })
})

test('an endless exchange of short messages leaves the event loop its turns', async (t) => {
  const encoder = chain().gzip().encoder().resume()
  let ticks = 0
  const timer = setInterval(() => ticks++, 1)
  while (ticks < 20) {
    encoder.write('message')
    await encoder.flush()
  }
  clearInterval(timer)
  await t.notThrowsAsync(once(encoder.end(), 'end'))
})

test('flushed messages wait for a reader that has stopped, and then all arrive', async (t) => {
  const encoder = chain().gzip({ level: 0 }).encoder()
  const message = noise(1000)
  let flushes = 0
  const sending = (async () => {
    for (; flushes < 2000; flushes++) {
      encoder.write(message)
      await encoder.flush()
    }
    encoder.end()
  })()
  while (encoder.readableLength < encoder.readableHighWaterMark) await delay(5)
  const atFull = flushes
  await delay(100)
  t.is(flushes, atFull)
  t.true(encoder.readableLength < encoder.readableHighWaterMark + 2 * message.length)
  const [stored] = await Promise.all([buffer(encoder), sending])
  t.true(zlib.gunzipSync(stored).equals(Buffer.concat(Array(2000).fill(message))))
})

test('a flush whose bytes the target refuses fails with that error', async (t) => {
  const refusal = new Error('full')
  let writes = 0
  const target = new Writable({ write: (_chunk, _encoding, done) => done(++writes > 50 ? refusal : null) })
  const writer = stream(target)
    .gzip()
    .writer()
    .on('error', () => {})
  let flushes = 0
  const sending = async () => {
    for (; ; flushes++) {
      writer.write('an event')
      await writer.flush()
    }
  }
  await t.throwsAsync(sending, { is: refusal })
  t.is(flushes, 50)
})
