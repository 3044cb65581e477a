// Tar archives on a `ranged` source: what `list()` downloads, and the signal that each read is given.
import { once } from 'node:events'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, generateAgeIdentity, generateKey, memory, ranged } from 'rwchain'

import { withBitFlipped } from '../support/ciphers.mjs'
import { noise, scratch, sha256 } from '../support/index.mjs'
import { metered, TAR, tarOfFiles } from '../support/seeking.mjs'

const key = generateKey()
const { identity } = generateAgeIdentity()
const files = new Map(Array.from({ length: 5 }, (_, number) => [`${number}`, noise(3_000_000, number)]))
const comparable = (info) => ({ ...info, header: Buffer.from(info.header.bytes) })

async function written(staged) {
  const store = memory()
  const writer = staged(store).tar().writer()
  for (const [path, data] of files) await writer.append({ path }, data)
  await writer.finish()
  return store.readSync()
}

const indexed = (source) => source.zstd({ seekable: true })
const CHAINS = {
  'a stored index': indexed,
  'a stored index under age': (source) => indexed(source.age({ identities: [identity] })),
  aead: (source) => source.aead(key, { segmentSize: 1 << 16 }),
  age: (source) => source.age({ identities: [identity] }),
}

for (const [name, staged] of Object.entries(CHAINS)) {
  test(`list() downloads a small part of the archive (${name})`, async (t) => {
    const stored = await written(staged)
    const { source, cost } = metered(stored)
    const expected = staged(memory(stored)).tar().listSync().map(comparable)
    const { result, bytes } = await cost(() => staged(source).tar().list())
    t.deepEqual(result.map(comparable), expected)
    t.true(bytes < stored.length / 10, `${bytes} bytes`)
    t.true((await cost(() => staged(source).archive().list())).bytes < stored.length / 5)
    await t.throwsAsync(
      staged(source)
        .tar({ limits: { maxEntries: 4 } })
        .list(),
      { code: 'ERR_LIMIT' },
    )
  })
}

test('list() seeks in a plain archive behind auto(), and still finds that it is cut', async (t) => {
  const stored = tarOfFiles(files)
  const { source, cost } = metered(stored)
  const { result, bytes } = await cost(() => source.auto().tar().list())
  t.is(result.length, 5)
  t.true(bytes < 200_000)
  await t.throwsAsync(metered(stored.subarray(0, 4e6)).source.auto().tar().list(), { code: 'ERR_TRUNCATED' })
})

test('list() verifies the bodies of a local archive, and of a remote one whose chain asks for that', async (t) => {
  const whole = await written(indexed)
  const stored = withBitFlipped(whole, 7_000_000)
  const { source } = metered(stored)
  t.is((await source.zstd().tar().list()).length, 5)
  for (const staged of [
    memory(stored).zstd(),
    source.zstd({ trailing: 'error' }),
    source.sha256({ expect: sha256(whole) }).zstd(),
  ]) {
    await t.throwsAsync(staged.tar().list(), { code: 'ERR_CHECKSUM' })
  }
  await t.throwsAsync(source.zstd().tar().verify(), { code: 'ERR_CHECKSUM' })
})

test('list() reads from the start if the stored index or the seek table is damaged', async (t) => {
  const stored = await written(indexed)
  for (const at of [stored.lastIndexOf('rwchain\0') + 30, stored.lastIndexOf('rwtable') + 8]) {
    const sink = metered(withBitFlipped(stored, at)).source.zstd().tar()
    await t.throwsAsync(sink.open())
    t.is((await sink.list()).length, 5)
  }
})

test('list() gives the entries of every append to a seekable archive', async (t) => {
  const path = join(scratch(t), 'log.tar.zst')
  for (const name of ['first', 'second', 'third']) {
    const writer = indexed(file(path, { append: true }))
      .tar({ ignoreZeros: true })
      .writer()
    await writer.append({ path: name }, name)
    await writer.finish()
  }
  const { source } = metered(file(path).readSync())
  const pathsOf = async (options) => (await source.zstd().tar(options).list()).map((entry) => entry.path)
  t.deepEqual(await pathsOf({ ignoreZeros: true }), ['first', 'second', 'third'])
  t.deepEqual(await pathsOf(), ['first'])
})

test('list() reports a wrong key and a failing source', async (t) => {
  const stored = chain().aead(key).encodeSync(TAR)
  await t.throwsAsync(metered(stored).source.aead(generateKey()).tar().list(), { code: 'ERR_AUTH' })
  const failure = new Error('offline')
  const offline = ranged({ size: stored.length, read: () => Promise.reject(failure) })
  await t.throwsAsync(offline.aead(key).tar().list(), { is: failure })
})

/** `stall()` gives the signal of the next read, which then ends only when that fires. */
function stalling(stored) {
  const signals = []
  let onStall
  const read = async (offset, length, { signal }) => {
    if (!onStall) return (signals.push(signal), stored.subarray(offset, offset + length))
    onStall(signal)
    onStall = undefined
    await once(signal, 'abort')
    throw signal.reason
  }
  return {
    source: ranged({ size: stored.length, read }),
    signals,
    stall: () => new Promise((resolve) => (onStall = resolve)),
  }
}

test('aborting an operation fires the signal of its read, with the same reason', async (t) => {
  const { source, stall } = stalling(gzipSync(TAR))
  const sink = source.gzip().tar()
  for (const start of [
    (options) => source.read(options),
    (options) => sink.list(options),
    (options) => sink.open(options),
  ]) {
    const [stop, stalled, reason] = [new AbortController(), stall(), new Error('enough')]
    const running = start({ signal: stop.signal })
    const signal = await stalled
    t.false(signal.aborted)
    stop.abort(reason)
    await t.throwsAsync(running, { is: reason })
    t.is(signal.reason, reason)
  }
})

test('a read that stalls does not hold up one that is far from it, even with no checkpoint between', async (t) => {
  const { source, stall } = stalling(chain().lz4().encodeSync(TAR))
  const opened = await source.lz4().tar().open()
  const [stop, stalled] = [new AbortController(), stall()]
  const slow = opened.get('last').bytes({ signal: stop.signal })
  await stalled
  t.is((await opened.get('part/0').bytes()).length, 1)
  stop.abort(new Error('enough'))
  await t.throwsAsync(slow, { message: 'enough' })
})

test("an entry's read has a signal of its own, which leaves the other reads alone", async (t) => {
  const { source, signals, stall } = stalling(gzipSync(TAR))
  const opened = await source.gzip().tar().open()
  const [stop, stalled] = [new AbortController(), stall()]
  const aborted = opened.get('last').bytes({ signal: stop.signal })
  const signal = await stalled
  const waiting = opened.get('last').text()
  stop.abort(new Error('enough'))
  await t.throwsAsync(aborted, { message: 'enough' })
  t.is(await waiting, 'the last entry')
  if (!signal.aborted) await once(signal, 'abort')
  t.false(signals.some(({ aborted }) => aborted))

  const next = stall()
  const body = opened.get('large').stream().resume()
  const fired = once(await next, 'abort')
  body.destroy()
  await fired
})
