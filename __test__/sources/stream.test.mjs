import { PassThrough, Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { memory, stream } from 'rwchain'

import { chunksOf, noise, prose, sameBytes } from '../support/index.mjs'

const data = prose(1_500_000)
const stored = gzipSync(data)

const inputs = {
  'a Readable': () => Readable.from(chunksOf(stored, 50_000)),
  'a Web stream': () => new Blob([stored]).stream(),
  'a Web pair': () => ({ readable: new Blob([stored]).stream(), writable: new WritableStream() }),
  'an array': () => [...chunksOf(stored, 999)],
  'an async generator': async function* () {
    yield* chunksOf(stored, 100_000)
  },
}
for (const [name, make] of Object.entries(inputs)) {
  test(`reads ${name}`, async (t) => sameBytes(t, await stream(make()).gzip().read(), data))
}

test('a generator may reuse its buffer', async (t) => {
  for (const size of [1000, 100_000]) {
    const reused = Buffer.alloc(size)
    const chunks = function* () {
      for (const chunk of chunksOf(data, size)) yield reused.subarray(0, chunk.copy(reused))
    }
    sameBytes(t, await stream(chunks()).read(), data)
  }
})

test('a write ends a Node or Web stream, and resolves after it has finished', async (t) => {
  const chunks = []
  const slow = new Writable({ write: (chunk, _, done) => setTimeout(() => done(void chunks.push(chunk)), 2) })
  await stream(slow).gzip().write(data)
  t.true(slow.writableFinished)
  sameBytes(t, gunzipSync(Buffer.concat(chunks)), data)

  const pair = new TransformStream()
  const [received] = await Promise.all([buffer(pair.readable), stream(pair.writable).gzip().write(data)])
  sameBytes(t, gunzipSync(received), data)
})

test('one Duplex can be written and read at once', async (t) => {
  const both = stream(new PassThrough()).zstd()
  const [received] = await Promise.all([both.read(), both.write(data)])
  sameBytes(t, received, data)
})

test("a stream's own failure is passed on as it is", async (t) => {
  const failure = new Error('broken')
  const readable = new Readable({ read: () => readable.destroy(failure) })
  await t.throwsAsync(stream(readable).read(), { is: failure })
  await t.throwsAsync(stream(new Writable({ write: (_, __, done) => done(failure) })).write('x'), { is: failure })
  await t.throwsAsync(stream(new WritableStream({ write: () => Promise.reject(failure) })).write('x'), { is: failure })
})

test('a stream that closes early is an error, not a short result', async (t) => {
  const readable = new PassThrough()
  readable.write('part')
  setImmediate(() => readable.destroy())
  await t.throwsAsync(stream(readable).read(), { code: 'ERR_STREAM_PREMATURE_CLOSE' })
  const stuck = new Writable({ write: () => setImmediate(() => stuck.destroy()) })
  await t.throwsAsync(stream(stuck).write(noise(1 << 20)), { code: 'ERR_STREAM_PREMATURE_CLOSE' })
})

test('a failure of the chain stops the input, and destroys the output without ending it', async (t) => {
  const input = new PassThrough()
  const output = new PassThrough()
  input.write(Buffer.alloc(100, 'not gzip'))
  await t.throwsAsync(stream(input).gzip().copyTo(stream(output)), { code: 'ERR_CORRUPT' })
  t.true(input.destroyed && output.destroyed && !output.writableEnded)

  let reason
  const web = new ReadableStream({
    start: (queue) => queue.enqueue(Buffer.alloc(100, 'x')),
    cancel: (why) => (reason = why),
  })
  t.is(await t.throwsAsync(stream(web).gzip().read()), reason)
})

test('misuse is refused clearly', async (t) => {
  for (const source of [undefined, 'text', Buffer.alloc(1), {}])
    t.throws(() => stream(source), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(stream([1, 2]).read(), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(stream(['a']).write('x'), { code: 'ERR_UNSUPPORTED' })
  await t.throwsAsync(stream(new Writable()).read(), { code: 'ERR_UNSUPPORTED' })
  t.throws(() => stream(['a']).readSync(), { code: 'ERR_UNSUPPORTED' })
  const spent = stream(Readable.from(['a']))
  await spent.copyTo(memory())
  await t.throwsAsync(spent.read(), { code: 'ERR_UNSUPPORTED', message: /only once/ })
})
