import { gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, memory } from 'rwchain'

import { noise, prose, sameBytes } from '../support/index.mjs'

test('a write replaces the contents for every chain on that memory', async (t) => {
  const store = memory('old')
  const result = await store.gzip().write('new')
  t.deepEqual(result, { bytes: 3, storedBytes: store.readSync().length })
  t.is(gunzipSync(await store.read()).toString(), 'new')
  t.deepEqual(store.writeSync(''), { bytes: 0, storedBytes: 0 })
  t.deepEqual(store.readSync(), Buffer.alloc(0))
})

test('a failed write keeps the contents, and the later of two writes wins', async (t) => {
  const store = memory('old')
  await t.throwsAsync(store.sha256({ expect: Buffer.alloc(32) }).write('new'), { code: 'ERR_CHECKSUM' })
  t.is(store.readSync().toString(), 'old')
  await Promise.all([store.gzip().write(prose(4 << 20)), store.write('later')])
  t.is(store.readSync().toString(), 'later')
})

test('bytes come in as any view, ArrayBuffer or string, and go out as a Buffer', (t) => {
  const backing = new TextEncoder().encode('..hé..')
  const shared = new Uint8Array(new SharedArrayBuffer(3))
  shared.set(backing.subarray(2, 5))
  for (const input of [
    'hé',
    backing.subarray(2, 5),
    backing.buffer.slice(2, 5),
    new DataView(backing.buffer, 2, 3),
    shared,
  ]) {
    t.deepEqual(chain().encodeSync(input), Buffer.from('hé'))
  }
  for (const input of [undefined, null, 7, [1], {}])
    t.throws(() => chain().encodeSync(input), { code: 'ERR_INVALID_ARG' })
})

test('large buffers pass whole, in every form of call', async (t) => {
  const data = noise((20 << 20) + 1)
  sameBytes(t, chain().decodeSync(chain().encodeSync(data)), data)
  sameBytes(t, await chain().decode(await chain().encode(data)), data)
  sameBytes(t, await memory(data).read(), data)
})

test('an async call has taken its input by the time it returns', async (t) => {
  for (const size of [100, 6 << 20]) {
    const input = Buffer.from(Uint8Array.from(prose(size)).buffer)
    const encoding = chain().gzip({ level: 1 }).encode(input)
    input.fill(0)
    structuredClone(input.buffer, { transfer: [input.buffer] })
    sameBytes(t, gunzipSync(await encoding), prose(size))
  }
})

test('memory whose buffer was transferred is an error, never an empty result', async (t) => {
  const bytes = new Uint8Array(8 << 20)
  const store = memory(bytes)
  const reading = store.read()
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] })
  await t.throwsAsync(reading, { code: 'ERR_INVALID_ARG', message: /transferred/ })
  t.throws(() => store.readSync(), { code: 'ERR_INVALID_ARG' })
})

test('maxBytes allows a result of exactly that size, and no more', async (t) => {
  const store = memory(gzipSync(Buffer.alloc(1e6))).gzip()
  t.is((await store.read({ maxBytes: 1e6 })).length, 1e6)
  t.is(store.readSync({ maxBytes: Infinity }).length, 1e6)
  await t.throwsAsync(store.read({ maxBytes: 1e6 - 1 }), { code: 'ERR_LIMIT', message: /`maxBytes`/ })
  await t.throwsAsync(store.reader({ maxBytes: 10 }).toArray(), { code: 'ERR_LIMIT' })
  t.throws(() => store.readSync({ maxBytes: -1 }), { code: 'ERR_INVALID_ARG' })
})
