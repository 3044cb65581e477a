// Files that are built here with a valid MAC, so that only the parser can refuse them.
import { createCipheriv, createHmac, hkdfSync, scryptSync } from 'node:crypto'
import { gzipSync } from 'node:zlib'

import { Decrypter } from 'age-encryption'
import test from 'ava'
import { chain, generateAgeIdentity, memory } from 'rwchain'

import { failureOf } from '../support/ciphers.mjs'
import { noise } from '../support/index.mjs'

const base64 = (bytes) => Buffer.from(bytes).toString('base64').replaceAll('=', '')
const derive = (secret, salt, info) => Buffer.from(hkdfSync('sha256', secret, salt, info, 32))

function seal(key, plain, index = 0, isLast = false) {
  const nonce = Buffer.concat([Buffer.alloc(10), Buffer.of(index, Number(isLast))])
  const cipher = createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 })
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()])
}

/** Sets bits that the last character of unpadded base64 leaves unused. */
const uncanonical = (text) => text.slice(0, -1) + String.fromCharCode(text.charCodeAt(text.length - 1) + 1)

/** A good stanza for a new identity, and a builder of files with its file key. */
async function fixture(postQuantum) {
  const { identity } = generateAgeIdentity({ postQuantum })
  const codec = chain().age({ identities: identity })
  const text = codec.encodeSync('').toString('latin1')
  const decrypter = new Decrypter()
  decrypter.addIdentity(identity)
  const fileKey = await decrypter.decryptHeader(Buffer.from(/^[^]*?\n--- \S+\n/.exec(text)[0]))
  const [stanza, kind, share, body] = /-> (\S+) (\S+)\n(\S+)\n/.exec(text)
  const build = (stanzas, { version = 'v1', end = (mac) => ` ${mac}\n`, segments = ['hello'] } = {}) => {
    const signed = `age-encryption.org/${version}\n${stanzas}---`
    const mac = createHmac('sha256', derive(fileKey, '', 'header'))
      .update(signed)
      .digest()
    const key = derive(fileKey, noise(16), 'payload')
    const sealed = segments.map((plain, index) => seal(key, plain, index, index === segments.length - 1))
    return Buffer.concat([Buffer.from(signed + end(base64(mac))), noise(16), ...sealed])
  }
  return { identity, codec, fileKey, stanza, kind, share, body, build }
}

const [classic, hybrid] = [await fixture(false), await fixture(true)]
const { codec, stanza, build } = classic

function check(t, reader, expected, files) {
  for (const [name, stored] of Object.entries(files)) t.is(failureOf(reader, stored), expected, name)
}

test('stanzas of other types are skipped', (t) => {
  check(t, codec, 'no failure', {
    alone: build(stanza),
    'an empty body': build(`-> other\n\n${stanza}`),
    'every allowed character': build(`${stanza}-> !"#$%&'()*+,-./:;<=>?@[\\]^_\`{|}~ a b\nQUE\n`),
    'full lines, then an empty one': build(`-> other\n${`${'A'.repeat(64)}\n`.repeat(2)}\n${stanza}`),
    'a type that differs in case': build(`-> x25519 a\n\n${stanza}`),
    'a bad stanza of a type that we hold no key for': build(`-> mlkem768x25519\n\n${stanza}`),
  })
})

test('only the canonical header is read', (t) => {
  check(t, codec, 'ERR_CORRUPT', {
    'no stanza': build(''),
    'no version': build(stanza, { version: '' }),
    'a space after the version': build(stanza, { version: 'v1 ' }),
    CRLF: build(stanza.replaceAll('\n', '\r\n')),
    'an empty line': build(`${stanza}\n`),
    'a wrong arrow': build(`-- other\n\n${stanza}`),
    'no argument': build(`->\n\n${stanza}`),
    'an empty argument': build(`-> other  a\n\n${stanza}`),
    'a trailing space': build(`-> other \n\n${stanza}`),
    'a tab': build(`-> other\ta\n\n${stanza}`),
    'a letter outside ASCII': build(`-> è\n\n${stanza}`),
    'no body': build(`-> other\n${stanza}`),
    'no body before the MAC': build(`${stanza}-> other\n`),
    'no short line': build(`-> other\n${'A'.repeat(64)}\n${stanza}`),
    'a long line': build(`-> other\n${'A'.repeat(68)}\n\n${stanza}`),
    'two short lines': build(`-> other\nAAAA\nAAAA\n${stanza}`),
    padding: build(`-> other\nQUE=\n${stanza}`),
    'unused bits in a body': build(`-> other\nQUF\n${stanza}`),
    'the URL alphabet': build(`-> other\nAA-_\n${stanza}`),
    'no space before the MAC': build(stanza, { end: (mac) => `${mac}\n` }),
    'two spaces before the MAC': build(stanza, { end: (mac) => `  ${mac}\n` }),
    'a space after the MAC': build(stanza, { end: (mac) => ` ${mac} \n` }),
    'a padded MAC': build(stanza, { end: (mac) => ` ${mac}=\n` }),
    'unused bits in the MAC': build(stanza, { end: (mac) => ` ${uncanonical(mac)}\n` }),
    'a short MAC': build(stanza, { end: (mac) => ` ${mac.slice(0, 40)}\n` }),
    'no MAC': build(stanza, { end: () => '\n' }),
    'whitespace in front': Buffer.concat([Buffer.from('\n'), build(stanza)]),
  })
  t.is(failureOf(codec, build(stanza, { version: 'v2' })), 'ERR_UNSUPPORTED')
  const forged = build(stanza, { end: () => ` ${base64(noise(32))}\n` })
  t.throws(() => codec.decodeSync(forged), { code: 'ERR_AUTH', message: /header fails authentication/ })
})

for (const { kind, share, body, ...own } of [classic, hybrid]) {
  test(`a ${kind} stanza must have its exact shape`, (t) => {
    const made = (argument, wrapped = body) => own.build(`-> ${kind}${argument}\n${wrapped}\n`)
    const bytes = Buffer.from(share, 'base64')
    const withPoint = (point) =>
      base64(Buffer.concat([bytes.subarray(0, -32), Buffer.from(point, 'hex')], bytes.length))
    t.is(failureOf(own.codec, made(` ${share}`)), 'no failure')
    check(t, own.codec, 'ERR_CORRUPT', {
      'no share': made(''),
      'another argument': made(` ${share} more`),
      'a short share': made(` ${base64(bytes.subarray(1))}`),
      'a long share': made(` ${base64([...bytes, 0])}`),
      'unused bits': made(` ${uncanonical(share)}`),
      'a short body': made(` ${share}`, base64(noise(31))),
      'a long body': made(` ${share}`, base64(noise(33))),
      'the zero point': made(` ${withPoint('00')}`),
      'a point of order 4': made(` ${withPoint('01')}`),
    })
    t.is(failureOf(own.codec, made(` ${share}`, base64(noise(32)))), 'ERR_AUTH')
  })
}

test('a scrypt stanza must have its exact shape, and stand alone', (t) => {
  const wrapped = (salt, fileKey = classic.fileKey) => {
    const key = scryptSync('p', Buffer.concat([Buffer.from('age-encryption.org/v1/scrypt'), salt]), 32, { N: 16 })
    return base64(seal(key, fileKey))
  }
  const [salt, reader] = [noise(16), chain().age({ passphrase: 'p' })]
  const made = (words, body = wrapped(salt)) => `-> scrypt ${words}\n${body}\n`
  const good = made(`${base64(salt)} 4`)
  t.is(failureOf(reader, build(good)), 'no failure')
  for (const factor of ['04', '+4', '-4', '0', '0x4', '4.0', '4a', '4 more']) {
    t.is(failureOf(reader, build(made(`${base64(salt)} ${factor}`))), 'ERR_CORRUPT', factor)
  }
  check(t, reader, 'ERR_CORRUPT', {
    'no work factor': build(made(base64(salt))),
    'a short salt': build(made(`${base64(noise(15))} 4`, wrapped(noise(15)))),
    'unused bits': build(made(`${uncanonical(base64(salt))} 4`)),
    'a long file key': build(made(`${base64(salt)} 4`, wrapped(salt, noise(17)))),
    twice: build(good + good),
    'beside another type': build(`${good}-> other\n\n`),
  })
  t.is(failureOf(codec, build(stanza + good)), 'ERR_CORRUPT')
})

test('the last segment may be empty only if it is the first', (t) => {
  t.is(failureOf(codec, build(stanza, { segments: [''] })), 'no failure')
  t.is(failureOf(codec, build(stanza, { segments: [noise(65536), 'a'] })), 'no failure')
  const stored = build(stanza, { segments: [noise(65536), ''] })
  t.is(failureOf(codec, stored), 'ERR_CORRUPT')
  const source = memory(stored).age({ identities: classic.identity })
  t.throws(() => source.readSync({ length: 1 }), { code: 'ERR_CORRUPT' })
})

test('a header is bounded', (t) => {
  t.is(failureOf(codec, build('-> a\n\n'.repeat(2047) + stanza)), 'no failure')
  check(t, codec, 'ERR_LIMIT', {
    stanzas: build('-> a\n\n'.repeat(2048) + stanza),
    'one line': build(`-> ${'a'.repeat(4 << 20)}\n\n${stanza}`),
  })
})

test('only strict armor is read', (t) => {
  const [begin, end] = ['BEGIN', 'END'].map((word) => `-----${word} AGE ENCRYPTED FILE-----`)
  const wrap = (text, columns = 64) => text.match(new RegExp(`.{1,${columns}}`, 'g')).join('\n')
  const encoded = (length) => build(stanza, { segments: [noise(length)] }).toString('base64')
  const framed = (lines) => `${begin}\n${lines}\n${end}\n`
  const [text, full] = [encoded(5), encoded(40)]
  const good = framed(wrap(text))
  t.true(text.endsWith('==') && full.length % 64 === 0)
  check(t, codec, 'no failure', {
    good,
    'a full last line': framed(wrap(full)),
    'a full last line with padding': framed(wrap(encoded(39))),
    CRLF: good.replaceAll('\n', '\r\n'),
    'no last line feed': good.trim(),
    'whitespace around it': `\n\r \t\n${good}\n\r \t\n`,
  })
  check(t, codec, 'ERR_CORRUPT', {
    'text before': `hello\n${good}`,
    'text after': `${good}hello\n`,
    'text on the last line': `${good.trim()}x`,
    twice: good + good,
    'lower case': good.replace('BEGIN AGE', 'BEGIN age'),
    'another label at the end': good.replace('END AGE', 'END PGP'),
    'a PEM header': framed(`Comment: a\n\n${wrap(text)}`),
    'a checksum': framed(`${wrap(text)}\n=AAAA`),
    'an empty first line': framed(`\n${wrap(text)}`),
    'an empty last line': framed(`${wrap(full)}\n`),
    'short lines': framed(wrap(text, 60)),
    'long lines': framed(wrap(text, 68)),
    'one line': framed(text),
    'no padding': framed(wrap(text.slice(0, -2))),
    'unused bits': framed(wrap(`${uncanonical(text.slice(0, -2))}==`)),
    'an indented line': framed(` ${wrap(text)}`),
    'a space after a line': framed(wrap(text).replace('\n', ' \n')),
  })
  check(t, codec, 'ERR_TRUNCATED', { 'no last line': `${begin}\n${wrap(text)}\n`, empty: `${begin}\n${end}\n` })
})

test('another format is named', (t) => {
  t.throws(() => codec.decodeSync(gzipSync('a')), { code: 'ERR_CORRUPT', message: /they are gzip/ })
  t.throws(() => codec.decodeSync('\n<html></html>'), { code: 'ERR_CORRUPT', message: /HTML page/ })
})
