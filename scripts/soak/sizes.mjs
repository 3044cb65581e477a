// Sizes past 2 and 4 GiB, where 32-bit counts wrap, which need about 13 GiB of memory; and a million entries.
import assert from 'node:assert/strict'
import { constants } from 'node:buffer'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, mkdirSync, openSync, readSync, statSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { json } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'

import { chain, file, generateAgeIdentity, stream } from 'rwchain'

import { GiB, KEY, MiB, peakMiB, repeated, startNode } from './support.mjs'

const LENGTH = 4 * GiB + 12_345
/** A prime, so that bytes from a wrapped offset differ from the right ones. */
const PERIOD = 251
const pattern = Buffer.alloc(PERIOD * 8192).map((_, index) => index % PERIOD)
const endlessPattern = (length) => repeated(pattern.subarray(0, PERIOD * 4096), length)

/** Checks each byte against the pattern from `start` on, and gives their number. */
async function checkPattern(chunks, start = 0) {
  let offset = start
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += MiB) {
      const [piece, phase] = [chunk.subarray(at, at + MiB), (offset + at) % PERIOD]
      assert.ok(piece.equals(pattern.subarray(phase, phase + piece.length)), `wrong bytes at ${offset + at}`)
    }
    offset += chunk.length
  }
  return offset - start
}

export async function hugeStreams({ folder, atMost }) {
  const path = join(folder, 'stored')
  const chains = [
    [file(path).gzip({ level: 1 }), 'gzip'],
    [file(path).zstd(), 'zstd'],
    [file(path).lz4(), 'lz4'],
    [file(path).xz({ level: 0 }), 'xz'],
    [file(path).brotli({ level: 1 }), 'brotli'],
  ]
  for (const [stored, program] of chains) {
    assert.equal((await stream(endlessPattern(LENGTH)).copyTo(stored)).bytes, LENGTH)
    assert.equal(await checkPattern(stored.reader()), LENGTH)
    const judge = spawn(program, program === 'brotli' ? ['-t', path] : ['-tq', path], { stdio: 'inherit' })
    assert.deepEqual(await once(judge, 'exit'), [0, null])
  }
  // These stages see over 4 GiB on both of their sides.
  const wide = chain().aead(KEY).chacha20(KEY).crc32()
  for (const codec of [wide, chain().age({ passphrase: 'soak', workFactor: 10 }), chain().snappy()]) {
    const length = await pipeline(endlessPattern(LENGTH), codec.encoder(), codec.decoder(), (out) => checkPattern(out))
    assert.equal(length, LENGTH)
  }
  atMost('peakMiB', peakMiB(), 300)
}

export async function hugeEntries({ folder, atMost }) {
  // The size field of a ustar header ends at 8 GiB.
  const size = 8 * GiB + 12_345
  const path = join(folder, 'huge.tar.zst')
  const archive = file(path).zstd({ seekable: true, level: 1 }).tar()
  const writer = archive.writer()
  await writer.append({ path: 'huge', size }, Readable.from(endlessPattern(size)))
  await writer.append({ path: 'after' }, 'the end')
  await writer.finish()
  assert.match(execFileSync('tar', ['-tvf', path], { encoding: 'utf8' }), new RegExp(` ${size} .* huge\n.* 7 .* after`))
  const seen = []
  for await (const entry of archive.entries()) {
    seen.push(entry.path === 'huge' ? await checkPattern(entry.stream()) : await entry.text())
  }
  assert.deepEqual(seen, [size, 'the end'])
  const opened = await archive.open()
  const offset = 4 * GiB - 1000
  assert.equal(await checkPattern(opened.get('huge').stream({ offset, length: 5000 }), offset), 5000)
  assert.equal(await opened.get('after').text(), 'the end')
  await assert.rejects(opened.get('huge').bytes(), { code: 'ERR_LIMIT', message: /maxBytes/ })
  await opened.close()

  mkdirSync(join(folder, 'tree'))
  const source = openSync(join(folder, 'tree/huge'), 'w')
  writeSync(source, 'tail', LENGTH - 4)
  closeSync(source)
  for (const sparse of [false, true]) {
    await archive.pack(join(folder, 'tree'), { sparse })
    await archive.extract(join(folder, 'out'))
    const [copy, tail] = [openSync(join(folder, 'out/huge')), Buffer.alloc(5)]
    readSync(copy, tail, 0, 5, LENGTH - 5)
    closeSync(copy)
    assert.deepEqual([statSync(join(folder, 'out/huge')).size, tail.toString()], [LENGTH, '\0tail'])
  }
  atMost('peakMiB', peakMiB(), 300)
}

/** Another process opens it, so that the writing does not count towards its peak. */
export async function millionEntries({ size, folder, atMost, note }) {
  const [count, path] = [size(5000, 1_000_000), join(folder, 'many.tar.zst.age')]
  const { identity } = generateAgeIdentity()
  const nameOf = (number) => `packages/p${Math.floor(number / 500)}/lib/module-${number}.js`
  const writer = file(path)
    .age({ identities: [identity] })
    .zstd({ seekable: true })
    .tar()
    .writer()
  for (let number = 0; number < count; number++) await writer.append({ path: nameOf(number) }, String(number))
  await writer.finish()
  const reader = `
    import { file } from 'rwchain'
    import { peakMiB } from './scripts/soak/support.mjs'
    const [path, identity, name] = process.argv.slice(1)
    const started = performance.now()
    const archive = await file(path).age({ identities: [identity] }).zstd().tar().open()
    const text = await archive.get(name).text()
    console.log(JSON.stringify({ text, ms: performance.now() - started, peak: peakMiB() }))`
  const { text, ms, peak } = await json(startNode(reader, path, identity, nameOf(count - 7)).stdout)
  assert.equal(text, String(count - 7))
  note('ms', ms)
  atMost('peakMiB', peak, 200)
}

export async function hugeBuffers({ figures }) {
  const largest = Math.min(constants.MAX_LENGTH, 4 * GiB + 1)
  const whole = Buffer.allocUnsafe(largest).fill(pattern)
  const codec = chain().zstd({ level: 1 })
  const expect = async (length, decode) => {
    assert.equal(await checkPattern([await decode()]), length)
    globalThis.gc()
  }
  const refused = (promise, message) => assert.rejects(promise, { code: 'ERR_LIMIT', message })
  figures.lengths = [...new Set([2 * GiB - 1, 2 * GiB, 2 * GiB + 1, 4 * GiB - 1, 4 * GiB, largest])]
  let stored
  for (const [index, length] of figures.lengths.entries()) {
    const bytes = whole.subarray(0, length)
    const options = length > 2 * GiB ? { maxBytes: Infinity } : undefined
    stored = index % 2 ? await codec.encode(bytes) : codec.encodeSync(bytes)
    await expect(length, () => (index % 2 ? codec.decodeSync(stored, options) : codec.decode(stored, options)))
    if (length === 2 * GiB + 1) await refused(codec.decode(stored), /maxBytes/)
  }
  if (largest === constants.MAX_LENGTH) {
    // One byte more than this runtime's Buffer can hold. A job beside it must not be lost.
    await refused(codec.decode(Buffer.concat([stored, codec.encodeSync('x')]), { maxBytes: Infinity }), /Buffer/)
    await Promise.all([refused(chain().chacha20(KEY).encode(whole), /Buffer/), codec.encode('beside')])
    assert.throws(() => chain().chacha20(KEY).encodeSync(whole), { code: 'ERR_LIMIT' })
  }
}
