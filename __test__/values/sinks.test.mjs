import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { setTimeout } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'

import test from 'ava'
import { chain, command, file, memory, schema, stream } from 'rwchain'
import * as valibot from 'valibot'
import { z } from 'zod'

import { scratch } from '../support/index.mjs'

const Counter = schema.struct({ count: schema.u32 })
const SINKS = {
  text: [(from) => from.text(), 'héllo'],
  json: [(from) => from.json(), { count: 1 }],
  jsonl: [(from) => from.jsonl(), [{ count: 1 }, 2]],
  msgpack: [(from) => from.msgpack(), { count: 1 }],
  postcard: [(from) => from.postcard(Counter), { count: 300 }],
  wincode: [(from) => from.wincode(Counter), { count: 1 }],
}

const validator = (validate) => ({ '~standard': { version: 1, vendor: 'test', validate } })

/** A validator that holds its verdicts until `release` is called, and refuses a negative count. */
function heldValidator() {
  let release
  const released = new Promise((resolve) => (release = resolve))
  const judge = (value) => (value.count < 0 ? { issues: [{ message: 'negative', path: ['count'] }] } : { value })
  return { release, validate: validator((value) => released.then(() => judge(value))) }
}

for (const [name, [sinkOf, value]] of Object.entries(SINKS)) {
  test(`${name} runs through the stages of any chain`, async (t) => {
    const path = join(scratch(t), 'value.gz')
    const plain = sinkOf(chain()).encodeSync(value)
    const sink = sinkOf(file(path).gzip())
    const result = await sink.save(value)
    t.deepEqual(result, { bytes: plain.length, storedBytes: readFileSync(path).length })
    t.deepEqual(gunzipSync(readFileSync(path)), plain)
    t.deepEqual(sink.saveSync(value), result)
    t.deepEqual([await sink.load(), sink.loadSync()], [value, value])

    for (const [codec, unpack] of [
      [sinkOf(chain().gzip()), gunzipSync],
      [sinkOf(chain()), Buffer.from],
    ]) {
      const stored = await codec.encode(value)
      t.deepEqual([unpack(stored), unpack(codec.encodeSync(value))], [plain, plain])
      t.deepEqual([await codec.decode(stored), codec.decodeSync(new Uint8Array(stored).buffer)], [value, value])
    }
    t.is(sink.gzip, undefined)
    await t.throwsAsync(sinkOf(file(path)).load(), { message: new RegExp(`add .gzip\\(\\) before .${name}`) })
  })

  test(`${name} obeys maxBytes, signal and onProgress`, async (t) => {
    const [sink, codec] = [sinkOf(memory()), sinkOf(chain())]
    const { bytes } = await sink.save(value)
    const stored = codec.encodeSync(value)
    const reads = [
      (options) => sink.load(options),
      async (options) => sink.loadSync(options),
      (options) => codec.decode(stored, options),
      async (options) => codec.decodeSync(stored, options),
    ]
    for (const read of reads) {
      t.deepEqual(await read({ maxBytes: bytes }), value)
      await t.throwsAsync(read({ maxBytes: bytes - 1 }), { code: 'ERR_LIMIT' })
    }
    const calls = [
      reads[0],
      reads[2],
      (options) => sink.save(value, options),
      (options) => codec.encode(value, options),
    ]
    for (const call of calls) {
      const reason = new Error('stop')
      await t.throwsAsync(call({ signal: AbortSignal.abort(reason) }), { is: reason })
      let last
      await call({ onProgress: (progress) => (last = progress) })
      t.is(last.bytes, bytes)
    }
  })
}

test('the default stands in only for a file that does not exist', async (t) => {
  const folder = scratch(t)
  const fallback = { count: 0 }
  for (const path of [join(folder, 'é'), join(folder, 'no', 'folder'), Buffer.from(join(folder, 'é'))]) {
    const sink = file(path).gzip().json()
    t.is(await sink.load({ default: fallback }), fallback)
    t.is(sink.loadSync({ default: undefined }), undefined)
    await t.throwsAsync(sink.load(), { code: 'ENOENT' })
    t.throws(() => sink.loadSync({ maxBytes: 9 }), { code: 'ENOENT' })
  }
  const path = join(folder, 'empty')
  writeFileSync(path, '')
  const load = (from) => from.json().load({ default: fallback })
  await t.throwsAsync(load(file(path)), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(load(file(folder)))
  await t.throwsAsync(load(command(join(folder, 'no-such-program'))), { code: 'ENOENT' })
  const needsKeyFile = () => file(join(folder, 'key')).readSync()
  await t.throwsAsync(load(file(path).through({ encode: needsKeyFile, decode: needsKeyFile })), { code: 'ENOENT' })
})

test('Zod and Valibot check both directions, and a load gives their output', async (t) => {
  const validators = [
    z.object({ ports: z.array(z.number()), theme: z.string().default('light') }),
    valibot.object({ ports: valibot.array(valibot.number()), theme: valibot.optional(valibot.string(), 'light') }),
  ]
  for (const validate of validators) {
    for (const format of ['json', 'msgpack']) {
      const store = memory()
      const sink = store[format]({ validate })
      await sink.save({ ports: [1] })
      const fault = { code: 'ERR_SCHEMA', path: 'ports[1]', stage: format }
      t.like(await t.throwsAsync(sink.save({ ports: [1, 'x'] })), fault)
      t.like(
        t.throws(() => sink.saveSync({ ports: [1, 'x'] })),
        fault,
      )
      t.like(
        await t.throwsAsync(
          chain()
            [format]({ validate })
            .encode({ ports: [1, 'x'] }),
        ),
        fault,
      )
      t.deepEqual(sink.loadSync(), { ports: [1], theme: 'light' })
      await store[format]().save({ ports: [1, 'x', 'y'] })
      t.is((await t.throwsAsync(sink.load(), { message: /1 more/ })).cause.length, 2)
    }
    t.throws(() => chain().json(validate), { code: 'ERR_INVALID_ARG' })
    t.throws(() => chain().msgpack(validate), { code: 'ERR_INVALID_ARG' })
  }
  t.throws(() => chain().json({ validate: () => true }), { code: 'ERR_INVALID_ARG' })
})

test('a save is refused unless its stored form would load', async (t) => {
  await t.throwsAsync(memory().json({ validate: z.date() }).save(new Date(0)), { code: 'ERR_SCHEMA' })
  const sink = memory().json({ validate: z.coerce.date() })
  await sink.save(new Date(5))
  t.deepEqual(await sink.load(), new Date(5))
})

for (const [name, sourceOf] of Object.entries({
  file: (t) => file(join(scratch(t), 'state')),
  memory: () => memory(),
})) {
  test(`${name}: a save takes its value and its place during the call`, async (t) => {
    const source = sourceOf(t)
    const { release, validate } = heldValidator()
    const state = { count: 1 }
    const alone = source.json({ validate }).save(state)
    state.count = -1
    release()
    await alone
    t.deepEqual(source.json().loadSync(), { count: 1 })

    const held = heldValidator()
    const slow = source.json({ validate: held.validate })
    const saves = Promise.allSettled([
      slow.save({ count: 2 }),
      source.json().save({ count: 3 }),
      slow.save({ count: -4 }),
    ])
    await setTimeout(50)
    held.release()
    const [first, second, third] = await saves
    t.deepEqual([first.status, second.status, third.reason.path], ['fulfilled', 'fulfilled', 'count'])
    t.deepEqual(await slow.load(), { count: 3 })

    await Promise.all(Array.from({ length: 20 }, (_, count) => source.postcard(Counter).save({ count })))
    t.deepEqual(await source.postcard(Counter).load(), { count: 19 })
  })
}

test('an async validator: sync calls are refused, aborts work, and a refusal leaves nothing behind', async (t) => {
  const folder = scratch(t)
  const { release, validate } = heldValidator()
  const sink = file(join(folder, 'state')).json({ validate })
  t.throws(() => sink.saveSync({ count: -1 }), { code: 'ERR_UNSUPPORTED' })
  t.throws(() => memory('{"count":-1}').json({ validate }).loadSync(), { code: 'ERR_UNSUPPORTED' })
  const stop = new AbortController()
  const { signal } = stop
  const waiting = [sink.save({ count: 1 }, { signal }), memory('{}').json({ validate }).load({ signal })]
  const aborted = Promise.all(waiting.map((each) => t.throwsAsync(each, { message: 'stop' })))
  await setTimeout(20)
  stop.abort(new Error('stop'))
  await aborted
  release()
  await t.throwsAsync(sink.save({ count: -1 }), { code: 'ERR_SCHEMA' })
  t.deepEqual(readdirSync(folder), [])

  const socket = new PassThrough()
  const sender = stream(socket).json({ validate })
  await t.throwsAsync(sender.save({ count: -1 }), { code: 'ERR_SCHEMA' })
  await sender.save({ count: 1 })
  t.is(String(socket.read()), '{"count":1}')
})

test('jsonl saves any iterable, and takes an array during the call', async (t) => {
  const store = memory()
  const sink = store.jsonl()
  async function* later() {
    yield* [1, { a: 'b\n' }]
  }
  for (const values of [new Set([1, { a: 'b\n' }]), [1, { a: 'b\n' }].values(), later()]) {
    await sink.save(values)
    t.is(String(store.readSync()), '1\n{"a":"b\\n"}\n')
  }
  const values = [{ a: 1 }]
  const saving = sink.save(values)
  values[0].a = 2
  await saving
  t.deepEqual(sink.loadSync(), [{ a: 1 }])
  for (const bad of ['text', { a: 1 }, null]) await t.throwsAsync(sink.save(bad), { code: 'ERR_SCHEMA' })
  await sink.save([].values())
  t.is(store.readSync().length, 0)
})

test('jsonl leaves the file untouched when a late value fails', async (t) => {
  const folder = scratch(t)
  const path = join(folder, 'log')
  writeFileSync(path, '1\n')
  const own = new Error('mine')
  function* many(last) {
    for (let count = 0; count < 10_000; count++) yield { count, padding: 'x'.repeat(100) }
    yield last()
  }
  const fail = () => {
    throw own
  }
  const { release, validate } = heldValidator()
  release()
  for (const source of [file(path), file(path, { append: true })]) {
    await t.throwsAsync(source.jsonl().save(many(fail)), { is: own })
    await t.throwsAsync(source.jsonl().save(many(() => 1n)), { code: 'ERR_SCHEMA', message: /line 10001/ })
    for (const values of [[{}, { count: -1 }], [{}, { count: -1 }].values()]) {
      await t.throwsAsync(source.jsonl({ validate }).save(values), { message: /line 2, at count: negative/ })
    }
  }
  t.deepEqual([readdirSync(folder), readFileSync(path, 'utf8')], [['log'], '1\n'])
  const values = memory('{}\n\n{"count":-1}').jsonl({ validate }).values()
  t.deepEqual((await values.next()).value, {})
  await t.throwsAsync(values.next(), { code: 'ERR_SCHEMA', message: /line 3, at count/ })
})

test('jsonl streams both ways, with backpressure, and lets go when the loop is left', async (t) => {
  const pipe = new PassThrough()
  let made = 0
  let closed
  const isClosed = new Promise((resolve) => (closed = resolve))
  async function* endless() {
    try {
      for (;;) yield { count: made++, padding: 'x'.repeat(10_000) }
    } finally {
      closed()
    }
  }
  const saving = t.throwsAsync(stream(pipe).jsonl().save(endless()))
  for await (const { count } of stream(pipe).jsonl().values()) {
    if (count < 3) continue
    await setTimeout(200)
    break
  }
  await Promise.all([saving, isClosed])
  t.true(pipe.destroyed)
  t.true(made < 3000, `${made} values were taken`)
})

test('values() obeys maxBytes and signal', async (t) => {
  const sink = memory('1\n2\n3\n').jsonl()
  await t.throwsAsync(sink.values({ maxBytes: 0 }).next(), { code: 'ERR_LIMIT' })
  const stop = new AbortController()
  const values = sink.values({ signal: stop.signal })
  await values.next()
  stop.abort(new Error('stop'))
  await t.throwsAsync(values.next(), { message: 'stop' })
})

test('append adds lines and text, and is refused for single values', async (t) => {
  const folder = scratch(t)
  const path = join(folder, 'log')
  const log = file(path, { append: true })
  for (const name of ['json', 'msgpack', 'postcard', 'wincode']) {
    const [sinkOf, value] = SINKS[name]
    await t.throwsAsync(sinkOf(log).save(value), { code: 'ERR_UNSUPPORTED' })
    t.throws(() => sinkOf(log).saveSync(value), { code: 'ERR_UNSUPPORTED' })
  }
  t.false(existsSync(path))

  await log.text().save('1')
  await Promise.all([log.jsonl().save([2]), log.jsonl().save([3].values()), log.text().save('4')])
  log.jsonl().saveSync([5])
  t.is(readFileSync(path, 'utf8'), '1\n2\n3\n4\n5\n')

  writeFileSync(path, '\ufeff1', 'utf16le')
  await t.throwsAsync(log.jsonl().save([2]), { code: 'ERR_UNSUPPORTED', message: /utf-16le/ })
  t.throws(() => log.text().saveSync('2'), { code: 'ERR_UNSUPPORTED', message: /utf-16le/ })
  await log.jsonl({ encoding: 'utf-16le' }).save([2])
  t.deepEqual(await log.jsonl().load(), [1, 2])

  const packed = file(join(folder, 'log.gz'), { append: true }).gzip().jsonl()
  await Promise.all([packed.save([1]), packed.save([2])])
  await t.throwsAsync(file(join(folder, 'log.gz')).jsonl().values().next(), { message: /add .gzip/ })
  t.is(String(gunzipSync(readFileSync(join(folder, 'log.gz')))), '1\n2\n')
})
