// What holds for every cipher: keys, appending, flushing and random access.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'

import test from 'ava'
import { chain, file, generateAgeIdentity, generateKey, memory } from 'rwchain'

import { countingSource, withBitFlipped } from '../support/ciphers.mjs'
import { inChild, noise, sameBytes, scratch } from '../support/index.mjs'

const KEY_LENGTHS = { aead: 32, chacha20: 32, salsa20: 32, aes128Ctr: 16, aes256Ctr: 32 }
const { identity, recipient } = generateAgeIdentity()

const AUTHENTICATED = {
  aead: (source) => source.aead(noise(32)),
  'aead with small segments': (source) => source.aead(noise(32), { segmentSize: 1000, context: 'a' }),
  age: (source) => source.age({ identities: identity }),
  'age with a passphrase': (source) => source.age({ passphrase: 'p', workFactor: 2 }),
}
const BARE = {
  chacha20: (source) => source.chacha20(noise(32)),
  salsa20: (source) => source.salsa20(noise(32)),
  aes128Ctr: (source) => source.aes128Ctr(noise(16)),
  'aes256Ctr with a nonce': (source) => source.aes256Ctr(noise(32), noise(16)),
}

test('generateKey gives 32 new bytes', (t) => {
  t.true(Buffer.isBuffer(generateKey()))
  t.is(generateKey().length, 32)
  t.notDeepEqual(generateKey(), generateKey())
})

for (const [name, length] of Object.entries(KEY_LENGTHS)) {
  test(`${name} says what key it needs, and never takes a string`, (t) => {
    const refusal = { code: 'ERR_INVALID_ARG', message: new RegExp(`^${name}: \`key\` must be ${length} bytes`) }
    for (const key of [noise(length - 1), noise(48 - length), noise(0), 'k'.repeat(length), undefined, 7, [1]]) {
      t.false(t.throws(() => chain()[name](key), refusal).message.includes('kkkk'))
    }
  })

  test(`${name} copies its key, and leaves the caller’s as it is`, (t) => {
    const key = new Uint8Array(noise(length))
    const codec = chain()[name](key.buffer)
    t.deepEqual(Buffer.from(key), noise(length))
    key.fill(0)
    t.is(String(chain()[name](noise(length)).decodeSync(codec.encodeSync('hello'))), 'hello')
  })
}

test('age copies secrets that are given as bytes, and leaves them as they are', (t) => {
  const passphrase = Buffer.from('words')
  const codec = chain().age({ passphrase, workFactor: 2 })
  t.is(String(passphrase), 'words')
  passphrase.fill(0)
  t.is(String(chain().age({ passphrase: 'words' }).decodeSync(codec.encodeSync('hello'))), 'hello')
})

test('a chain shows no secret', (t) => {
  const key = Buffer.alloc(32, 0xab)
  const source = memory().aead(key).chacha20(key).age({ passphrase: 'open sesame' }).age({ identities: identity })
  const everything = { depth: null, showHidden: true, getters: true }
  const shown = inspect(source, everything) + inspect(source.route, everything) + JSON.stringify([source, source.route])
  t.regex(shown, /chacha20/)
  t.notRegex(shown, /ab ?ab ?ab|171,\s*171|sesame|AGE-SECRET/i)
})

const testOnLinux = process.platform === 'linux' ? test : test.skip

testOnLinux('a key is gone from the heap once its chain is collected', (t) => {
  const program = `
    import { openSync, readFileSync, readSync } from 'node:fs'
    import { setImmediate } from 'node:timers/promises'
    import { chain } from 'rwchain'
    // Computed a byte at a time, so that the search holds no copy of the key.
    const keyByte = (at) => (29 * at * at + 7 * at + 3) & 255
    const [memory, window] = [openSync('/proc/self/mem', 'r'), Buffer.alloc(1 << 20)]
    function copies() {
      const regions = readFileSync('/proc/self/maps', 'utf8').matchAll(/^(\\w+)-(\\w+) rw-p 0+ 00:00 0 *(\\[heap])?$/gm)
      let count = 0
      for (const [, start, end] of regions) {
        for (let from = BigInt('0x' + start); from < BigInt('0x' + end); from += 1n << 20n) {
          const length = Math.min(window.length, Number(BigInt('0x' + end) - from))
          try { readSync(memory, window, 0, length, from) } catch { continue }
          // The second half, because the allocator overwrites the start of what is freed.
          for (let at = -1; (at = window.indexOf(keyByte(16), at + 1)) >= 0; ) {
            let same = 1
            while (same < 16 && window[at + same] === keyByte(16 + same)) same++
            if (same === 16) count++
          }
          window.fill(0)
        }
      }
      return count
    }
    const key = new Uint8Array(new ArrayBuffer(32))
    key.forEach((_, at) => (key[at] = keyByte(at)))
    const chains = ['aead', 'chacha20', 'salsa20', 'aes256Ctr'].map((name) => chain()[name](key))
    chains.forEach((codec) => codec.decodeSync(codec.encodeSync('hello')))
    chains.push(chain().age({ passphrase: key }))
    key.fill(0)
    const before = copies()
    chains.length = 0
    for (let round = 0; round < 5; round++) await setImmediate(gc())
    console.log(JSON.stringify({ before, after: copies() }))`
  const { before, after } = JSON.parse(inChild(program, { flags: ['--expose-gc'] }))
  t.true(before >= 4)
  t.is(after, 0)
})

test('compressing after encrypting warns once, with the right order', (t) => {
  const warningsOf = (declarations) =>
    inChild(`
      import { chain, generateKey } from 'rwchain'
      process.removeAllListeners('warning').on('warning', ({ code, message }) => console.log(code, message))
      const key = generateKey()
      ${declarations}`)
  t.is(warningsOf('chain().aead(key).zstd(); chain().buffered().chacha20(key).age({ passphrase: "p" })'), '')
  t.regex(
    warningsOf('chain().zstd().buffered().aead(key); chain().zstd().chacha20(key)'),
    /^RWCHAIN_STAGE_ORDER .*\.aead\(…\)\.zstd\(\)\s*$/,
  )
})

for (const [name, through] of Object.entries({ ...AUTHENTICATED, ...BARE })) {
  test(`${name} refuses to append, and the file stays as it was`, async (t) => {
    const path = join(scratch(t), 'data')
    await through(file(path)).write('first')
    const [before, appending] = [readFileSync(path), through(file(path, { append: true }))]
    await t.throwsAsync(appending.write('second'), { code: 'ERR_UNSUPPORTED' })
    t.throws(() => appending.writeSync('second'), { code: 'ERR_UNSUPPORTED' })
    t.deepEqual(readFileSync(path), before)
  })

  test(`${name} reads any range of a file, memory or a ranged source`, async (t) => {
    const path = join(scratch(t), 'data')
    for (const size of [0, 100, 65480, 2 * 65536, 300_000]) {
      const plain = noise(size)
      const stored = through(chain()).encodeSync(plain)
      writeFileSync(path, stored)
      const sources = [file(path), memory(stored), countingSource(stored).source].map(through)
      const offsets = [1, 943, 65479, 65480, 65535, 65536, Math.max(0, size - 1), size, size + 1]
      const ranges = [
        [0, Infinity],
        [5, 0],
        ...offsets.flatMap((offset) => [
          [offset, 1],
          [offset, 1001],
        ]),
      ]
      for (const [offset, length] of ranges) {
        const expected = plain.subarray(offset, offset + length)
        for (const source of sources) sameBytes(t, await source.read({ offset, length }), expected)
      }
      sameBytes(t, sources[0].readSync({ offset: 7, length: 70_000 }), plain.subarray(7, 70_007))
    }
  })
}

for (const [name, through] of Object.entries(BARE)) {
  test(`${name} fetches only its nonce and the range`, async (t) => {
    const stored = through(chain()).encodeSync(noise(50_000))
    const { source, reads } = countingSource(stored)
    await through(source).read({ offset: 30_001, length: 10 })
    t.deepEqual(reads, [stored.length - 50_000, 10].filter(Boolean))
  })
}

for (const [name, through] of Object.entries(AUTHENTICATED)) {
  const plain = noise(5_000_000)
  const stored = through(chain()).encodeSync(plain)

  test(`${name} cannot flush`, async (t) => {
    const encoder = through(chain()).encoder()
    await t.throwsAsync(encoder.flush(), { code: 'ERR_UNSUPPORTED' })
    encoder.destroy()
  })

  test(`${name} fetches the header, the last segment and the range`, async (t) => {
    const { source, reads } = countingSource(stored)
    sameBytes(t, await through(source).read({ offset: 2_000_000, length: 10 }), plain.subarray(2_000_000, 2_000_010))
    t.is(reads.length, 3)
    t.true(Math.max(...reads.splice(0)) <= 65552)
    sameBytes(t, await through(source).read({ offset: plain.length - 10 }), plain.subarray(-10))
    t.is(reads.length, 2)
    sameBytes(t, await through(source).read({ offset: 3 }), plain.subarray(3))
  })

  test(`${name} verifies the range that it gives, and the size`, async (t) => {
    const damaged = through(memory(withBitFlipped(stored, 2_500_000)))
    sameBytes(t, await damaged.read({ length: 10 }), plain.subarray(0, 10))
    const error = await t.throwsAsync(damaged.read({ offset: 2_000_000, length: 1_000_000 }), { code: 'ERR_AUTH' })
    t.is(error.stage, name.split(' ')[0])

    const segment = { aead: 65536, 'aead with small segments': 1000 }[name] ?? 65552
    const header = name.startsWith('age') ? stored.indexOf('\n--- ') + 65 : 0
    const cuts = [
      [0, 'ERR_TRUNCATED'],
      [30, 'ERR_TRUNCATED'],
      [header || 40, 'ERR_TRUNCATED'],
      [header + 20 * segment, 'ERR_TRUNCATED'],
      [header + 20 * segment + 5, 'ERR_TRUNCATED'],
      [stored.length - 1, 'ERR_AUTH'],
    ]
    for (const [length, code] of cuts) {
      await t.throwsAsync(through(memory(stored.subarray(0, length))).read({ length: 1 }), { code }, `at ${length}`)
    }
  })
}

test('a ranged read with the wrong key says so', async (t) => {
  const stored = AUTHENTICATED.aead(chain()).encodeSync(noise(200_000))
  await t.throwsAsync(memory(stored).aead(generateKey()).read({ length: 1 }), { message: /key is wrong/ })
})

test('a long age header takes one more read', async (t) => {
  const writer = chain().age({ recipients: Array(300).fill(recipient) })
  const { source, reads } = countingSource(await writer.encode(noise(1_000_000)))
  const bytes = await AUTHENTICATED.age(source).read({ offset: 500_000, length: 9 })
  t.deepEqual(bytes, noise(500_009).subarray(-9))
  t.is(reads.length, 4)
})

test('a range of armored age is found by reading from the start', async (t) => {
  const source = memory().age({ identities: identity, armor: true })
  await source.write(noise(200_000))
  t.deepEqual(await source.read({ offset: 150_000, length: 9 }), noise(150_009).subarray(-9))
})

test('a range of seekable zstd under age takes few reads', async (t) => {
  const [plain, through] = [noise(6_000_000), (source) => AUTHENTICATED.age(source).zstd({ seekable: true })]
  const { source, reads } = countingSource(await through(chain()).encode(plain))
  t.deepEqual(await through(source).read({ offset: 3_000_000, length: 9 }), plain.subarray(3_000_000, 3_000_009))
  t.true(reads.length <= 4)
})
