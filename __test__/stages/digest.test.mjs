import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, memory } from 'rwchain'

import { noise, sameBytes, scratch, sha256 } from '../support/index.mjs'
import { inPieces, recorder } from '../support/pieces.mjs'

const data = noise(1_200_000)
const sri = (algorithm, bytes) => `${algorithm}-${createHash(algorithm).update(bytes).digest('base64')}`

/** A digest stage on `base`, and the hex digests that it has reported. */
function watched(base, algorithm) {
  const digests = []
  return [base.hash(algorithm, { onDigest: (digest) => digests.push(digest.toString('hex')) }), digests]
}

for (const algorithm of ['sha256', 'sha384', 'sha512', 'sha1', 'md5', 'sha3-256', 'sha3-512']) {
  test(`${algorithm} agrees with node:crypto in both directions, and changes nothing`, async (t) => {
    for (const bytes of [data.subarray(0, 0), data.subarray(0, 137), data]) {
      const [codec, digests] = watched(chain(), algorithm)
      sameBytes(t, codec.encodeSync(bytes), bytes)
      sameBytes(t, await inPieces(codec.decoder(), bytes, 99_991), bytes)
      t.deepEqual(digests, Array(2).fill(createHash(algorithm).update(bytes).digest('hex')))
    }
  })
}

test('blake3 gives its known answers', (t) => {
  const [codec, digests] = watched(chain(), 'blake3')
  for (const input of ['', 'abc']) codec.encodeSync(input)
  t.deepEqual(digests, [
    'af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262',
    '6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85',
  ])
})

test("crc32 is zlib's, big-endian", (t) => {
  const [codec, digests] = watched(chain(), 'crc32')
  for (const input of ['123456789', data]) codec.encodeSync(input)
  t.deepEqual(digests, ['cbf43926', Buffer.from(gzipSync(data).subarray(-8, -4).toReversed()).toString('hex')])
  t.throws(() => chain().crc32({ expect: 'cbf43926' }).decodeSync('12345678'), { code: 'ERR_CHECKSUM' })
})

test('expect takes bytes, hex and SRI', (t) => {
  const digest = createHash('sha512').update('data').digest()
  for (const expect of [
    digest,
    new Uint8Array(digest).buffer,
    digest.toString('hex'),
    `${digest.toString('hex').toUpperCase()}\n`,
    sri('sha512', 'data'),
    `sha512-${digest.toString('base64url')}`,
    `${sri('sha1', 'data')} ${sri('sha512', 'else')} ${sri('sha512', 'data')}?option`,
  ]) {
    const codec = chain().sha512({ expect })
    t.is(String(codec.decodeSync('data')), 'data')
    t.throws(() => codec.decodeSync('date'), { code: 'ERR_CHECKSUM' })
  }
})

test('expect takes named hex and bare base64, and a mismatch is shown in the same way', (t) => {
  for (const name of ['sha256', 'sha384', 'sha3-256', 'md5']) {
    for (let data = 0; data < 20; data++) {
      const digestOf = (text, encoding) => createHash(name).update(text).digest(encoding)
      const named = (text) => `${name}:${digestOf(text, 'hex')}`
      const bare = (text) => digestOf(text, 'base64')
      for (const [expect, shown] of [
        [named(`${data}`), named('else')],
        [bare(`${data}`), bare('else')],
        [digestOf(`${data}`, 'base64url'), bare('else')],
      ]) {
        const codec = chain().hash(name, { expect })
        t.is(String(codec.decodeSync(`${data}`)), `${data}`)
        t.true(t.throws(() => codec.decodeSync('else'), { code: 'ERR_CHECKSUM' }).message.includes(shown))
      }
    }
  }
  t.is(String(chain().crc32({ expect: 'y/Q5Jg==' }).decodeSync('123456789')), '123456789')
})

test("another algorithm's hex is refused, with or without its name", (t) => {
  t.throws(() => chain().hash('sha384', { expect: sha256('') }), { code: 'ERR_INVALID_ARG' })
  t.throws(() => chain().hash('sha3-256', { expect: `sha256:${sha256('')}` }), { code: 'ERR_INVALID_ARG' })
})

test('an expect that no data could match is refused when declared', (t) => {
  const hex = sha256('')
  for (const expect of [
    '',
    hex.slice(1),
    `${hex}00`,
    `g${hex.slice(1)}`,
    sri('sha1', ''),
    'sha256-?',
    noise(0),
    noise(31),
    0,
    null,
  ]) {
    t.throws(() => chain().sha256({ expect }), { code: 'ERR_INVALID_ARG', message: /`expect` must be/ })
  }
  t.throws(() => chain().hash('sha2'), { code: 'ERR_INVALID_ARG', message: /one of 'sha256'/ })
  t.throws(() => chain().hash(), { code: 'ERR_INVALID_ARG' })
})

test('a mismatch gives both values in the notation of expect, and reports no digest', async (t) => {
  for (const show of [sha256, (bytes) => sri('sha256', bytes)]) {
    const codec = chain().sha256({ expect: show('wanted'), onDigest: () => t.fail() })
    const error = await t.throwsAsync(codec.decode('found'), { code: 'ERR_CHECKSUM' })
    t.is(error.stage, 'sha256')
    t.true(error.message.includes(`${show('found')}, but ${show('wanted')}`), error.message)
  }
})

test('a write with a wrong expect leaves the file as it was', async (t) => {
  const folder = scratch(t)
  const path = join(folder, 'kept')
  writeFileSync(path, 'old')
  const guarded = file(path)
    .gzip()
    .sha256({ expect: sha256('new') })
  await t.throwsAsync(guarded.write(data), { code: 'ERR_CHECKSUM' })
  t.throws(() => guarded.writeSync(data), { code: 'ERR_CHECKSUM' })
  t.deepEqual([readdirSync(folder), readFileSync(path, 'utf8')], [['kept'], 'old'])
  await guarded.write('new')
  t.is(String(await guarded.read()), 'new')
})

test('a ranged read still checks every byte', async (t) => {
  const read = (expect) => memory(data).sha256({ expect }).read({ offset: 10, length: 5 })
  sameBytes(t, await read(sha256(data)), data.subarray(10, 15))
  await t.throwsAsync(read(sha256(data.subarray(0, -1))), { code: 'ERR_CHECKSUM' })
})

test('a digest before a codec covers the bytes that the codec ignores', async (t) => {
  const stored = Buffer.concat([gzipSync('data'), Buffer.from('junk'), data])
  const [source, digests] = watched(memory(stored), 'sha256')
  t.is(String(await source.gzip().read()), 'data')
  t.deepEqual(digests, [sha256(stored)])
})

test('one digest covers a stream across its flushes and members', async (t) => {
  const [codec, digests] = watched(chain().gzip(), 'sha256')
  const { send, end } = recorder(codec)
  await send('a', 'sync')
  await send('b', 'finish')
  await end('c')
  t.deepEqual(digests, [sha256('abc')])
})
