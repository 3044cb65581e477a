// What every compression format promises, for each codec in the table of formats.
import test from 'ava'
import { chain, configure, stream } from 'rwchain'

import { CODECS, DETECTED, flipped, JOINED, mixed } from '../support/codecs.mjs'
import { chunksOf, noise, prose, sameBytes } from '../support/index.mjs'
import { arrivesBytewise, decodeBytewise } from '../support/bytewise.mjs'
import { readExactly } from '../support/waiting.mjs'

// More threads than cores, so that blocks finish out of order on any machine.
configure({ threads: 4 })

/**
 * What the table does not say, for the codecs that need it, and more variants to test. `large` spans several blocks at
 * these options. `validCuts` counts the lengths at which a cut-off sample is itself valid, in formats that have no end
 * mark. `isChecked` says that a checksum covers the data.
 */
const DETAILS = {
  deflate: { options: { level: 1 } },
  zlib: { options: { level: 1 }, isChecked: true },
  gzip: { options: { level: 1 }, isChecked: true, ignoresTrailing: true },
  zstd: { options: { level: 1 }, isChecked: true, large: 5_000_000 },
  bzip2: { options: { level: 1 }, isChecked: true, ignoresTrailing: true, large: 500_000 },
  xz: { options: { level: 0 }, isChecked: true },
  lz4: { isChecked: true },
  'lz4 linked': { options: { level: 10 }, isChecked: true, large: 600_000 },
  snappy: { isChecked: true, validCuts: 1 },
  brotli: { options: { level: 1 } },
  'brotli 5': { large: 1_300_000 },
  'snappy raw': { options: { raw: true }, isBare: true },
  'lz4 raw': { options: { raw: true }, isBare: true, validCuts: Infinity },
  rle: { isBare: true, validCuts: Infinity },
}
const VARIANTS = { ...Object.fromEntries(CODECS.map(({ name }) => [name, {}])), ...DETAILS }

const sample = mixed(700)
const FOREIGN = {
  ...Object.fromEntries(DETECTED.map(({ name }) => [name, chain()[name]().encodeSync(sample)])),
  zip: Buffer.concat([Buffer.from('PK\x03\x04'), noise(100)]),
  '7z': Buffer.concat([Buffer.from('377abcaf271c', 'hex'), noise(100)]),
  age: Buffer.from(`age-encryption.org/v1\n-> X25519 ${'A'.repeat(43)}\n`),
  HTML: Buffer.from('<!DOCTYPE html>\n<html><head><title>404 Not Found</title></head></html>\n'),
}

function outcomeOf(decode) {
  try {
    return decode()
  } catch (error) {
    return error.code
  }
}

test('single bytes do reach a stage one at a time', async (t) => t.true(await arrivesBytewise()))

for (const [title, row] of Object.entries(VARIANTS)) {
  const { options, isChecked, ignoresTrailing, isBare, validCuts = 0, large = 2_300_000 } = row
  const name = title.split(' ')[0]
  const joins = JOINED.includes(name) && !options?.raw
  const flushes = CODECS.find((codec) => codec.name === name).canFlush && !options?.raw
  const on = (source, more) => source[name]({ ...options, ...more })
  const codec = on(chain())
  const packed = codec.encodeSync(sample)

  test(`${title}: neither threads nor chunking change the bytes`, async (t) => {
    const data = mixed(large)
    const expected = await codec.encode(data)
    for (const [threads, size] of [
      [1, 1 << 20],
      [2, 33_333],
      [3, 300_001],
    ]) {
      const written = []
      const encoder = on(chain(), { threads }).encoder()
      for (const chunk of chunksOf(data, size)) encoder.write(chunk)
      for await (const chunk of encoder.end()) written.push(chunk)
      sameBytes(t, Buffer.concat(written), expected, `${threads} threads`)
      sameBytes(t, await on(stream(chunksOf(expected, size)), { threads }).read(), data)
    }
  })

  test(`${title}: decodes a byte at a time, and decodes to nothing`, async (t) => {
    sameBytes(t, await decodeBytewise(on, packed), sample)
    t.is(codec.decodeSync(codec.encodeSync('')).length, 0)
  })

  test(`${title}: a cut at any byte is an error wherever the format can tell`, (t) => {
    const outcomes = Array.from(packed, (_, length) => outcomeOf(() => codec.decodeSync(packed.subarray(0, length))))
    const unnoticed = outcomes.filter(Buffer.isBuffer)
    t.true(unnoticed.length <= Math.min(validCuts, packed.length / 4), `${unnoticed.length} cuts went unnoticed`)
    for (const start of unnoticed) t.deepEqual(start, sample.subarray(0, start.length))
    const codes = new Set(outcomes.filter((outcome) => typeof outcome === 'string'))
    // A bare lz4 block that stops after literals can break the format's rules for an end.
    if (title === 'lz4 raw') codes.delete('ERR_CORRUPT')
    t.deepEqual([...codes], ['ERR_TRUNCATED'])
  })

  test(`${title}: a changed bit is ${isChecked ? 'never wrong data' : 'never a crash'}`, (t) => {
    const strict = on(chain(), { trailing: 'error' })
    for (let at = 0; at < packed.length; at++) {
      const outcome = outcomeOf(() => strict.decodeSync(flipped(packed, at, at % 7)))
      if (typeof outcome === 'string') t.regex(outcome, /^ERR_(CORRUPT|CHECKSUM|TRUNCATED|UNSUPPORTED|LIMIT)$/)
      else if (isChecked) t.true(outcome.equals(sample), `byte ${at}`)
    }
  })

  if (name !== 'rle') {
    test(`${title}: other formats are named`, async (t) => {
      for (const [other, bytes] of Object.entries(FOREIGN).filter(([other]) => other !== name)) {
        const expectation = { code: 'ERR_CORRUPT', message: new RegExp(`expects ${name} .* ${other}\\b`) }
        t.throws(() => codec.decodeSync(bytes), expectation, other)
        await t.throwsAsync(decodeBytewise(on, bytes), expectation, other)
      }
    })
  }

  if (!flushes) {
    test(`${title}: refuses to flush`, async (t) => {
      const encoder = codec.encoder().on('error', () => {})
      encoder.write('text')
      await t.throwsAsync(encoder.flush(), { code: 'ERR_UNSUPPORTED' })
      encoder.destroy()
    })
  } else {
    test(`${title}: after a flush, the other end has all that was written`, async (t) => {
      const encoder = codec.encoder()
      const received = encoder.pipe(codec.decoder())[Symbol.asyncIterator]()
      for (const [index, mode] of ['sync', 'partial', 'full', 'sync', ...(joins ? ['finish', 'sync'] : [])].entries()) {
        const message = prose([1, 300, 200_000][index % 3], index)
        encoder.write(message)
        const [, found] = await Promise.all([encoder.flush(mode), readExactly(received, message.length)])
        sameBytes(t, found, message, mode)
        await encoder.flush()
      }
      encoder.end()
      t.true((await received.next()).done)
    })
  }

  if (isBare) continue

  test(`${title}: ignores zero padding, and treats other trailing bytes as told`, async (t) => {
    const [padded, followed] = [Buffer.alloc(513), Buffer.from('not part of it')].map((tail) =>
      Buffer.concat([packed, tail]),
    )
    const strict = (source) => on(source, { trailing: 'error' })
    sameBytes(t, strict(chain()).decodeSync(padded), sample)
    sameBytes(t, await decodeBytewise(strict, padded), sample)
    t.throws(() => strict(chain()).decodeSync(followed), { code: 'ERR_CORRUPT', message: /trailing/ })
    await t.throwsAsync(decodeBytewise(strict, followed), { code: 'ERR_CORRUPT', message: /trailing/ })
    sameBytes(t, on(chain(), { trailing: 'ignore' }).decodeSync(followed), sample)
    t.deepEqual(
      outcomeOf(() => codec.decodeSync(followed)),
      ignoresTrailing ? sample : 'ERR_CORRUPT',
    )
  })

  if (!joins) continue

  test(`${title}: reads every member, and notices a cut in a later one`, async (t) => {
    const [long, empty] = [prose(300_000), codec.encodeSync('')]
    const short = Buffer.concat([empty, packed, empty, Buffer.alloc(8), packed])
    sameBytes(t, await decodeBytewise(on, short), Buffer.concat([sample, sample]))
    const all = Buffer.concat([codec.encodeSync(long), short, codec.encodeSync(long)])
    sameBytes(t, await codec.decode(all), Buffer.concat([long, sample, sample, long]))
    for (const length of [1, 3, 12, packed.length - 1]) {
      t.throws(() => codec.decodeSync(Buffer.concat([packed, packed.subarray(0, length)])), { code: 'ERR_TRUNCATED' })
    }
  })
}
