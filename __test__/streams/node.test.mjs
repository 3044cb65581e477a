import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import zlib from 'node:zlib'

import test from 'ava'
import { chain, configure, file, generateKey, memory, stream } from 'rwchain'

import { chunksOf, noise, prose, sameBytes, scratch } from '../support/index.mjs'
import { readExactly, settled } from '../support/waiting.mjs'

const data = prose(3 << 20)

test('readers, writers, encoders and decoders work in a pipeline beside zlib', async (t) => {
  const store = memory()
  await pipeline(
    memory(zlib.gzipSync(data)).gzip().reader(),
    chain().gzip().encoder(),
    zlib.createGunzip(),
    zlib.createGzip(),
    chain().gzip().decoder(),
    store.gzip().writer(),
  )
  sameBytes(t, zlib.gunzipSync(store.readSync()), data)
})

test('small, large, empty and string writes keep their order', async (t) => {
  const parts = ['é', noise(100), '', noise(3 << 20), 'x', noise(40_000), ...chunksOf(noise(600_000), 700)]
  const encoder = chain().encoder()
  for (const part of parts) encoder.write(part)
  sameBytes(t, await buffer(encoder.end()), Buffer.concat(parts.map((part) => Buffer.from(part))))
})

test("at 'finish' the file has all the bytes", async (t) => {
  const path = join(scratch(t), 'out')
  await once(file(path).writer().end(data), 'finish')
  sameBytes(t, fs.readFileSync(path), data)
})

test('a stalled consumer stops the producer, which goes on when it reads', async (t) => {
  const chunk = noise(1 << 16)
  let produced = 0
  const endless = function* () {
    for (;;) yield ((produced += chunk.length), chunk)
  }
  const reader = stream(endless())
    .buffered()
    .reader()
    .pipe(chain().gzip({ level: 0 }).encoder())
  await once(reader, 'readable')
  const stalledAt = await settled(() => produced)
  t.true(stalledAt < (16 + 4 * configure().threads) << 20)
  await readExactly(reader.iterator(), stalledAt + (1 << 20))
  t.true(produced > stalledAt)
  reader.destroy()
})

test('a decoder that is not read does not run ahead on a small input that expands hugely', async (t) => {
  const frames = Buffer.concat(
    Array(200).fill(
      chain()
        .zstd()
        .encodeSync(Buffer.alloc(16 << 20)),
    ),
  )
  const decoder = chain().zstd().decoder().end(frames)
  await once(decoder, 'readable')
  t.true((await settled(() => decoder.readableLength)) <= 2 << 20)
  decoder.destroy()
})

test('an error at either end of a pipeline releases the other, and commits nothing', async (t) => {
  const folder = scratch(t)
  const cut = zlib.gzipSync(data).subarray(0, -3)
  await t.throwsAsync(pipeline(memory(cut).gzip().reader(), file(join(folder, 'out')).writer()), {
    code: 'ERR_TRUNCATED',
  })
  t.deepEqual(await settled(() => fs.readdirSync(folder).length), 0)

  const input = new PassThrough()
  input.write(data)
  const refusing = new Writable({ write: (_, __, done) => done(new Error('full')) })
  await t.throwsAsync(pipeline(stream(input).reader(), refusing), { message: 'full' })
  t.true(await settled(() => input.destroyed))
})

test('a signal destroys a stream with its reason', async (t) => {
  const reason = new Error('stop')
  const controller = new AbortController()
  const streams = [memory(data).reader(controller), memory().writer(controller), chain().encoder(controller)]
  streams.push(chain().decoder({ signal: AbortSignal.abort(reason) }))
  const ends = streams.map((each) => t.throwsAsync(finished(each), { is: reason }))
  controller.abort(reason)
  await Promise.all(ends)
})

test('a flush that a stage cannot deliver is refused, and the stream goes on', async (t) => {
  const codec = chain().aead(generateKey()).gzip()
  const encoder = codec.encoder()
  encoder.write('one')
  await t.throwsAsync(encoder.flush(), { code: 'ERR_UNSUPPORTED', message: /aead/ })
  await t.throwsAsync(encoder.flush('soon'), { code: 'ERR_INVALID_ARG' })
  await encoder.flush('none')
  t.is(codec.decodeSync(await buffer(encoder.end('two'))).toString(), 'onetwo')
})

test("flush('finish') completes a member; more data starts another only where they can be joined", async (t) => {
  const digests = []
  const encoder = chain()
    .gzip()
    .sha256({ onDigest: (digest) => digests.push(digest) })
    .encoder()
  encoder.write('one')
  await encoder.flush('finish')
  const first = encoder.read()
  t.is(zlib.gunzipSync(first).toString(), 'one')
  t.is(zlib.gunzipSync(await buffer(encoder.end('two'))).toString(), 'two')
  t.is(digests.length, 1)

  const single = chain().deflate().encoder()
  single.write('one')
  await single.flush('finish')
  t.is(zlib.inflateRawSync(single.read()).toString(), 'one')
  await t.throwsAsync(buffer(single.end('two')), { code: 'ERR_UNSUPPORTED' })
})

test('a flush that is waiting rejects when the stream is destroyed', async (t) => {
  const writer = stream(new Writable({ write() {} })).writer()
  writer.write('stuck')
  const flushing = writer.flush()
  setImmediate(() => writer.destroy())
  await t.throwsAsync(flushing)
})

test('buffered gathers small writes until it is full or flushed', async (t) => {
  const sizes = []
  const writer = stream(new Writable({ write: (chunk, _, done) => done(void sizes.push(chunk.length)) }))
    .buffered(100)
    .writer()
  for (let count = 0; count < 3; count++)
    await new Promise((resolve) => writer.write('x'.repeat(10), () => setTimeout(resolve, 5)))
  t.deepEqual(sizes, [])
  await writer.flush()
  t.deepEqual(sizes, [30])
  await finished(writer.end())
})

test('AsyncLocalStorage context survives into callbacks and events', async (t) => {
  const storage = new AsyncLocalStorage()
  const run = (name) =>
    storage.run(name, async () => {
      const seen = new Set()
      const note = () => void seen.add(storage.getStore())
      const source = memory(data).sha256({ onDigest: note })
      await source.read({ onProgress: note })
      await finished(source.reader({ onProgress: note }).on('data', note).on('end', note))
      await stream(Readable.from(['x'])).copyTo(stream(new Writable({ write: (_, __, done) => done(note()) })))
      return [...seen]
    })
  t.deepEqual(await Promise.all([run('a'), run('b')]), [['a'], ['b']])
})
