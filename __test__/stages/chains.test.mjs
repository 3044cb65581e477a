// Random chains of stages, under random chunking and flushes. RWCHAIN_SEED and RWCHAIN_RUNS widen the search.
import test from 'ava'
import fc from 'fast-check'
import { chain, generateAgeIdentity, stream } from 'rwchain'

import { CODECS, mixed } from '../support/codecs.mjs'
import { noise, prose } from '../support/index.mjs'
import { readExactly } from '../support/waiting.mjs'

const settings = { seed: Number(process.env.RWCHAIN_SEED ?? 4), numRuns: Number(process.env.RWCHAIN_RUNS ?? 80) }
// Random chains often compress after they encrypt, which is warned of.
process.removeAllListeners('warning')

const key = noise(32, 'key')
const { identity } = generateAgeIdentity()

const stage = (name, ...args) => fc.tuple(fc.constant(name), ...args)
const levelled = (name, min, max, more) =>
  stage(name, fc.record({ level: fc.integer({ min, max }), threads: fc.integer({ min: 1, max: 3 }), ...more }))

/** Keeps the levels of the slow codecs low, and adds options. Any other codec runs at all its levels. */
const NARROWED = {
  zstd: levelled('zstd', -3, 9, { checksum: fc.boolean(), seekable: fc.boolean() }),
  xz: levelled('xz', 0, 4),
  brotli: levelled('brotli', 0, 7),
}
const codec = ({ name, levels }) => NARROWED[name] ?? (levels ? levelled(name, levels.min, levels.max) : stage(name))

const FLUSHING = [
  ...CODECS.filter((row) => row.canFlush).map(codec),
  ...['sha256', 'crc32', 'buffered'].map((name) => stage(name)),
  ...['chacha20', 'salsa20', 'aes256Ctr'].map((name) => stage(name, fc.constant(key))),
]
const OTHERS = [
  ...CODECS.filter((row) => !row.canFlush).map(codec),
  ...['lz4', 'snappy'].map((name) => stage(name, fc.constant({ raw: true }))),
  stage('base64', fc.record({ url: fc.boolean(), pad: fc.boolean() })),
  stage('aead', fc.constant(key)),
  stage('age', fc.record({ identities: fc.constant([identity]), armor: fc.boolean() })),
]

const chains = (stages) => fc.array(fc.oneof(...stages), { minLength: 1, maxLength: 5 })
const build = (source, stages) => stages.reduce((built, [name, ...args]) => built[name](...args), source)

const size = fc.oneof({ arbitrary: fc.nat(300), weight: 3 }, fc.nat(90_000))
const KINDS = { noise, prose, mixed, zeros: (length) => Buffer.alloc(length) }
const writes = (...modes) =>
  fc.array(fc.record({ kind: fc.constantFrom(...Object.keys(KINDS)), size, mode: fc.constantFrom(...modes) }), {
    maxLength: 6,
  })
const bytesOf = ({ kind, size }, seed) => KINDS[kind](size, seed)

/** Pauses after each piece, or small ones would be joined. The last piece takes what is left. */
async function* inPieces(bytes, sizes) {
  let at = 0
  for (const size of sizes) {
    yield bytes.subarray(at, (at += size))
    await new Promise((resolve) => setTimeout(resolve))
  }
  yield bytes.subarray(at)
}

test('any chain gives back what was written, however that is chunked', async (t) => {
  const cases = [chains([...FLUSHING, ...OTHERS]), writes('none'), fc.array(size, { maxLength: 8 })]
  const property = fc.asyncProperty(...cases, async (stages, parts, sizes) => {
    const encoder = build(chain(), stages).encoder()
    const written = parts.map(bytesOf)
    for (const part of written) encoder.write(part)
    const stored = Buffer.concat(await encoder.end().toArray())
    const data = Buffer.concat(written)
    const streamed = await build(stream(inPieces(stored, sizes)), stages).read()
    return streamed.equals(data) && build(chain(), stages).decodeSync(stored).equals(data)
  })
  await t.notThrowsAsync(fc.assert(property, settings))
})

test('through any chain that can flush, each flush delivers all that was written', async (t) => {
  const cases = [chains(FLUSHING), writes('none', 'partial', 'sync', 'full')]
  const property = fc.asyncProperty(...cases, async (stages, parts) => {
    const codec = build(chain(), stages)
    const encoder = codec.encoder()
    const decoder = encoder.pipe(codec.decoder())
    const received = decoder[Symbol.asyncIterator]()
    let owed = Buffer.alloc(0)
    for (const [index, part] of parts.entries()) {
      encoder.write(bytesOf(part, index))
      owed = Buffer.concat([owed, bytesOf(part, index)])
      if (part.mode === 'none') continue
      const [, found] = await Promise.all([encoder.flush(part.mode), readExactly(received, owed.length)])
      if (!found.equals(owed)) return false
      owed = Buffer.alloc(0)
    }
    encoder.end()
    const rest = []
    for await (const chunk of received) rest.push(chunk)
    return Buffer.concat(rest).equals(owed)
  })
  // A flush that holds bytes back shows as a wait, which this turns into a failure that names the chain.
  await t.notThrowsAsync(fc.assert(property, { ...settings, timeout: 60_000 }))
})
