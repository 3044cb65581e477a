// Each row of the table of formats says what its stage does.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain, file, generateAgeIdentity, memory, ranged } from 'rwchain'

import { FORMATS } from '../support/codecs.mjs'
import { noise, sameBytes, scratch } from '../support/index.mjs'

const key = noise(32, 'key')
/** The arguments with which a stage can do all that its row says. Any other cipher takes `key`. */
const ARGUMENTS = {
  zstd: [{ seekable: { frameSize: 1 << 16 } }],
  age: [{ identities: generateAgeIdentity().identity }],
  aes128Ctr: [key.subarray(16)],
  hash: ['md5'],
}
/** These have no stage, one that does not both write and read in memory, or one that only `requestBody` adds. */
const UNTESTED = ['auto', 'deb', 'tar', 'zip', '7z', 'html', 'faulty', 'zlibOrDeflate', 'limit']

for (const { name, isCipher, canAppend, canFlush, canSeek } of FORMATS.filter((row) => !UNTESTED.includes(row.name))) {
  const on = (source) => source[name](...(ARGUMENTS[name] ?? (isCipher ? [key] : [])))

  test(`${name} ${canAppend ? 'appends' : 'refuses to append'}`, async (t) => {
    const path = join(scratch(t), 'log')
    const append = async (text) => on(file(path, { append: true })).write(text)
    if (!canAppend) return void (await t.throwsAsync(append('one'), { code: 'ERR_UNSUPPORTED' }))
    await append('one')
    await append('two')
    t.is(String(await on(memory(readFileSync(path))).read()), 'onetwo')
  })

  test(`${name} ${canFlush ? 'flushes' : 'refuses to flush'}`, async (t) => {
    const encoder = on(chain()).encoder()
    encoder.on('error', () => {}).resume()
    encoder.write('text')
    await (canFlush ? t.notThrowsAsync(encoder.flush()) : t.throwsAsync(encoder.flush(), { code: 'ERR_UNSUPPORTED' }))
    encoder.destroy()
  })

  if (!canSeek) continue

  test(`${name} reads a range without what comes before it`, async (t) => {
    const data = noise(2 << 20)
    const stored = await on(chain()).encode(data)
    let fetched = 0
    const read = (offset, length) => ((fetched += length), stored.subarray(offset, offset + length))
    const part = await on(ranged({ size: stored.length, read })).read({ offset: 2e6, length: 100 })
    sameBytes(t, part, data.subarray(2e6, 2e6 + 100))
    t.true(fetched < stored.length / 2, `${fetched} bytes`)
  })
}

// The other tests believe the table, so a row that lost an ability would pass them.
test('the released formats keep their abilities', (t) => {
  const streamCiphers = ['chacha20', 'salsa20', 'aes128Ctr', 'aes256Ctr']
  const canAppend = ['gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'snappy', 'rle', 'auto', 'hash', 'buffered']
  const released = {
    hasSignature: ['gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'snappy'],
    hasSkippableFrames: ['zstd', 'lz4'],
    canAppend,
    canFlush: [...canAppend, 'deflate', 'zlib', 'brotli', ...streamCiphers],
    canSeek: ['zstd', 'auto', 'aead', 'age', 'buffered', ...streamCiphers],
  }
  for (const [ability, names] of Object.entries(released)) {
    for (const name of names) t.true(FORMATS.find((row) => row.name === name)[ability], `${name}: ${ability}`)
  }
})
