// Shared dictionaries (RFC 9842). scripts/check-browser.mjs has a real browser read them.
import { createHash } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain, trainDictionary } from 'rwchain'
import { compression, compressResponse } from 'rwchain/http'

import { accepting, ask, serve } from '../support/http.mjs'
import { chunksOf, noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'

const OLD = noise(50_000)
const NEW = Buffer.concat([OLD.subarray(0, 20_000), Buffer.from('changed'), OLD.subarray(20_000)])
const BROWSER = 'gzip, deflate, br, zstd, dcb, dcz'

const hashOf = (bytes) => createHash('sha256').update(bytes).digest()
const having = (bytes, accepted = BROWSER, headers = {}) =>
  accepting(accepted, { 'available-dictionary': `:${hashOf(bytes).toString('base64')}:`, ...headers })

async function reply(t, options, request, { body = NEW, headers = {}, isStreamed = false } = {}) {
  const middleware = compression(options)
  const url = await serve(t, (incoming, response) =>
    middleware(incoming, response, () => {
      response.writeHead(200, { 'content-type': 'text/javascript', ...headers })
      for (const chunk of isStreamed ? chunksOf(body, 9000) : []) response.write(chunk)
      response.end(isStreamed ? undefined : body)
    }),
  )
  return ask(url, request)
}

/** `--patch-from` takes a dictionary as plain bytes, whatever they start with. The tool skips the prefix itself. */
function unzstd(t, raw, dictionary) {
  const path = join(scratch(t), 'dictionary')
  writeFileSync(path, dictionary)
  t.deepEqual(
    raw.subarray(0, 40),
    Buffer.concat([Buffer.from([0x5e, 0x2a, 0x4d, 0x18, 32, 0, 0, 0]), hashOf(dictionary)]),
  )
  return tool('zstd', ['-d', `--patch-from=${path}`], { input: raw })
}

testWith('zstd')('dcz is read by zstd, whole or streamed, also with a large or a trained dictionary', async (t) => {
  const trained = trainDictionary(Array.from(chunksOf(prose(400_000), 400)), { size: 16_384 })
  for (const dictionary of [OLD, noise(3 << 20), trained]) {
    const body = Buffer.concat([Buffer.from('changed'), dictionary.subarray(1000)])
    for (const isStreamed of [false, true]) {
      const { encoding, raw } = await reply(t, { dictionaries: [prose(99), dictionary] }, having(dictionary), {
        body,
        isStreamed,
      })
      t.is(encoding, 'dcz')
      sameBytes(t, unzstd(t, raw, dictionary), body)
      t.true(raw.length < body.length / 20, `${raw.length} of ${body.length} bytes`)
    }
  }
})

test('dcb has its signature and the hash, whole or streamed', async (t) => {
  for (const isStreamed of [false, true]) {
    const { encoding, raw } = await reply(t, { dictionaries: [OLD] }, having(OLD, 'br, dcb'), { isStreamed })
    t.is(encoding, 'dcb')
    t.deepEqual(raw.subarray(0, 36), Buffer.concat([Buffer.from([0xff, 0x44, 0x43, 0x42]), hashOf(OLD)]))
    sameBytes(t, chain().brotli({ dictionary: OLD }).decodeSync(raw.subarray(36)), NEW)
    t.true(raw.length < 200)
  }
})

test('a dictionary is used only if the client has it and accepts it, and Vary says so either way', async (t) => {
  for (const [encodings, request, expected] of [
    [undefined, having(OLD, 'br, dcb;q=0.5'), 'br'],
    [undefined, having(OLD, 'br'), 'br'],
    [undefined, having(NEW, 'br, dcb'), 'br'],
    [undefined, accepting('br, dcb'), 'br'],
    [undefined, accepting('br, dcb', { 'available-dictionary': 'constructor' }), 'br'],
    [undefined, accepting('identity'), undefined],
    [['br', 'gzip'], having(OLD), 'dcb'],
    [['dcb', 'zstd'], having(OLD), 'dcb'],
    [['gzip', 'dcz'], having(OLD), 'gzip'],
  ]) {
    const { encoding, headers } = await reply(t, { dictionaries: [OLD], encodings }, request)
    t.deepEqual([encoding, headers.vary], [expected, 'Accept-Encoding, Available-Dictionary'])
  }
})

test('another origin gets a dictionary reply only if it may read the reply', async (t) => {
  const origin = 'https://other.example'
  for (const [site, mode, from, allowed, expected] of [
    [undefined, 'no-cors', undefined, undefined, 'dcb'],
    ['same-origin', 'no-cors', undefined, undefined, 'dcb'],
    ['cross-site', undefined, undefined, undefined, 'dcb'],
    ['cross-site', 'navigate', undefined, undefined, 'dcb'],
    ['cross-site', 'same-origin', undefined, undefined, 'dcb'],
    ['cross-site', 'cors', origin, '*', 'dcb'],
    ['cross-site', 'cors', origin, origin, 'dcb'],
    ['cross-site', 'cors', origin, 'https://third.example', 'br'],
    ['cross-site', 'cors', origin, undefined, 'br'],
    ['cross-site', 'cors', undefined, '*', 'br'],
    ['cross-site', 'no-cors', origin, '*', 'br'],
    ['same-site', 'no-cors', undefined, undefined, 'br'],
  ]) {
    const given = (headers) => Object.fromEntries(Object.entries(headers).filter(([, value]) => value))
    const request = having(OLD, 'br, dcb', given({ 'sec-fetch-site': site, 'sec-fetch-mode': mode, origin: from }))
    const headers = given({ 'access-control-allow-origin': allowed })
    t.is(
      (await reply(t, { dictionaries: [OLD] }, request, { headers })).encoding,
      expected,
      `${site} ${mode} ${allowed}`,
    )
  }
})

testWith('zstd')('compressResponse uses dictionaries, and keeps its own copy of them', async (t) => {
  const dictionary = Buffer.from(OLD)
  const compress = async (request) => {
    const response = new Response(NEW, { headers: { 'content-type': 'text/plain' } })
    const result = await compressResponse(new Request('http://a/', request), response, { dictionaries: [dictionary] })
    return Buffer.from(await result.arrayBuffer())
  }
  sameBytes(t, unzstd(t, await compress(having(OLD)), OLD), NEW)
  dictionary.fill(0)
  sameBytes(t, unzstd(t, await compress(having(OLD)), OLD), NEW)
})
