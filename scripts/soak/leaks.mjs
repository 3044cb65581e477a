// Whether descriptors, threads, temporary files and memory come back.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'

import { chain, command, configure, file, memory, stream } from 'rwchain'

import { CODECS, collectUntil, descriptors, ignore, KEY, MiB, plantTree, prose, repeated } from './support.mjs'
import { residentMiB, sleep, temporaries, threads, times } from './support.mjs'

/** Operations that succeed, and ones that fail, are aborted or are abandoned. Each takes a number. */
async function operationsIn(folder) {
  const data = prose(MiB)
  const at = (name) => file(join(folder, name), { durable: false })
  const tree = plantTree(join(folder, 'tree'), 30, 30_000)
  const archive = at('tree.tar').aead(KEY).zstd({ seekable: true }).tar()
  await archive.pack(tree)
  await at('cut.tar').write((await at('tree.tar').aead(KEY).zstd().read()).subarray(0, 500_000))
  const codecOf = (source, number) => source[CODECS[number % CODECS.length]]()
  const stored = await Promise.all(times(CODECS.length, (n) => codecOf(chain(), n).encode(data.subarray(0, 100_000))))
  const failure = new Error('on purpose')
  const fail = () => {
    throw failure
  }
  const failing = async function* () {
    yield data
    fail()
  }
  const abortedSoon = (operation) => {
    const controller = new AbortController()
    setTimeout(() => controller.abort(failure), 2)
    return assert.rejects(operation(controller), failure)
  }
  const cut = (number) => stored[number % CODECS.length].subarray(0, -9)
  const out = (number) => join(folder, `out${number}`)
  const bad = [
    (n) => assert.rejects(codecOf(memory(cut(n)), n).copyTo(at(`w${n}`)), { code: 'ERR_TRUNCATED' }),
    (n) => assert.rejects(stream(failing()).copyTo(at(`w${n}`).zstd()), failure),
    (n) => assert.rejects(at(`w${n}`).tar().pack(tree, { filter: fail }), failure),
    (n) => assert.rejects(at('cut.tar').tar().extract(out(n), { atomic: true }), { code: 'ERR_TRUNCATED' }),
    (n) => assert.rejects(command('false').copyTo(at(`w${n}`)), { code: 'ERR_PROCESS' }),
    (n) => abortedSoon((options) => stream(repeated(data)).copyTo(at(`w${n}`).lz4(), options)),
    (n) => abortedSoon((options) => file('/dev/zero').copyTo(at(`w${n}`).snappy(), options)),
    (n) => new Promise((resolve) => at(`w${n}`).gzip().writer().write(data.subarray(0, 50_000), resolve)),
    () => once(at('tree.tar').aead(KEY).zstd().reader(), 'readable').then(ignore),
    () => archive.entries().next().then(ignore),
    () => archive.open().then(ignore),
    (n) => at(`w${n}`).zstd().tar().writer().append({ path: 'unfinished' }, data),
    () => at('tree.tar').aead(KEY).zstd().webReader().getReader().read().then(ignore),
  ]
  const good = [
    async (n) => assert.equal((await codecOf(chain(), n).decode(stored[n % CODECS.length])).length, 100_000),
    async (n) => assert.ok((await codecOf(chain(), n).encode(data.subarray(0, 50_000))).length > 0),
    (n) => file(join(folder, 'state')).aead(KEY).gzip().msgpack().save({ n }),
    () => archive.pack(tree),
    (n) => archive.extract(out(n)).then(() => rmSync(out(n), { recursive: true })),
  ]
  return { good, bad }
}

/** What the process holds once garbage is collected, side threads have ended and reused memory is given back. */
async function atRest(folder, baseline, pause) {
  const isBack = () => !baseline || (descriptors() <= baseline.descriptors && threads() <= baseline.threads)
  await collectUntil(() => temporaries(folder).length === 0 && isBack())
  await sleep(pause)
  await collectUntil(isBack)
  return { descriptors: descriptors(), threads: threads(), memory: residentMiB() }
}

function compare({ atMost, folder }, before, after) {
  atMost('descriptorsAdded', after.descriptors - before.descriptors, 0)
  atMost('threadsAdded', after.threads - before.threads, 0)
  assert.deepEqual(
    readdirSync(folder).filter((name) => /^(w\d|out|\.)/.test(name)),
    [],
  )
}

async function runAll(operations, first, count) {
  for (let done = 0; done < count; done += operations.length) {
    await Promise.all(operations.map((operation, index) => operation(first + done + index)))
    // An application's own garbage would set this off; an idle native job is invisible to the collector.
    if ((done / operations.length) % 4 === 3) globalThis.gc()
  }
}

export async function cleanup(context) {
  const { size, folder, atMost, note } = context
  configure({ threads: 2 })
  const { bad } = await operationsIn(folder)
  // The first child process opens descriptors that Node keeps.
  await command('true').read()
  const fresh = await atRest(folder, undefined, 1000)
  await runAll(bad, 0, size(13, 200))
  // The allocator's arenas have their working size only after some use.
  const before = await atRest(folder, fresh, size(0, 2500))
  await runAll(bad, 1000, size(52, 1000))
  const after = await atRest(folder, fresh, size(0, 2500))
  compare(context, fresh, after)
  note('beforeMiB', before.memory)
  atMost('grownMiB', after.memory - before.memory, size(100, 32))
}

/** Ten minutes of every operation, paced to a fifth of a core, with a look at the process each minute. */
export async function soak(context) {
  const { size, folder, atMost, note, figures } = context
  configure({ threads: 2 })
  const { good, bad } = await operationsIn(folder)
  const operations = [...good, ...bad]
  await command('true').read()
  const fresh = await atRest(folder, undefined, 1000)
  const samples = []
  let count = 0
  for (let minute = 0; minute < size(2, 10); minute++) {
    for (const end = performance.now() + size(100, 57_000); performance.now() < end; count += 4 * operations.length) {
      const usage = process.cpuUsage()
      await runAll(operations, count, 4 * operations.length)
      const { user, system } = process.cpuUsage(usage)
      await sleep(size(0, (4 * (user + system)) / 1000))
    }
    samples.push(await atRest(folder, fresh, size(0, 2500)))
    compare(context, fresh, samples.at(-1))
  }
  const memories = samples.map(({ memory }) => Math.round(memory))
  const half = memories.length / 2
  note('operations', count)
  figures.residentMiB = memories
  atMost('grownMiB', Math.max(...memories.slice(half)) - Math.max(...memories.slice(0, half)), size(100, 24))
}
