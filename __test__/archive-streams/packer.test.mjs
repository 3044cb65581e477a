// `packer()`, `webPacker()` and `writer().readable`: their results, their backpressure, and what they hold.
import { once } from 'node:events'
import { join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { gunzipSync } from 'node:zlib'

import test from 'ava'
import { chain, memory } from 'rwchain'

import { restricted, withLimit } from '../disk/children.mjs'
import { plant, testOnLinux, testWithGnuTar } from '../support/disk.mjs'
import { noise, sameBytes, scratch, testOnUnix, tool } from '../support/index.mjs'
import { settled } from '../support/waiting.mjs'
import { closed, drain, hollow, huge, openIn, site } from './folders.mjs'

const tar = chain().tar()
const PREMATURE = { code: 'ERR_STREAM_PREMATURE_CLOSE' }
const stalled = () => new Writable({ write() {} })

test('a packer gives the bytes and the summary of pack', async (t) => {
  const [dir, target, options] = [site(t), memory(), { filter: ({ path }) => path !== 'empty' }]
  const summary = await target.tar().pack(dir, options)
  const packer = chain()
    .gzip()
    .tar()
    .packer(dir, { ...options, snapshot: true })
  const stored = await buffer(packer)
  sameBytes(t, gunzipSync(stored), target.readSync())
  sameBytes(t, await buffer(tar.webPacker(dir, options)), target.readSync())
  const { snapshot, ...rest } = await packer.result
  t.deepEqual(rest, { ...summary, storedBytes: stored.length })
  t.true(snapshot.length > 0)
})

test('wrong arguments throw, and a failure of the work comes on the stream and in the result', async (t) => {
  const missing = join(scratch(t), 'missing')
  for (const call of ['packer', 'webPacker']) {
    t.throws(() => tar[call](5), { code: 'ERR_INVALID_ARG' })
    t.throws(() => tar[call](missing, { signal: 5 }), { code: 'ERR_INVALID_ARG' })
    t.throws(() => tar[call](missing, { exlude: 'a' }), { message: new RegExp(`^${call}: .*use \`exclude\``) })
    t.throws(() => chain().zip()[call](missing, { xattrs: true }), { message: /zip cannot hold/ })
    t.throws(() => chain().tar({ exclude: 'a' })[call](missing), { message: new RegExp(`pass it to ${call}`) })
    t.like(await drain(tar[call](missing)), { length: 0, error: { code: 'ENOENT' } })
  }
  await t.throwsAsync(tar.packer(missing).resume().result, { code: 'ENOENT' })
})

test('the result rejects unless every byte was read', async (t) => {
  const dir = plant(scratch(t), { a: 'a' })
  await t.throwsAsync(tar.packer(dir).destroy().result, PREMATURE)
  await t.throwsAsync(tar.packer(dir, { signal: AbortSignal.abort(new Error('stop')) }).result, { message: 'stop' })
  const unread = tar.packer(dir)
  unread.read(0)
  await settled(() => unread.readableLength)
  t.is(unread.readableLength, 2048)
  await t.throwsAsync(unread.destroy().result, PREMATURE)
})

testOnLinux(
  'a packer holds nothing until it is read, stalls with its reader, and lets go when destroyed',
  async (t) => {
    const dir = huge(t)
    let packed = 0
    const packer = tar.packer(dir, { onProgress: ({ bytes }) => (packed = bytes) })
    t.is(await settled(() => openIn(dir)), 0)
    await once(packer, 'readable')
    t.true((await settled(() => packed + packer.readableLength)) < 8 << 20)
    t.true(openIn(dir) > 0)
    await t.throwsAsync(packer.destroy(new Error('gone')).result, { message: 'gone' })
    t.is(openIn(dir), 0)

    const reader = tar.webPacker(dir).getReader()
    await reader.read()
    await reader.cancel()
    t.is(openIn(dir), 0)
  },
)

test('a packer closes with the last stream that it is piped to, but not when it is unpiped', async (t) => {
  const dir = huge(t)
  const [packer, left, ...targets] = [tar.packer(dir), stalled(), stalled(), stalled()]
  packer.pipe(left)
  packer.unpipe(left)
  await closed(left.destroy())
  for (const target of targets) packer.pipe(target)
  await closed(targets[0].destroy())
  t.false(await settled(() => packer.destroyed))
  targets[1].destroy()
  await t.throwsAsync(packer.result, PREMATURE)

  const late = tar.packer(dir)
  late.pipe(left)
  await t.throwsAsync(late.result, PREMATURE)

  const ended = tar.packer(dir)
  ended
    .pipe(new Writable({ autoDestroy: false }))
    .on('error', () => {})
    .end()
  await t.throwsAsync(ended.result, PREMATURE)

  const failed = tar.packer(dir)
  const full = new Writable({ write: (_chunk, _encoding, callback) => callback(new Error('full')) })
  await t.throwsAsync(pipeline(failed, full), { message: 'full' })
  await t.throwsAsync(failed.result)
})

test('a packer closes with a destination that has ended or failed without closing', async (t) => {
  const dir = huge(t)
  const full = new Writable({ autoDestroy: false, write: (_chunk, _encoding, callback) => callback(new Error('full')) })
  const ended = new Writable({ autoDestroy: false }).end()
  await once(ended, 'finish')
  for (const target of [full, ended]) {
    const packer = tar.packer(dir)
    packer.pipe(target.on('error', () => {}))
    await t.throwsAsync(packer.result, PREMATURE)
  }
})

test('streams that nobody reads, and results that nobody takes, let the process end well', (t) => {
  const body = `const tar = chain().tar()
    globalThis.kept = [tar.packer('.'), tar.webPacker('.'), tar.packer('.'), tar.extractor('out')]
    await new Promise((resolve) => kept[2].once('readable', resolve))
    tar.packer('.').destroy()
    await new Promise((resolve) => tar.extractor('out').on('error', resolve).end('no archive'))
    return new Promise((resolve) => tar.packer('missing').on('error', ({ code }) => resolve(code)).resume())`
  t.is(restricted([], huge(t), body), 'ENOENT')
})

testOnUnix('hundreds of stalled packers take little memory, and hold up no other job', (t) => {
  const body = `const tar = chain().tar(), before = process.memoryUsage.rss()
    const packers = Array.from({ length: 250 }, () => tar.packer('.'))
    await Promise.all(packers.map((packer) => new Promise((resolve) => packer.once('readable', resolve))))
    const options = { paths: ['a/first'] }
    const extractor = tar.packer('.', options).pipe(tar.extractor('out'))
    const { entries } = await extractor.result
    const each = (process.memoryUsage.rss() - before) / packers.length
    await Promise.allSettled(packers.map((packer) => packer.destroy().result))
    return [entries, each]`
  const [entries, each] = restricted(withLimit('-n 2048'), huge(t), body)
  t.is(entries, 1)
  t.true(each < 4 << 20, `${each} bytes for each`)
})

/** Defines `stall(count)`, which starts packers of 'site' and returns once no more of them are let in. */
const STALL = `const started = []
  async function stall(count) {
    const packers = Array.from({ length: count }, () => chain().tar().packer('site').on('error', () => {}))
    for (const packer of packers) packer.once('readable', () => started.push(packer))
    for (let seen = -1; seen < started.length; await new Promise((resolve) => setTimeout(resolve, 300))) {
      seen = started.length
    }
    for (const packer of packers) if (!started.includes(packer)) packer.destroy()
  }`

testOnUnix('stalled packers keep the descriptors that they need to go on', (t) => {
  // A packer stalls among these files with one descriptor open, and then in the deep one with three.
  const files = Array.from({ length: 30 }, (_, index) => [`site/${index}`, 'x'.repeat(100_000)])
  const root = plant(scratch(t), { ...Object.fromEntries(files), 'site/y/z': null })
  hollow(join(root, 'site/y/z/deep'), 64 << 20)
  const body = `${STALL}
    await stall(120)
    const goOn = async (packer) => {
      let length = 0
      for await (const chunk of packer.iterator({ destroyOnReturn: false })) if ((length += chunk.length) > 4e6) break
    }
    const outcomes = await Promise.allSettled(started.map(goOn))
    for (const packer of started) packer.destroy()
    return outcomes.flatMap(({ reason }) => reason?.code ?? [])`
  t.deepEqual(restricted(withLimit('-n 256'), root, body), [])
})

testOnUnix('jobs of another kind fit in what stalled packers leave', (t) => {
  const root = plant(scratch(t), { 'site/a': null, 'other/a/b': 'b'.repeat(2 << 20) })
  hollow(join(root, 'site/a/huge'), 64 << 20)
  const body = `${STALL}
    await stall(120)
    const packs = Array.from({ length: 30 }, (_, index) => file(index + '.tar').tar().pack('other'))
    const outcomes = await Promise.allSettled(packs)
    for (const packer of started) packer.destroy()
    return outcomes.flatMap(({ reason }) => reason?.code ?? [])`
  t.deepEqual(restricted(withLimit('-n 256'), root, body), [])
})

testWithGnuTar("GNU tar reads a writer's readable, which may be read late", async (t) => {
  const writer = chain().gzip().tar().writer()
  await writer.append({ path: 'hello.txt' }, 'hello')
  await writer.appendDirAll('more', plant(scratch(t), { a: ' world' }))
  const { entries, storedBytes } = await writer.finish()
  const input = await buffer(writer.readable)
  t.deepEqual([entries, storedBytes, String(tool('tar', ['-xzO'], { input }))], [3, input.length, 'hello world'])
})

for (const format of ['tar', 'zip']) {
  const body = noise(1 << 20)
  const fill = async (writer, count = { appended: 0 }) => {
    for (; count.appended < 64; count.appended++) await writer.append({ path: `${count.appended}` }, body)
    return writer.finish()
  }
  const codec = format === 'tar' ? tar : chain().zip({ method: 'store' })

  test(`a ${format} writer waits for its reader`, async (t) => {
    const [writer, count] = [codec.writer(), { appended: 0 }]
    const filling = fill(writer, count)
    t.true((await settled(() => count.appended)) < 32)
    const stored = await buffer(writer.readable)
    t.like(await filling, { entries: 64, storedBytes: stored.length })
    sameBytes(t, memory(stored)[format]().openSync().get('63').bytesSync(), body)
  })

  test(`a ${format} writer fails when its reader leaves`, async (t) => {
    const [destroyed, piped] = [codec.writer(), codec.writer()]
    const failures = [t.throwsAsync(fill(destroyed), { message: 'gone' }), t.throwsAsync(fill(piped), PREMATURE)]
    await once(destroyed.readable, 'readable')
    destroyed.readable.destroy(new Error('gone'))
    piped.readable.pipe(stalled()).destroy()
    await Promise.all(failures)
    await t.throwsAsync(destroyed.finish(), { message: 'gone' })
  })

  test(`a ${format} writer that fails or is aborted never ends its readable`, async (t) => {
    const [failed, aborted, target] = [codec.writer(), codec.writer(), new PassThrough().resume()]
    failed.readable.pipe(target)
    await t.throwsAsync(failed.append({ path: 'a', size: 9 }, Readable.from(['short'])), { code: 'ERR_INVALID_ARG' })
    await aborted.append({ path: 'a' }, 'a')
    await aborted.abort(new Error('stop'))
    const signalled = codec.writer({ signal: AbortSignal.abort(new Error('stop')) })
    t.deepEqual([failed.readable.errored.code, target.writableEnded], ['ERR_INVALID_ARG', false])
    for (const { readable } of [aborted, signalled]) await t.throwsAsync(buffer(readable), { message: 'stop' })
  })
}

testOnLinux("a writer has closed its files by its readable's 'close'", async (t) => {
  const [dir, writer] = [huge(t), tar.writer()]
  const failure = t.throwsAsync(writer.appendDirAll('', dir), PREMATURE)
  await once(writer.readable, 'readable')
  await closed(writer.readable.destroy())
  t.is(openIn(dir), 0)
  await failure
})
