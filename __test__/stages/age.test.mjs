import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { armor, Decrypter, Encrypter, generateHybridIdentity, identityToRecipient } from 'age-encryption'
import test from 'ava'
import { chain, generateAgeIdentity, memory, stream } from 'rwchain'

import { failureOf, readUntilFailure, withBitFlipped } from '../support/ciphers.mjs'
import { chunksOf, inChild, noise, sameBytes, scratch, testWith, tool } from '../support/index.mjs'

const SEGMENT = 65536
const LENGTHS = [0, 1, SEGMENT - 1, SEGMENT, SEGMENT + 1, 2 * SEGMENT, 8 * SEGMENT]
const [alice, bob, carol] = [generateAgeIdentity(), generateAgeIdentity(), generateAgeIdentity()]
const quantum = generateAgeIdentity({ postQuantum: true })
const ours = chain().age({ identities: alice.identity })

function keyFile(t) {
  const path = join(scratch(t), 'key.txt')
  writeFileSync(path, alice.identity)
  return path
}

testWith('age')('the age tool reads ours and we read its, also past 256 segments', async (t) => {
  const path = keyFile(t)
  for (const length of [...LENGTHS, 257 * SEGMENT, 258 * SEGMENT + 1]) {
    const plain = noise(length)
    sameBytes(t, tool('age', ['-d', '-i', path], { input: await ours.encode(plain) }), plain)
    sameBytes(t, await ours.decode(tool('age', ['-r', bob.recipient, '-r', alice.recipient], { input: plain })), plain)
  }
})

testWith('age')('the same with armor, wherever the last line ends', async (t) => {
  const path = keyFile(t)
  const armored = chain().age({ recipients: alice.recipient, armor: true })
  // With 40 bytes the binary form fills its last line.
  for (const length of [...LENGTHS, 38, 39, 40, 41, 900_000]) {
    const plain = noise(length)
    sameBytes(t, tool('age', ['-d', '-i', path], { input: await armored.encode(plain) }), plain)
    sameBytes(t, await ours.decode(tool('age', ['-a', '-r', alice.recipient], { input: plain })), plain)
  }
})

testWith('age-keygen')('takes the file that age-keygen writes, as text or bytes, with LF or CRLF', (t) => {
  const text = tool('age-keygen', [], { encoding: 'utf8' })
  const recipients = /public key: (\S+)/.exec(text)[1]
  const stored = chain().age({ recipients }).encodeSync('hello')
  const forms = [text, Buffer.from(text), `\ufeff${text.replaceAll('\n', '\r\n')}`, `${bob.identity}\n\n${text}`]
  for (const identities of forms) t.is(chain().age({ identities }).decodeSync(stored).toString(), 'hello')
  t.is(tool('age-keygen', ['-y', keyFile(t)], { encoding: 'utf8' }).trim(), alice.recipient)
})

const KINDS = {
  X25519: [{ identities: [alice.identity] }, alice],
  hybrid: [{ identities: [quantum.identity] }, quantum],
  passphrase: [{ passphrase: 'pässword 🔑', workFactor: 4 }],
}

for (const [kind, [options, pair]] of Object.entries(KINDS)) {
  test(`age-encryption reads ours and we read its: ${kind}`, async (t) => {
    const [encrypter, decrypter] = [new Encrypter(), new Decrypter()]
    if (pair) {
      encrypter.addRecipient(pair.recipient)
      decrypter.addIdentity(pair.identity)
    } else {
      encrypter.setScryptWorkFactor(5)
      encrypter.setPassphrase(options.passphrase)
      decrypter.addPassphrase(options.passphrase)
    }
    const codec = chain().age(options)
    for (const length of kind === 'hybrid' ? [...LENGTHS, 257 * SEGMENT] : LENGTHS) {
      const plain = noise(length)
      sameBytes(t, await decrypter.decrypt(await codec.encode(plain)), plain)
      sameBytes(t, codec.decodeSync(await encrypter.encrypt(plain)), plain)
    }
    const armored = chain().age({ ...options, armor: true })
    t.is(await decrypter.decrypt(armor.decode(armored.encodeSync('text').toString()), 'text'), 'text')
    t.is(String(await codec.decode(armor.encode(await encrypter.encrypt('text')))), 'text')
  })
}

test('identities and recipients agree with age-encryption’s', async (t) => {
  for (const { identity, recipient } of [alice, quantum]) t.is(await identityToRecipient(identity), recipient)
  t.regex(alice.identity, /^AGE-SECRET-KEY-1[A-Z\d]{58}$/)
  t.regex(quantum.identity, /^AGE-SECRET-KEY-PQ-1[A-Z\d]{58}$/)
  const theirs = await generateHybridIdentity()
  const writer = chain().age({ recipients: [quantum.recipient, await identityToRecipient(theirs)] })
  t.is(String(chain().age({ identities: theirs }).decodeSync(writer.encodeSync('hello'))), 'hello')
})

test('each of several recipients can read, and nobody else', (t) => {
  const recipients = `# the team\n${alice.recipient}\n${bob.recipient}\n`
  const writer = chain().age({ recipients, identities: carol.identity })
  const stored = writer.encodeSync('hello')
  for (const identities of [alice.identity, [carol.identity, quantum.identity, bob.identity]]) {
    t.is(String(chain().age({ identities }).decodeSync(stored)), 'hello')
  }
  t.is(failureOf(writer, stored), 'ERR_AUTH')
})

test('streams, however the bytes are chunked', async (t) => {
  const plain = noise(600_000)
  for (const armored of [false, true]) {
    const options = { identities: alice.identity, armor: armored }
    for (const size of [1000, SEGMENT, 300_000]) {
      const target = memory().age(options)
      await stream(chunksOf(plain, size)).copyTo(target)
      sameBytes(t, target.readSync(), plain)
      const chunks = chunksOf(chain().age(options).encodeSync(plain), size)
      sameBytes(t, await stream(chunks).age(options).read(), plain)
    }
  }
})

test('each way to lack the key has its own message', (t) => {
  const forKey = ours.encodeSync('hello')
  const forPassphrase = chain().age({ passphrase: 'right', workFactor: 2 }).encodeSync('hello')
  const cases = [
    [{ passphrase: 'other' }, forPassphrase, /passphrase is wrong/],
    [{ identities: alice.identity }, forPassphrase, /give its `passphrase`/],
    [{ passphrase: 'right' }, forKey, /has no passphrase: give `identities`/],
    [{ identities: [bob.identity, quantum.identity] }, forKey, /no identity .* matches its recipients \(X25519\)/],
    [{ recipients: alice.recipient }, forKey, /has no identity.*add `identities`/],
  ]
  for (const [options, stored, message] of cases) {
    t.like(
      t.throws(() => chain().age(options).decodeSync(stored), { message }),
      { code: 'ERR_AUTH', stage: 'age' },
    )
  }
})

test('a flipped bit or a cut anywhere fails', (t) => {
  for (const options of [KINDS.X25519[0], KINDS.passphrase[0], { ...KINDS.X25519[0], armor: true }]) {
    const codec = chain().age({ ...options, maxWorkFactor: 8 })
    const stored = codec.encodeSync(noise(30))
    t.is(failureOf(codec, stored), 'no failure')
    // The line feed after the armor is not part of it.
    for (let at = 0; at < stored.length - (options.armor ? 1 : 0); at++) {
      t.regex(failureOf(codec, withBitFlipped(stored, at)), /^ERR_(AUTH|CORRUPT|TRUNCATED|UNSUPPORTED|LIMIT)$/)
      const isPlainlyCut = options.armor || at < stored.length - 30
      t.is(failureOf(codec, stored.subarray(0, at)), isPlainlyCut ? 'ERR_TRUNCATED' : 'ERR_AUTH', `cut at ${at}`)
    }
  }
})

test('segments cannot be cut off, moved or added', (t) => {
  const stored = ours.encodeSync(noise(3 * SEGMENT))
  const header = stored.subarray(0, -3 * (SEGMENT + 16))
  const [a, b, c] = chunksOf(stored.subarray(header.length), SEGMENT + 16)
  const failure = (...parts) => failureOf(ours, Buffer.concat([header, ...parts]))
  t.is(failure(a, b, c), 'no failure')
  for (const parts of [[], [a], [a, b]]) t.is(failure(...parts), 'ERR_TRUNCATED')
  for (const parts of [
    [b, a, c],
    [a, c],
    [a, a, b, c],
    [a, b, c, c],
    [a, b, c, Buffer.alloc(1)],
  ]) {
    t.is(failure(...parts), 'ERR_AUTH')
  }
})

test('no byte of a damaged segment is released, nor any after it', async (t) => {
  const plain = noise(48 * SEGMENT)
  const stored = ours.encodeSync(plain)
  const damaged = withBitFlipped(stored, stored.length - 7 * (SEGMENT + 16) - 1)
  const { released, error } = await readUntilFailure(memory(damaged).age({ identities: alice.identity }))
  t.like(error, { code: 'ERR_AUTH', offset: stored.length - 8 * (SEGMENT + 16) })
  t.true(released.length <= 40 * SEGMENT)
  sameBytes(t, released, plain.subarray(0, released.length))
})

test('the work factor is 18 by default, and is bounded when reading', async (t) => {
  const stored = await chain().age({ passphrase: 'p' }).encode('hello')
  t.regex(stored.toString('latin1'), /^-> scrypt \S{22} 18$/m)
  const limited = { code: 'ERR_LIMIT', message: /raise `maxWorkFactor`/ }
  t.throws(() => chain().age({ passphrase: 'p', maxWorkFactor: 17 }).decodeSync(stored), limited)
  for (const factor of ['21', '256', '9'.repeat(30)]) {
    const greedy = Buffer.from(stored.toString('latin1').replace(' 18\n', ` ${factor}\n`), 'latin1')
    t.throws(() => chain().age({ passphrase: 'p' }).decodeSync(greedy), limited)
  }
  const cheap = chain().age({ passphrase: 'p', workFactor: 6 }).encodeSync('hello')
  t.is(String(chain().age({ passphrase: 'p', maxWorkFactor: 6 }).decodeSync(cheap)), 'hello')
})

test('one passphrase chain serves many files at once', async (t) => {
  const [writer, reader] = [0, 1].map(() => chain().age({ passphrase: 'p', workFactor: 6 }))
  const texts = Array.from({ length: 20 }, (_, index) => `file ${index}`)
  const stored = await Promise.all(texts.map((text) => writer.encode(text)))
  t.is(new Set(stored.map((bytes) => bytes.toString('latin1').split('\n')[1])).size, 20)
  const opened = await Promise.all([...stored, ...stored].map((bytes) => reader.decode(bytes)))
  t.deepEqual(opened.map(String), [...texts, ...texts])
})

test('scrypt holds neither the event loop nor the pool, and an abort does not wait for it', (t) => {
  const output = inChild(`
    import { setTimeout } from 'node:timers/promises'
    import { chain, configure } from 'rwchain'
    configure({ threads: 1 })
    const [slow, controller] = [chain().age({ passphrase: 'p' }), new AbortController()]
    const kept = slow.encode('').then(() => console.log('finished'))
    const dropped = slow.encode('', { signal: controller.signal }).catch((error) => console.log(error.name))
    await setTimeout(1)
    await chain().aead(Buffer.alloc(32)).encode(Buffer.alloc(300_000))
    console.log('other job')
    controller.abort()
    await Promise.all([kept, dropped])`)
  t.deepEqual(output.trim().split(/\r?\n/), ['other job', 'AbortError', 'finished'])
})

test('post-quantum and classic keys read together, but do not share a file', (t) => {
  const refusal = { code: 'ERR_INVALID_ARG', message: /post-quantum/ }
  t.throws(() => chain().age({ recipients: [alice.recipient, quantum.recipient] }), refusal)
  const both = chain().age({ identities: [quantum.identity, alice.identity] })
  t.is(String(both.decodeSync(ours.encodeSync('hello'))), 'hello')
  t.throws(() => both.encodeSync('hello'), refusal)
})

test('bad options throw when the chain is declared, and are never quoted', (t) => {
  const mistyped = (key) => key.slice(0, -9) + key.slice(-8)
  const cases = [
    [undefined, /give a `passphrase`/],
    [{ recipients: [] }, /give a `passphrase`/],
    ['secret words', /must be an object/],
    [{ passphrase: '' }, /must not be empty/],
    [{ passphrase: 1234 }, /`passphrase` must be/],
    [{ passphrase: 'secret words', recipients: alice.recipient }, /choose one/],
    [{ passphrase: 'secret words', workFactor: 31 }, /`workFactor` must be an integer from 1 to 30/],
    [{ passphrase: 'secret words', armor: 'yes' }, /`armor` must be/],
    [{ recipients: alice.recipient, workFactor: 10 }, /needs a `passphrase`/],
    [{ recipients: [bob.recipient, `#\n${alice.identity}`] }, /line 2 of `recipients\[1\]` is a secret identity/],
    [{ recipients: mistyped(alice.recipient) }, /mistyped/],
    [{ recipients: mistyped(quantum.recipient) }, /mistyped/],
    [{ recipients: `age1${'q'.repeat(52)}5cu47z` }, /not a valid public key/],
    [{ recipients: 'ssh-ed25519 AAAA' }, /does not support/],
    [{ recipients: Array(2049).fill(alice.recipient) }, /at most 2048/],
    [{ identities: alice.recipient }, /is a public recipient/],
    [{ identities: mistyped(alice.identity) }, /mistyped/],
    [{ identities: 'keys/secret words.txt' }, /not a path/],
    [{ identities: '# nothing\n' }, /holds no key/],
    [{ identities: [undefined] }, /`identities` must be/],
  ]
  for (const [options, message] of cases) {
    const error = t.throws(() => chain().age(options), { code: 'ERR_INVALID_ARG', message })
    t.notRegex(error.stack, /secret words|AGE-SECRET-KEY-1/)
  }
})
