// The stages refuse a key that was meant as one of their options, and warn of any other.
import { setImmediate } from 'node:timers/promises'
import { constants } from 'node:zlib'

import test from 'ava'
import { chain, generateAgeIdentity, trainDictionary } from 'rwchain'

import { CODECS } from '../support/codecs.mjs'
import { noise, prose } from '../support/index.mjs'

const key = noise(32, 'key')
const { recipient } = generateAgeIdentity()
const samples = Array.from({ length: 300 }, (_, seed) => prose(200, seed))

/** Makes the call `name` with `options`. A stage that is not listed takes them as its only argument. */
const CALLS = {
  'gzip header': (header) => chain().gzip({ header }),
  'zstd seekable': (seekable) => chain().zstd({ seekable }),
  aead: (options) => chain().aead(key, options),
  age: (options) => chain().age({ recipients: recipient, ...options }),
  hash: (options) => chain().hash('md5', options),
  trainDictionary: (options) => trainDictionary(samples, options),
  generateAgeIdentity,
}
const callWith = (name, options) => (CALLS[name] ? CALLS[name](options) : chain()[name](options))

const warnings = []
process.removeAllListeners('warning')
process.on('warning', (warning) => warnings.push(warning))

/** The messages of the warnings about unknown options that `action` causes. */
async function warningsOf(action) {
  await setImmediate()
  warnings.length = 0
  action()
  await setImmediate()
  return warnings.filter(({ code }) => code === 'RWCHAIN_UNKNOWN_OPTION').map(({ message }) => message)
}

/** The call, one option that it refuses, and what the message must offer in its place. */
const REFUSED = [
  ...CODECS.filter(({ name }) => name !== 'rle').flatMap(({ name }) => [
    [name, { maxOutputLength: 10 }, '`maxBytes`'],
    [name, { maxBytes: 10 }, 'read()'],
    [name, { thread: 1 }, '`threads`'],
  ]),
  ...CODECS.filter(({ levels }) => levels).flatMap(({ name }) => [
    [name, { levle: 1 }, '`level`'],
    [name, { compressionLevel: 1 }, '`level`'],
  ]),
  ['auto', { memlimit: 1 }, '`maxMemory`'],
  ['auto', { max_memory: 1 }, '`maxMemory`'],
  ['deflate', { zdict: 'abc' }, '`dictionary`'],
  ['zlib', { raw: true }, '.deflate()'],
  ['zlib', { gzip: true }, '.gzip()'],
  ['zlib', { rejectGarbageAfterEnd: true }, "trailing: 'error'"],
  ['gzip', { dictionary: 'abc' }, '.zlib()'],
  ['gzip', { filename: 'a' }, 'header: { name }'],
  ['gzip', { headers: {} }, '`header`'],
  ['gzip', { maxMemory: 1 }, 'zstd()'],
  ['gzip header', { filename: 'a' }, '`name`'],
  ['gzip header', { time: 1 }, '`mtime`'],
  ['gzip header', { hcrc: true }, '`headerCrc`'],
  ['zstd', { params: { [constants.ZSTD_c_compressionLevel]: 9 } }, '`level`'],
  ['zstd', { checksumFlag: true }, '`checksum`'],
  ['zstd', { windowLogMax: 20 }, '`maxMemory`'],
  ['zstd', { frameSize: 4096 }, 'seekable: { frameSize }'],
  ['zstd seekable', { maxFrameSize: 4096 }, '`frameSize`'],
  ['brotli', { params: { [constants.BROTLI_PARAM_QUALITY]: 4 } }, '`level`'],
  ['brotli', { quality: 4 }, '`level`'],
  ['brotli', { lgwin: 20 }, '`windowLog`'],
  ['xz', { preset: 9 }, '`level`'],
  ['bzip2', { blockSize100k: 1 }, '`level`'],
  ['lz4', { highCompression: true }, '`level`'],
  ['aead', { aad: 'id' }, '`context`'],
  ['aead', { additionalData: 'id' }, '`context`'],
  ['aead', { iv: noise(12) }, 'random'],
  ['aead', { authTag: noise(16) }, 'stored with the data'],
  ['aead', { passphrase: 'secret' }, '.age('],
  ['age', { password: 'secret' }, '`passphrase`'],
  ['age', { recipient }, '`recipients`'],
  ['age', { identity: 'secret' }, '`identities`'],
  ['age', { armour: true }, '`armor`'],
  ['age', { context: 'id' }, '.aead('],
  ...['hash', 'sha256', 'sha512', 'crc32'].flatMap((name) =>
    ['expected', 'integrity', 'digest', 'checksum'].map((option) => [name, { [option]: 'secret' }, '`expect`']),
  ),
  ...['expectedSha256', 'expectedChecksum', 'expectHash', 'xpect', 'verify', 'sha1', 'md5', 'sha384', 'sha256sum'].map(
    (option) => ['sha256', { [option]: 'secret' }, '`expect`'],
  ),
  ...['additionalAuthenticatedData', 'authenticatedData', 'authData', 'encryptionContext'].flatMap((option) => [
    ['aead', { [option]: 'secret' }, '`context`'],
    ['age', { [option]: 'secret' }, '.aead('],
  ]),
  ['zstd', { maxOutputSize: 1 }, 'read()'],
  ['zstd', { memoryLimits: 1 }, 'use `maxMemory`'],
  ['base64', { noPadding: false }, 'pad: true'],
  ['sha256', { key }, '.aead('],
  ['base64', { urlSafe: true }, '`url`'],
  ['base64', { omitPadding: true }, 'pad: false'],
  ['base64', { lineLength: 76 }, '`wrap`'],
  ['trainDictionary', { maxSize: 1000 }, '`size`'],
  ['generateAgeIdentity', { pq: true }, '`postQuantum`'],
]

for (const [name, options, offer] of REFUSED) {
  const [option] = Object.keys(options)
  test(`${name} refuses ${option}, and offers ${offer}`, (t) => {
    const { message } = t.throws(() => callWith(name, options), { code: 'ERR_INVALID_ARG' })
    t.true(message.includes(`\`${option}\``) && message.includes(offer), message)
    t.false(message.includes('secret'), 'a value is never quoted')
    t.notThrows(() => callWith(name, { [option]: undefined }))
  })
}

/** Losing these changes nothing that the caller relies on, or they belong to another stage. */
const HARMLESS = [
  [
    'gzip',
    {
      chunkSize: 1024,
      memLevel: 9,
      strategy: 0,
      flush: 0,
      finishFlush: 2,
      levelName: 'a',
      maxAge: 1,
      dictionary: null,
    },
  ],
  ['zlib', { raw: false }],
  ['zstd', { pledgedSrcSize: 10, windowBits: 15 }],
  ['snappy', { level: 1 }],
  ['sha256', { checksum: true, verify: false, expectedStatus: 200 }],
  ['aead', { tags: ['a'], aad: null }],
  ...['xz', 'bzip2', 'lz4', 'brotli', 'deflate', 'auto', 'base64', ...Object.keys(CALLS)].map((name) => [
    name,
    { requestId: 7 },
  ]),
]

for (const [name, options] of HARMLESS) {
  const keys = Object.keys(options)
  test.serial(`${name} warns once of ${keys.join(', ')}`, async (t) => {
    const messages = await warningsOf(() => [callWith(name, options), callWith(name, options)])
    t.is(messages.length, keys.length)
    for (const [index, option] of keys.entries()) t.true(messages[index].includes(`\`${option}\``), messages[index])
  })
}

for (const [dictionary, got] of [
  ['abc', 'another string'],
  [noise(3), '3 bytes'],
  [{}, 'an object'],
]) {
  test(`gzip names itself as the stage when its dictionary is ${got}`, (t) => {
    t.like(
      t.throws(() => chain().gzip({ dictionary })),
      {
        stage: 'gzip',
        message: `gzip: \`dictionary\` must be left out (the format has none: use .zlib() or .deflate()), but got ${got}`,
      },
    )
  })
}

test.serial('a gzip header that was read can be written again without a warning', async (t) => {
  const stored = chain()
    .gzip({ header: { name: 'a', mtime: 5, extra: [{ id: 'ab', data: 'c' }] } })
    .encodeSync('')
  let header
  chain()
    .gzip({ onHeader: (read) => (header = read) })
    .decodeSync(stored)
  t.deepEqual(await warningsOf(() => t.deepEqual(chain().gzip({ header }).encodeSync(''), stored)), [])
})
