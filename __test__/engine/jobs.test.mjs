import { getEventListeners } from 'node:events'
import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import * as rwchain from 'rwchain'

import { inChild, prose, sameBytes, testOnLinux } from '../support/index.mjs'

const { chain, configure, memory, stream } = rwchain

test('import and require give the same objects', (t) => {
  const required = createRequire(import.meta.url)('rwchain')
  t.deepEqual(Object.keys(rwchain).sort(), Object.keys(required).sort())
  for (const [name, value] of Object.entries(rwchain)) t.is(value, required[name])
})

test('a chain is immutable, and can run many operations at once', async (t) => {
  const bare = chain()
  const gzip = bare.gzip()
  t.is(bare.encodeSync('same').toString(), 'same')
  const inputs = Array.from({ length: 300 }, (_, seed) => prose(3000, seed))
  const outputs = await Promise.all(inputs.map((input) => gzip.encode(input)))
  sameBytes(t, Buffer.concat(outputs.map((output) => gunzipSync(output))), Buffer.concat(inputs))
})

test('progress counts both ends, and its last report is the total', async (t) => {
  const data = prose(2 << 20)
  const stored = gzipSync(data)
  const reports = []
  await memory(stored)
    .gzip()
    .read({ onProgress: (report) => reports.push(report) })
  t.deepEqual(reports.at(-1), { bytes: data.length, storedBytes: stored.length, totalBytes: stored.length })
  const result = await memory()
    .gzip()
    .write(data, { onProgress: (report) => reports.push(report) })
  t.deepEqual(reports.at(-1), { ...result, totalBytes: data.length })
})

test('progress is reported along the way, but not for every chunk', async (t) => {
  const slowly = async function* () {
    for (let count = 0; count < 100; count++) yield await sleep(2, 'x')
  }
  const counts = []
  const started = performance.now()
  await stream(slowly()).read({ onProgress: ({ bytes }) => counts.push(bytes) })
  t.true(counts.length > 2 && counts.length <= (performance.now() - started) / 50 + 1)
  t.deepEqual(
    counts,
    counts.toSorted((a, b) => a - b),
  )
})

test('an abort rejects with its reason, before or during the job, and leaves no listener', async (t) => {
  const reason = new Error('enough')
  await t.throwsAsync(chain().encode('x', { signal: AbortSignal.abort(reason) }), { is: reason })
  const controller = new AbortController()
  const { signal } = controller
  await chain().encode('x', { signal })
  t.deepEqual(getEventListeners(signal, 'abort'), [])
  const jobs = Array.from({ length: 20 }, () => chain().gzip().encode(prose(100_000), { signal }))
  controller.abort(reason)
  await Promise.all(jobs.map((job) => t.throwsAsync(job, { is: reason })))
  t.deepEqual(getEventListeners(signal, 'abort'), [])
})

test('bad operation options reject', async (t) => {
  for (const options of [{ signal: {} }, { onProgress: 1 }, 5]) {
    await t.throwsAsync(chain().encode('x', options), { code: 'ERR_INVALID_ARG' })
  }
  t.throws(() => configure({ threads: 0 }), { code: 'ERR_INVALID_ARG' })
})

test('a pending job keeps the process alive, and an idle stream does not', (t) => {
  const output = inChild(`
    import { chain, memory } from 'rwchain'
    globalThis.idle = [chain().gzip().encoder(), memory().zstd().writer(), memory(Buffer.alloc(3e7)).reader()]
    idle[0].write('unfinished')
    idle[2].once('readable', () => {})
    chain().gzip().encode(Buffer.alloc(3e7)).then(() => console.log('done'))
    chain().zstd().decoder().on('data', (bytes) => console.log(String(bytes))).write(chain().zstd().encodeSync('data'))`)
  t.deepEqual(output.trim().split('\n').sort(), ['data', 'done'])
})

testOnLinux('the pool starts on first use, and follows configure', (t) => {
  const output = inChild(`
    import fs from 'node:fs'
    import { chain, configure } from 'rwchain'
    const nameOf = (id) => { try { return fs.readFileSync('/proc/self/task/' + id + '/comm', 'utf8') } catch {} }
    const workers = () => fs.readdirSync('/proc/self/task').filter((id) => nameOf(id) === 'rwchain\\n').length
    const burst = () => Promise.all(Array.from({ length: 200 }, () => chain().gzip().encode(Buffer.alloc(3e5))))
    const counts = [workers()]
    for (const threads of [3, 1]) {
      configure({ threads })
      do await burst(); while (workers() !== threads)
      counts.push(configure().threads)
    }
    console.log(counts.join())`)
  t.is(output, '0,3,1\n')
})
