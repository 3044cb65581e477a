// The shortcuts for small entries behave as the general paths do.
import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'

import test from 'ava'
import { memory } from 'rwchain'

import { testWith, tool } from '../support/index.mjs'

async function archiveOf(...bodies) {
  const archive = memory().tar()
  const writer = archive.writer()
  for (const [place, body] of bodies.entries()) await writer.append({ path: `f${place}` }, body)
  await writer.finish()
  return archive
}

testWith('tar')('a plain file that tar cannot hold fails its own call, and any other is stored', async (t) => {
  const store = memory()
  const writer = store.tar().writer()
  for (const info of [{ path: '' }, { path: 'a\0' }, { path: 'a/', type: 'file' }, { uname: '\0' }, { gname: 'a\0' }]) {
    await t.throwsAsync(writer.append({ path: 'a', ...info }, 'text'), { code: 'ERR_INVALID_ARG' })
  }
  const held = [
    { uid: 2 ** 53 - 1 },
    { mtime: new Date(-8.64e15) },
    { uname: 'é'.repeat(999) },
    { path: 'é'.repeat(9999) },
    { path: '\ud800' },
  ]
  for (const info of held) await writer.append({ path: 'a', ...info }, 'text')
  t.is((await writer.finish()).entries, held.length)
  t.is((await store.tar().list()).length, held.length)
  t.is(String(tool('sh', ['-c', 'tar -xO 2>/dev/null; true'], { input: store.readSync() })), 'text'.repeat(held.length))
})

test("a small body's stream ends and closes, also when its loop is left or it has an encoding", async (t) => {
  const seen = []
  for await (const entry of (await archiveOf('one', '', 'é', 'four')).entries()) {
    const stream = entry.stream()
    if (entry.path === 'f2') stream.setEncoding('utf8')
    for await (const chunk of stream) {
      seen.push(chunk)
      if (entry.path === 'f3') break
    }
    if (!stream.closed) await once(stream, 'close')
  }
  t.deepEqual(seen, [Buffer.from('one'), 'é', Buffer.from('four')])
})

test("its 'end' comes before the loop's, and one that is destroyed or passed over fails", async (t) => {
  const entries = (await archiveOf('one', 'two', 'three', 'four', 'five')).entries()
  const next = async () => (await entries.next()).value.stream()
  let hasEnded = false
  await buffer((await next()).on('end', () => (hasEnded = true)))
  t.true(hasEnded)
  await t.throwsAsync(buffer((await next()).destroy()), { code: 'ERR_STREAM_PREMATURE_CLOSE' })
  const passed = await next()
  await next()
  await t.throwsAsync(buffer(passed), { message: /passed over/ })
})

const LOOPS = {
  async 'runs to its end'(stream) {
    let hasEnded = false
    for await (const _ of stream) stream.on('end', () => (hasEnded = true))
    return [hasEnded, stream.readableEnded, stream.closed]
  },
  async 'is left early'(stream) {
    for await (const _ of stream) break
    return [stream.readableEnded, stream.destroyed]
  },
  async 'destroys the stream'(stream) {
    for await (const _ of stream) stream.destroy()
  },
  async 'destroys the stream with an error'(stream) {
    for await (const _ of stream) stream.destroy(new Error('refused'))
  },
  async 'puts bytes back after a wait'(stream) {
    const seen = []
    for await (const chunk of stream) {
      await new Promise(setImmediate)
      if (seen.push(String(chunk)) === 1) stream.unshift(chunk.subarray(2))
    }
    return seen
  },
}

for (const [name, loop] of Object.entries(LOOPS)) {
  test(`a loop over a small body that ${name} has the outcome that it has with Node's iterator`, async (t) => {
    const outcomes = []
    for await (const entry of (await archiveOf('hello', 'hello')).entries()) {
      // `onProgress` rules the shortcut out.
      const stream = entry.stream(outcomes.length === 0 ? { onProgress() {} } : undefined)
      outcomes.push(await loop(stream).catch((error) => error.message))
    }
    t.deepEqual(outcomes[1], outcomes[0])
  })
}
