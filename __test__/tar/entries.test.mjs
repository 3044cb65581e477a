import { PassThrough, Readable } from 'node:stream'
import { setImmediate, setTimeout } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import { chunksOf, inChild, noise, sameBytes, scratch, sha256 } from '../support/index.mjs'
import { archive, block, END, list, member } from '../support/tar.mjs'

const SIZES = [0, 1, 511, 512, 513, 70_000, 300_000, 0, 3_000_000, 5, 262_144, ...Array(600).fill(700)]
const bodies = SIZES.map((size, index) => noise(size, index))
const mixed = archive(...bodies.map((body, index) => member({ name: `f${index}` }, body)))
const large = noise(5_000_000)
const twoLarge = archive(member({ name: 'one' }, large), member({ name: 'two' }, large))

const first = async (iterator) => (await iterator.next()).value

for (const [title, source] of [
  ['memory', () => memory(mixed)],
  ['gzip', () => memory(gzipSync(mixed, { level: 1 })).gzip()],
  ['a stream', () => stream(Readable.from(chunksOf(mixed, 40_001)))],
]) {
  test(`bodies from ${title} are right whether read, streamed, begun or skipped`, async (t) => {
    for (let shift = 0; shift < 4; shift++) {
      const wrong = []
      let index = 0
      for await (const entry of source().tar().entries()) {
        const [body, way] = [bodies[index], (index + shift) % 4]
        if (entry.path !== `f${index++}`) wrong.push(entry.path)
        if (way === 0 && !body.equals(await entry.bytes())) wrong.push(entry.path)
        if (way === 1 && !body.equals(Buffer.concat(await entry.stream().toArray()))) wrong.push(entry.path)
        if (way === 2) await entry.stream().take(1).toArray()
      }
      t.deepEqual([index, wrong], [SIZES.length, []])
    }
  })
}

test('spreading an entry gives what list gives', async (t) => {
  const spread = []
  for await (const entry of memory(mixed).tar().entries()) spread.push({ ...entry })
  t.deepEqual(spread.slice(0, 12), list(mixed).slice(0, 12))
})

test('a body cannot be read late, nor twice', async (t) => {
  const kept = []
  for await (const entry of memory(mixed).tar().entries()) kept.push(entry)
  for (const entry of [kept[1], kept[8], kept.at(-1)]) {
    await t.throwsAsync(entry.bytes(), { code: 'ERR_INVALID_ARG', message: /passed over/ })
    t.throws(() => entry.stream(), { code: 'ERR_INVALID_ARG' })
  }
  const entry = await first(memory(twoLarge).tar().entries())
  await entry.bytes()
  await t.throwsAsync(entry.text(), { code: 'ERR_INVALID_ARG', message: /read already/ })
})

test('a stream that is left behind fails, and takes nothing from the next entry', async (t) => {
  const entries = memory(twoLarge).tar().entries()
  const left = t.throwsAsync((await first(entries)).stream().toArray(), { code: 'ERR_INVALID_ARG' })
  await setImmediate()
  sameBytes(t, await (await first(entries)).bytes(), large)
  await left
})

test('bytes() that was not awaited is completed before the iterator moves on or closes', async (t) => {
  const reads = []
  for await (const entry of memory(twoLarge).tar().entries()) {
    if (reads.push(entry.bytes()) === 2) break
  }
  t.deepEqual((await Promise.all(reads)).map(sha256), [sha256(large), sha256(large)])
})

test('calls of next that overlap are answered in order', async (t) => {
  const entries = memory(mixed).tar().entries()
  const results = await Promise.all(Array.from({ length: SIZES.length + 2 }, () => entries.next()))
  t.deepEqual(
    results.map(({ value }) => value?.path),
    [...SIZES.map((_, index) => `f${index}`), undefined, undefined],
  )
})

test('maxBytes refuses a body, which can then still be streamed', async (t) => {
  const entry = await first(memory(twoLarge).tar().entries())
  await t.throwsAsync(entry.bytes({ maxBytes: large.length - 1 }), { code: 'ERR_LIMIT', message: /maxBytes/ })
  t.throws(() => entry.stream({ maxBytes: 5 }), { code: 'ERR_LIMIT' })
  const reports = []
  sameBytes(t, Buffer.concat(await entry.stream({ onProgress: (report) => reports.push(report) }).toArray()), large)
  t.like(reports.at(-1), { bytes: large.length, totalBytes: large.length, path: 'one' })
})

test('the entries before a fault are delivered, and a cut body rejects', async (t) => {
  const entries = memory(twoLarge.subarray(0, 7_000_000)).tar().entries()
  sameBytes(t, await (await first(entries)).bytes(), large)
  await t.throwsAsync((await first(entries)).bytes(), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(entries.next(), { code: 'ERR_TRUNCATED' })
  t.true((await entries.next()).done)
  await t.throwsAsync(file('no such file.tar').tar().entries().next(), { code: 'ENOENT' })
})

test('an entry arrives without waiting for more input', async (t) => {
  const input = new PassThrough()
  const entries = stream(input).tar().entries()
  for (const name of ['ping', 'pong']) {
    input.write(member({ name }, name))
    t.is(await (await first(entries)).text(), name)
  }
  input.end(END)
  t.true((await entries.next()).done)
})

function endless() {
  const state = { given: 0 }
  const chunk = Buffer.concat(Array(64).fill(member({ name: 'f' }, 'x')))
  state.input = new Readable({
    read: () => void setImmediate().then(() => state.input.push(chunk, void (state.given += chunk.length))),
  })
  return state
}

test('a stalled consumer stops the source, and leaving the loop releases it', async (t) => {
  const source = endless()
  for await (const _ of stream(source.input).tar().entries()) {
    for (let before; before !== source.given && source.given < 64e6; await setTimeout(200)) before = source.given
    break
  }
  t.true(source.given < 8e6, `read ${source.given} bytes ahead`)
  t.true(source.input.destroyed)
})

test('return() ends a next() that is waiting', async (t) => {
  const input = new PassThrough()
  const entries = stream(input).tar().entries()
  const waiting = entries.next()
  await setTimeout(20)
  await entries.return()
  t.true((await waiting).done)
  t.true(input.destroyed)
})

test('an abort rejects with its reason, between entries or inside a body', async (t) => {
  const reason = new Error('enough')
  await t.throwsAsync(
    memory(mixed)
      .tar()
      .entries({ signal: AbortSignal.abort(reason) })
      .next(),
    { is: reason },
  )
  for (const inBody of [false, true]) {
    const [input, controller] = [new PassThrough(), new AbortController()]
    input.write(inBody ? block({ name: 'f', size: 9 }) : mixed.subarray(0, 4096))
    const entries = stream(input).tar().entries({ signal: controller.signal })
    const entry = await first(entries)
    const reading = inBody ? entry.bytes() : undefined
    controller.abort(reason)
    await t.throwsAsync(reading ?? entries.next(), { is: reason })
    await entries.return()
    t.true(input.destroyed)
  }
})

test('timers run during a loop that never waits', async (t) => {
  let hasFired = false
  let count = 0
  for await (const _ of memory(archive(...Array(7000).fill(block({ name: 'f' }))))
    .tar()
    .entries()) {
    if (count++ === 0) void setTimeout(1).then(() => (hasFired = true))
    if (hasFired) break
    for (const start = performance.now(); performance.now() - start < 0.05;);
  }
  t.true(count < 2000, `the timer waited for ${count} entries`)
})

test('an abandoned iterator or writer keeps neither the process nor its file', (t) => {
  const output = inChild(
    `import { readdirSync } from 'node:fs'
    import { setTimeout } from 'node:timers/promises'
    import { file } from 'rwchain'
    const folder = ${JSON.stringify(scratch(t))}
    const sink = file(folder + '/a.tar').tar()
    const handles = () => readdirSync(folder).length + (process.platform === 'linux' ? readdirSync('/proc/self/fd').length : 0)
    const writer = sink.writer()
    await writer.append({ path: 'f' }, Buffer.alloc(9e6))
    await writer.finish()
    const before = handles()
    await (async () => {
      await sink.entries().next()
      await sink.writer().append({ path: 'f' }, Buffer.alloc(1e6))
    })()
    for (let tries = 0; tries < 200 && handles() > before; tries++) await setTimeout(20, gc())
    console.log(handles() - before)
    globalThis.kept = sink.entries()
    await kept.next()`,
    { flags: ['--expose-gc'] },
  )
  t.is(output.trim(), '0')
})
