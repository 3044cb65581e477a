// Many jobs and streams at once.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { gunzipSync } from 'node:zlib'

import { chain, configure, file, memory, stream } from 'rwchain'

import { CODECS, collectUntil, delaysDuring, KEY, MiB, noise, peakMiB, plantTree, prose, repeated } from './support.mjs'
import { residentMiB, sleep, threads, timed, times } from './support.mjs'

export async function burst({ size, atMost, within, note }) {
  const count = size(3000, 30_000)
  const text = prose(count + 1024)
  const codecs = [chain().gzip(), chain().zstd(), chain().aead(KEY).zstd()]
  const roundTrip = async (index) => {
    const [codec, message] = [codecs[index % 3], text.subarray(index, index + 1024)]
    return message.equals(await codec.decode(await codec.encode(message)))
  }
  const started = performance.now()
  const jobs = Promise.all(times(count, roundTrip))
  const { timer, fs } = await delaysDuring(jobs)
  assert.equal((await jobs).filter(Boolean).length, count)
  note('ms', performance.now() - started)
  atMost('peakMiB', peakMiB(), 300)
  within('timerMs', timer, 100)
  within('fsMs', fs, 100)
}

/** Far more durable writes at once than there are descriptors. Half of them have a signal. */
export async function burstOfSaves({ size, folder, atMost, within }) {
  const count = size(1000, 30_000)
  const { signal } = new AbortController()
  const save = (index) =>
    file(join(folder, `${index}`))
      .gzip()
      .json()
      .save({ index }, index % 2 ? { signal } : {})
  const saves = Promise.all(times(count, save))
  file(join(folder, `${count - 2}`)).writeSync('a sync write waits for its turn among them')
  const { timer, fs } = await delaysDuring(saves)
  assert.equal(readdirSync(folder).length, count)
  assert.deepEqual(JSON.parse(gunzipSync(readFileSync(join(folder, '7')))), { index: 7 })
  assert.match(readFileSync(join(folder, `${count - 2}`), 'utf8'), /^a sync write/)
  atMost('peakMiB', peakMiB(), 300)
  within('timerMs', timer, 100)
  within('fsMs', fs, 100)
}
burstOfSaves.setup = 'ulimit -n 256'

/** Opens a stream, passes `message` through it, and gives a function that ends it and checks all its output. */
async function openIdle(codec, head, tail, message) {
  const duplex = head ? codec.decoder() : codec.encoder()
  const output = []
  const arrived = once(
    duplex.on('data', (bytes) => output.push(bytes)),
    'data',
  )
  duplex.write(head ?? message)
  await Promise.all([arrived, duplex.flush?.()])
  return async () => {
    await once(duplex.end(tail ?? message), 'end')
    const all = Buffer.concat(output)
    assert.ok((head ? all : codec.decodeSync(all)).equals(Buffer.concat([message, message])))
  }
}

export async function idleStreams({ size, atMost, within, note }) {
  const each = size(100, 2500)
  const [message, large] = [prose(4096), prose(size(1, 16) * MiB)]
  const work = async () =>
    assert.ok(
      large.equals(
        await chain()
          .zstd()
          .decode(await chain().zstd().encode(large)),
      ),
    )
  await Promise.all(times(2 * configure().threads, work))
  // Side threads end after half a second.
  await sleep(1000)
  const [threadsBefore, finishers] = [threads(), []]
  for (const name of ['gzip', 'zstd']) {
    const codec = chain()[name]()
    const encoder = codec.encoder()
    encoder.write(message)
    await encoder.flush()
    const head = encoder.read()
    const tail = await buffer(encoder.end(message))
    for (const [side, ...parts] of [
      ['Encoder', undefined, undefined],
      ['Decoder', head, tail],
    ]) {
      globalThis.gc()
      const before = residentMiB()
      finishers.push(...(await Promise.all(times(each, () => openIdle(codec, ...parts, message)))))
      globalThis.gc()
      note(`${name}${side}KiB`, ((residentMiB() - before) * 1024) / each)
    }
  }
  await collectUntil(() => threads() <= threadsBefore)
  atMost('threadsAdded', threads() - threadsBefore, 0)
  note('residentMiB', residentMiB())
  within('workMs', await timed(work), 1000)
  await Promise.all(finishers.map((finish) => finish()))
}

/** How far an endless producer gets when nobody reads. Blocks in flight grow with the pool, so that is fixed. */
export async function stalledConsumer({ size, atMost }) {
  configure({ threads: 2 })
  const piece = noise(MiB / 4)
  for (const name of size(['zstd', 'lz4'], [...CODECS, 'base64'])) {
    let produced = 0
    const producer = function* () {
      // Fresh bytes each time, or a codec would make next to nothing of them.
      for (; produced < 400 * MiB; produced += piece.length) yield noise(piece.length, produced)
    }
    const encoder = chain()
      [name](name === 'xz' ? { level: 1 } : undefined)
      .encoder()
    const stopped = assert.rejects(pipeline(producer, encoder), { message: 'enough' })
    await once(encoder, 'readable')
    for (let last; last !== produced; await sleep(size(300, 2000))) last = produced
    atMost(`${name}MiB`, produced / MiB, 64)
    encoder.destroy(new Error('enough'))
    await stopped
  }
}

/** Every job here waits for another that needs the same single thread. */
export async function oneThread({ size, folder }) {
  configure({ threads: 1 })
  const data = prose(size(2, 64) * MiB)
  const inner = chain().lz4()
  const nested = chain().through({ encode: () => inner.encoder(), decode: () => inner.decoder() })
  const codecs = [chain().zstd(), chain().aead(KEY), nested, chain().gzip({ level: 1 }), chain().buffered()]
  const piped = async () => {
    const stages = [...codecs.map((codec) => codec.encoder()), ...codecs.map((codec) => codec.decoder()).toReversed()]
    assert.ok(data.equals(await pipeline(memory(data).reader(), ...stages, buffer)))
  }
  const archived = async () => {
    const link = chain().zstd().decoder()
    const packing = stream(link)
      .zstd()
      .tar()
      .pack(plantTree(join(folder, 'tree'), size(50, 2000), 20_000))
    // A filter that makes a sync call blocks JavaScript while all the others need it.
    const filter = () => inner.encodeSync(data.subarray(0, 200_000)).length > 0
    const [packed, extracted] = await Promise.all([
      packing,
      stream(link).tar().extract(join(folder, 'out'), { filter }),
    ])
    assert.equal(extracted.entries, packed.entries)
  }
  const copied = async () => {
    const target = file(join(folder, 'copy')).zstd()
    await stream(stream(repeated(data, data.length)).reader()).copyTo(target)
    assert.ok(data.equals(target.readSync()))
  }
  await Promise.all([piped(), piped(), archived(), copied()])
}
