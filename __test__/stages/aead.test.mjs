import { createCipheriv, hkdfSync } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, generateKey, memory, stream } from 'rwchain'

import { failureOf, readUntilFailure, testWithPython, withBitFlipped } from '../support/ciphers.mjs'
import { chunksOf, noise, sameBytes, scratch, tool } from '../support/index.mjs'

const key = noise(32, 'key')
const [HEADER, TAG] = [40, 16]

/** Lengths on and around the borders of segments, and one that fills several batches. */
function lengthsFor(segmentSize) {
  const [first, other] = [segmentSize - HEADER - TAG, segmentSize - TAG]
  return [0, 1, first - 1, first, first + 1, first + other, first + other + 1, first + 9 * other + 5]
}

/** The format, from its specification and OpenSSL's primitives. */
function reference(header, plain, { context = '', segmentSize = 65536 } = {}) {
  const derived = Buffer.from(hkdfSync('sha256', key, header.subarray(1, 33), context, 32))
  const parts = [header]
  for (let index = 0, at = 0; index === 0 || at < plain.length; index++) {
    const end = at + segmentSize - TAG - (index === 0 ? HEADER : 0)
    const nonce = Buffer.concat([header.subarray(33), Buffer.alloc(4), Buffer.of(end >= plain.length ? 1 : 0)])
    nonce.writeUInt32BE(index, 7)
    const cipher = createCipheriv('aes-256-gcm', derived, nonce)
    parts.push(cipher.update(plain.subarray(at, end)), cipher.final(), cipher.getAuthTag())
    at = end
  }
  return Buffer.concat(parts)
}

const SETTINGS = [{}, { segmentSize: 57 }, { segmentSize: 4096, context: 'état' }, { segmentSize: 1 << 20 }]

test('writes what the specification says, and reads it back', async (t) => {
  for (const options of SETTINGS) {
    const codec = chain().aead(key, options)
    for (const length of lengthsFor(options.segmentSize ?? 65536)) {
      const plain = noise(length)
      const stored = await codec.encode(plain)
      t.is(stored[0], HEADER)
      sameBytes(t, stored, reference(stored.subarray(0, HEADER), plain, options))
      sameBytes(t, codec.decodeSync(stored), plain)
    }
  }
})

const TINK = `
import io, json, sys, tink
from tink import secret_key_access, streaming_aead
from tink.proto import aes_gcm_hkdf_streaming_pb2 as format, common_pb2, tink_pb2
streaming_aead.register()
for case in json.load(sys.stdin):
    key = format.AesGcmHkdfStreamingKey(key_value=bytes.fromhex(sys.argv[1]), params=dict(
        ciphertext_segment_size=case.get('segmentSize', 65536), derived_key_size=32, hkdf_hash_type=common_pb2.SHA256))
    data = dict(type_url='type.googleapis.com/' + key.DESCRIPTOR.full_name, value=key.SerializeToString(),
        key_material_type='SYMMETRIC')
    keyset = tink_pb2.Keyset(primary_key_id=1, key=[dict(key_data=data, status='ENABLED', key_id=1, output_prefix_type='RAW')])
    handle = tink.proto_keyset_format.parse(keyset.SerializeToString(), secret_key_access.TOKEN)
    cipher, context = handle.primitive(streaming_aead.StreamingAead), case.get('context', '').encode()
    with cipher.new_decrypting_stream(open(case['path'], 'rb'), context) as source:
        plain = source.read()
    with open(case['path'] + '.plain', 'wb') as target:
        target.write(plain)
    with cipher.new_encrypting_stream(open(case['path'] + '.tink', 'wb'), context) as target:
        target.write(plain)
`

testWithPython('import tink', 'the Python package tink')('Tink reads ours, and we read Tink’s', (t) => {
  const folder = scratch(t)
  const cases = SETTINGS.flatMap((options, row) =>
    lengthsFor(options.segmentSize ?? 65536)
      .filter((length) => length < 3 << 20)
      .map((length, column) => ({ ...options, length, path: join(folder, `${row}-${column}`) })),
  )
  for (const each of cases) writeFileSync(each.path, chain().aead(key, each).encodeSync(noise(each.length)))
  tool('python3', ['-c', TINK, key.toString('hex')], { input: JSON.stringify(cases) })
  for (const each of cases) {
    const theirs = readFileSync(`${each.path}.tink`)
    sameBytes(t, readFileSync(`${each.path}.plain`), noise(each.length))
    sameBytes(t, chain().aead(key, each).decodeSync(theirs), noise(each.length))
  }
})

test('streams, however the bytes are chunked', async (t) => {
  const plain = noise(700_000)
  for (const size of [1000, 65520, 65536, 300_000]) {
    const target = memory().aead(key)
    await stream(chunksOf(plain, size)).copyTo(target)
    sameBytes(t, target.readSync(), plain)
    const chunks = chunksOf(chain().aead(key).encodeSync(plain), size)
    sameBytes(t, await stream(chunks).aead(key).read(), plain)
  }
})

test('every write has its own salt', (t) => {
  const codec = chain().aead(generateKey())
  const salts = Array.from({ length: 200 }, () => codec.encodeSync('same').toString('hex', 1, 33))
  t.is(new Set(salts).size, 200)
})

const small = chain().aead(key, { segmentSize: 64 })
const sample = small.encodeSync(noise(8 + 3 * 48))

test('a flipped bit anywhere fails', (t) => {
  t.is(failureOf(small, sample), 'no failure')
  for (let at = 0; at < sample.length; at++) t.is(failureOf(small, withBitFlipped(sample, at)), 'ERR_AUTH', `at ${at}`)
})

test('a cut anywhere fails, and is named as one where that can be known', (t) => {
  for (let length = 0; length < sample.length; length++) {
    const isPlainlyCut = length < HEADER + TAG || length % 64 < TAG
    t.is(failureOf(small, sample.subarray(0, length)), isPlainlyCut ? 'ERR_TRUNCATED' : 'ERR_AUTH', `at ${length}`)
  }
})

test('moved, dropped, repeated, foreign and added segments fail', (t) => {
  const [a, b, c, d] = chunksOf(sample, 64)
  const [, foreign] = chunksOf(small.encodeSync(noise(8 + 3 * 48)), 64)
  const changes = [
    [a, c, b, d],
    [a, b, d],
    [a, b, b, c, d],
    [a, foreign, c, d],
    [a, b, c, d, d],
    [sample, Buffer.alloc(1)],
    [sample, sample],
  ]
  for (const parts of changes) t.is(failureOf(small, Buffer.concat(parts)), 'ERR_AUTH')
  t.throws(() => small.decodeSync(Buffer.concat([sample, d])), { message: /added after the last segment/ })
})

test('no byte of a damaged segment is released, nor any after it', async (t) => {
  const plain = noise(3 << 20)
  const stored = withBitFlipped(chain().aead(key).encodeSync(plain), 41 * 65536 - 1)
  const { released, error } = await readUntilFailure(memory(stored).aead(key))
  t.like(error, { code: 'ERR_AUTH', stage: 'aead', offset: 40 * 65536 })
  t.regex(error.message, /segment 40 .* was changed/)
  t.true(released.length <= 40 * 65520 - HEADER)
  sameBytes(t, released, plain.subarray(0, released.length))
})

test('a wrong key, context or segment size is named as the likely cause', (t) => {
  const others = [
    chain().aead(generateKey(), { segmentSize: 64 }),
    chain().aead(key, { segmentSize: 64, context: 'other' }),
    chain().aead(key),
  ]
  for (const codec of others) {
    t.throws(() => codec.decodeSync(sample), { code: 'ERR_AUTH', message: /key is wrong.*context.*segmentSize/ })
  }
})

test('another format is named', (t) => {
  t.throws(() => small.decodeSync(gzipSync(noise(99))), { code: 'ERR_CORRUPT', message: /they are gzip/ })
})

test('bad options throw when the chain is declared', (t) => {
  for (const options of [{ segmentSize: 56 }, { segmentSize: 2 ** 24 + 1 }, { context: 5 }, 'context']) {
    t.throws(() => chain().aead(key, options), { code: 'ERR_INVALID_ARG' })
  }
})
