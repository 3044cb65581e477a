import fs from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, memory } from 'rwchain'

import { noise, prose, sameBytes, scratch } from '../support/index.mjs'
import { settled } from '../support/waiting.mjs'

const data = prose(2 << 20)

test("they work in pipeThrough and pipeTo beside the platform's own transforms", async (t) => {
  const store = memory()
  await memory(data)
    .webReader()
    .pipeThrough(chain().gzip().webEncoder())
    .pipeThrough(new DecompressionStream('gzip'))
    .pipeThrough(new CompressionStream('gzip'))
    .pipeThrough(chain().gzip().webDecoder())
    .pipeTo(store.gzip().webWriter())
  sameBytes(t, gunzipSync(store.readSync()), data)
})

test('a reader is the body of a Response', async (t) => {
  sameBytes(t, Buffer.from(await new Response(memory(gzipSync(data)).gzip().webReader()).arrayBuffer()), data)
})

test('an error reaches both sides of a transform', async (t) => {
  const { readable, writable } = chain().gzip().webDecoder()
  const writer = writable.getWriter()
  await writer.write(Buffer.alloc(100, 'not gzip'))
  await t.throwsAsync(buffer(readable), { code: 'ERR_CORRUPT' })
  await t.throwsAsync(writer.closed, { code: 'ERR_CORRUPT' })
})

test('backpressure reaches the source, and so does a cancellation', async (t) => {
  const chunk = noise(1 << 16)
  let produced = 0
  let cancelled = false
  const source = new ReadableStream({
    pull: (queue) => queue.enqueue(((produced += chunk.length), chunk)),
    cancel: () => (cancelled = true),
  })
  const reader = source.pipeThrough(chain().buffered().webEncoder()).getReader()
  await reader.read()
  t.true((await settled(() => produced)) < 16 << 20)
  await reader.cancel()
  t.true(await settled(() => cancelled))
})

test('an aborted writer, or one given something other than bytes, commits nothing', async (t) => {
  const folder = scratch(t)
  const aborted = file(join(folder, 'aborted')).webWriter().getWriter()
  await aborted.write(data)
  await aborted.abort(new Error('no'))
  t.deepEqual(fs.readdirSync(folder), [])
  await t.throwsAsync(file(join(folder, 'misused')).webWriter().getWriter().write(7), { code: 'ERR_INVALID_ARG' })
  t.is(await settled(() => fs.readdirSync(folder).length), 0)
})
