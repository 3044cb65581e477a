import test from 'ava'
import { chain } from 'rwchain'

import { noise, sameBytes, testWith, tool } from '../support/index.mjs'
import { inPieces } from '../support/pieces.mjs'

const base64 = chain().base64()
const data = noise(700_001)
const samples = [0, 1, 2, 3, 4, 5, 57, 3072, data.length].map((size) => data.subarray(0, size))
const wrapped = (text, width, ending) => text.replaceAll(new RegExp(`.{1,${width}}`, 'g'), `$&${ending}`)

test('writes what Buffer writes, in each style', (t) => {
  for (const bytes of samples) {
    const [standard, url] = [bytes.toString('base64'), bytes.toString('base64url')]
    for (const [options, expected] of [
      [undefined, standard],
      [{ pad: false }, standard.replace(/=+$/, '')],
      [{ url: true }, url],
      [{ url: true, pad: true }, url.padEnd(standard.length, '=')],
      [{ wrap: 76 }, wrapped(standard, 76, '\n')],
      [{ wrap: 7, url: true }, wrapped(url, 7, '\n')],
    ]) {
      sameBytes(t, chain().base64(options).encodeSync(bytes), Buffer.from(expected))
    }
  }
})

test('reads both alphabets, with or without padding, line breaks and a byte-order mark', (t) => {
  for (const bytes of samples) {
    const standard = bytes.toString('base64')
    const mixed = standard.replaceAll('+', '-')
    for (const text of [
      standard,
      bytes.toString('base64url'),
      mixed,
      wrapped(standard, 63, '\r\n'),
      `\ufeff ${standard}\n`,
    ]) {
      sameBytes(t, base64.decodeSync(text), bytes)
    }
  }
  t.is(String(base64.decodeSync('QQ=\n=QkM=RA')), 'ABCD', 'padded texts can follow each other')
})

test('chunking changes nothing', async (t) => {
  const [codec, bytes] = [chain().base64({ wrap: 10 }), data.subarray(0, 100)]
  const text = wrapped(bytes.toString('base64'), 10, '\n')
  for (const size of [1, 2, 5, 64]) {
    t.is(String(await inPieces(codec.encoder(), bytes, size)), text)
    sameBytes(t, await inPieces(codec.decoder(), Buffer.from(`\ufeff${text}`), size), bytes)
  }
})

test('a byte that does not belong is ERR_CORRUPT, with its offset', (t) => {
  for (const [text, offset] of [
    ['QUJD*QUJD', 4],
    ['=', 0],
    ['QUJDQ===', 5],
    ['QQ=Q', 3],
    ['QUI==', 4],
    ['QU\0JD', 2],
    [`${'A'.repeat(9000)}é`, 9000],
  ]) {
    t.is(t.throws(() => base64.decodeSync(text), { code: 'ERR_CORRUPT' }).offset, offset, text.slice(0, 10))
  }
  t.throws(() => base64.decodeSync('<!DOCTYPE html><title>404</title>'), { code: 'ERR_CORRUPT', message: /HTML/ })
})

test('a cut is ERR_TRUNCATED wherever it shows', (t) => {
  for (const text of ['Q', 'QUJDR', 'QQ=', 'QU', 'QUJ'])
    t.throws(() => base64.decodeSync(text), { code: 'ERR_TRUNCATED' })
})

test('it refuses a flush and bad options', async (t) => {
  const encoder = base64.encoder()
  await t.throwsAsync(encoder.flush(), { code: 'ERR_UNSUPPORTED', message: /base64/ })
  t.is(String(Buffer.concat(await encoder.end('A').toArray())), 'QQ==')
  for (const options of [{ wrap: -1 }, { wrap: true }, { url: 1 }]) {
    t.throws(() => chain().base64(options), { code: 'ERR_INVALID_ARG' })
  }
})

testWith('base64')('the base64 tool reads ours, and we read its', (t) => {
  sameBytes(t, tool('base64', ['--decode'], { input: chain().base64({ wrap: 76 }).encodeSync(data) }), data)
  sameBytes(t, base64.decodeSync(tool('base64', [], { input: data })), data)
})
