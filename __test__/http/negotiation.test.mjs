// Which replies are compressed, with what, and under which headers.
import zlib from 'node:zlib'

import test from 'ava'
import original from 'compression'
import { compression, compressResponse } from 'rwchain/http'

import { accepting, ask, DECODERS, serve } from '../support/http.mjs'
import { inChild, noise, prose, sameBytes, testWith } from '../support/index.mjs'

const TEXT = prose(20_000)
const withZstd = testWith('zstd')

function server(t, middleware, { status = 200, headers = {}, body = TEXT } = {}) {
  return serve(t, (request, response) =>
    middleware(request, response, () => {
      response.statusCode = status
      for (const [name, value] of Object.entries({ 'content-type': 'text/plain', ...headers })) {
        if (value !== undefined) response.setHeader(name, value)
      }
      response.end(body)
    }),
  )
}

const reply = async (t, options, sent, request = accepting('gzip')) =>
  ask(await server(t, compression(options), sent), request)

test('for a client without zstd, the choice is that of the package `compression`', async (t) => {
  const urls = [await server(t, compression({ encodings: ['br', 'gzip', 'deflate'] })), await server(t, original())]
  const names = ['gzip', 'deflate', 'br', 'identity', '*', 'other']
  const items = names.flatMap((name) => ['', ';q=0', ';q=0.5'].map((weight) => name + weight))
  const pairs = items.flatMap((first) => items.map((second) => `${first}, ${second}`))
  const spellings = ['', 'GZIP', 'gzip ; q=1.0', ',,gzip,', 'gzip;q=x', 'gzip;level=1', 'gzip,br']
  // That package lets the client's order break a tie between deflate and identity.
  const isTie = (accepted) => /deflate|\*/.test(accepted) && /identity|\*/.test(accepted)
  for (const accepted of [...items, ...pairs.filter((pair) => !isTie(pair)), ...spellings]) {
    const [ours, theirs] = await Promise.all(urls.map((url) => ask(url, accepting(accepted))))
    t.is(ours.encoding, theirs.encoding, accepted)
    t.is(ours.text, String(TEXT))
  }
})

withZstd("the client's weights come first, and then the server's order", async (t) => {
  for (const [encodings, accepted, expected] of [
    [undefined, 'gzip, deflate, br, zstd', 'zstd'],
    [undefined, 'zstd;q=0.9, gzip', 'gzip'],
    [undefined, 'ZSTD', 'zstd'],
    [undefined, 'gzip;Q=0', undefined],
    [undefined, '*', 'zstd'],
    [undefined, '*, zstd;q=0', 'br'],
    [undefined, '*;q=0', undefined],
    [undefined, 'identity, *;q=0.5', undefined],
    [undefined, 'identity, deflate', 'deflate'],
    [undefined, 'dcz, dcb', undefined],
    [['gzip', 'zstd'], 'zstd, br, gzip', 'gzip'],
    [['gzip'], 'zstd, br', undefined],
    [[], 'gzip', undefined],
  ]) {
    const { encoding, text } = await reply(t, { encodings }, {}, accepting(accepted))
    t.deepEqual([encoding, text], [expected, String(TEXT)], accepted)
  }
})

test('a request with no Accept-Encoding gets `enforceEncoding`', async (t) => {
  t.is((await reply(t, {}, {}, {})).encoding, undefined)
  t.is((await reply(t, { enforceEncoding: 'br' }, {}, {})).encoding, 'br')
  t.is((await reply(t, { enforceEncoding: 'br' }, {}, accepting('gzip'))).encoding, 'gzip')
  t.is((await reply(t, { enforceEncoding: 'br' }, {}, accepting('identity'))).encoding, undefined)
  const warned = `import { compression } from 'rwchain/http'
    process.on('warning', ({ message }) => console.log(message))
    compression({ enforceEncoding: 'other' })`
  t.regex(inChild(warned), /`enforceEncoding` is ignored/)
})

for (const [title, sent, vary] of [
  ['an image', { headers: { 'content-type': 'image/png' } }, undefined],
  ['a reply with no type', { headers: { 'content-type': undefined } }, undefined],
  ['no-transform', { headers: { 'cache-control': 'public, No-Transform' } }, undefined],
  ['no-transform in a list', { headers: { 'cache-control': ['public', 'no-transform'] } }, undefined],
  ['an encoded body', { headers: { 'content-encoding': 'other' } }, 'Accept-Encoding'],
  ['a range', { status: 206, headers: { 'content-range': 'bytes 0-19999/99999' } }, 'Accept-Encoding'],
  ['several ranges', { status: 206 }, 'Accept-Encoding'],
  ['a refused range', { status: 416, headers: { 'content-range': 'bytes */9' } }, 'Accept-Encoding'],
  ['a body with a digest', { headers: { 'content-digest': 'sha-256=:AA==:' } }, 'Accept-Encoding'],
  ['a small body', { body: 'small' }, 'Accept-Encoding'],
]) {
  test(`${title} stays as it is, with its length and its ETag`, async (t) => {
    const { headers, raw } = await reply(t, {}, { ...sent, headers: { ...sent.headers, etag: '"1"' } })
    sameBytes(t, raw, Buffer.from(sent.body ?? TEXT))
    t.like(headers, { 'content-length': String(raw.length), etag: '"1"' })
    t.deepEqual([headers['content-encoding'], headers.vary], [sent.headers?.['content-encoding'], vary])
  })
}

test('their twins are compressed', async (t) => {
  for (const headers of [
    { 'content-type': 'Application/JSON; charset=utf-8' },
    { 'content-type': 'application/vnd.api+json' },
    { 'content-type': 'image/svg+xml' },
    { 'cache-control': 'not-no-transform' },
    { 'content-encoding': 'identity' },
  ]) {
    t.like(await reply(t, {}, { headers }), { encoding: 'gzip', text: String(TEXT) })
  }
  t.like(await reply(t, {}, { status: 404 }), { status: 404, encoding: 'gzip' })
})

test('HEAD, 204, 205 and 304 have no encoding, even with no threshold', async (t) => {
  const head = await reply(t, { threshold: 0 }, {}, { method: 'HEAD', ...accepting('gzip') })
  t.deepEqual([head.encoding, head.headers.vary, head.raw.length], [undefined, 'Accept-Encoding', 0])
  for (const status of [204, 205, 304]) {
    const { encoding, raw, headers } = await reply(t, { threshold: 0 }, { status, body: '' })
    t.deepEqual([encoding, raw.length, headers.vary], [undefined, 0, 'Accept-Encoding'])
  }
  t.like(await reply(t, { threshold: 0 }, { body: '' }), { encoding: 'gzip', text: '' })
})

test('Vary keeps what it had', async (t) => {
  for (const [vary, expected] of [
    ['Origin', 'Origin, Accept-Encoding'],
    [['Origin', 'Cookie'], 'Origin,Cookie, Accept-Encoding'],
    ['accept-encoding', 'accept-encoding'],
    ['*', '*'],
  ]) {
    t.is((await reply(t, {}, { headers: { vary } })).headers.vary, expected)
  }
})

test('a compressed reply has its own length, a weak ETag and no offer of ranges', async (t) => {
  for (const etag of ['"1"', 'W/"1"']) {
    const sent = { headers: { etag, 'accept-ranges': 'bytes', 'content-length': TEXT.length } }
    const { headers, raw } = await reply(t, {}, sent)
    t.like(headers, { etag: 'W/"1"', 'content-length': String(raw.length) })
    t.false('accept-ranges' in headers || 'transfer-encoding' in headers)
  }
})

test('a 304 has the ETag that the client holds', async (t) => {
  const sent = { status: 304, body: '', headers: { etag: '"1"', 'content-type': undefined } }
  const holding = async (etag) => (await reply(t, {}, sent, accepting('gzip', { 'if-none-match': etag }))).headers
  t.like(await holding('"0", W/"1"'), { etag: 'W/"1"', vary: 'Accept-Encoding' })
  t.is((await holding('"1"')).etag, '"1"')
})

test('`threshold` is a number or a size, and counts bytes', async (t) => {
  for (const [threshold, size] of [
    [undefined, 1024],
    [null, 1024],
    [100, 100],
    ['100', 100],
    ['2kb', 2048],
    ['1.5 KB', 1536],
  ]) {
    t.is((await reply(t, { threshold }, { body: 'é'.repeat(size / 2) })).encoding, 'gzip')
    t.is((await reply(t, { threshold }, { body: 'e'.repeat(size - 1) })).encoding, undefined)
  }
  t.is((await reply(t, { threshold: Infinity })).encoding, undefined)
})

test('`filter` is asked once, when the headers are set, and can build on the default', async (t) => {
  const seen = []
  const filter = (request, response) => {
    seen.push(response.getHeader('content-type'))
    return !request.headers['x-plain'] && compression.filter(request, response)
  }
  t.is((await reply(t, { filter })).encoding, 'gzip')
  t.is((await reply(t, { filter }, {}, accepting('gzip', { 'x-plain': 1 }))).encoding, undefined)
  t.deepEqual(seen, ['text/plain', 'text/plain'])
  t.is((await reply(t, { filter: () => true }, { headers: { 'content-type': 'image/png' } })).encoding, 'gzip')
})

withZstd('each level reaches its codec', async (t) => {
  const { BROTLI_PARAM_QUALITY: quality } = zlib.constants
  const size = async (options, accepted) => (await reply(t, options, {}, accepting(accepted))).raw.length
  for (const [accepted, fast, small] of [
    ['gzip', { level: 1 }, { level: 9 }],
    ['deflate', { level: { gzip: 0 } }, { level: { gzip: -1 } }],
    ['br', { level: { br: 0 } }, { level: { br: 9 } }],
    ['br', { brotli: { params: { [quality]: 0 } } }, { brotli: { params: { [quality]: 9 } } }],
    ['zstd', { level: { zstd: -5 } }, { level: { zstd: 12 } }],
  ]) {
    t.true((await size(fast, accepted)) > (await size(small, accepted)), accepted)
  }
  t.is(await size({ level: 0 }, 'br'), await size({}, 'br'))
})

test("zlib's and brotli's windows are obeyed, and their other options do no harm", async (t) => {
  const { raw } = await reply(t, { windowBits: 10 }, {}, accepting('deflate'))
  sameBytes(t, zlib.inflateSync(raw, { windowBits: 10 }), TEXT)
  const brotli = { params: { [zlib.constants.BROTLI_PARAM_LGWIN]: 20 } }
  // The first four bits of a brotli stream are a one, and the window's log2 less 17.
  t.is((await reply(t, { brotli }, {}, accepting('br'))).raw[0] & 15, ((20 - 17) << 1) | 1)
  const quiet = `import { compression } from 'rwchain/http'
    process.on('warning', ({ message }) => console.log(message))
    compression({ chunkSize: 1024, memLevel: 9, strategy: 1, windowBits: 8, level: -1, brotli: {} })`
  t.is(inChild(quiet), '')
})

withZstd('no zstd level has a window over 8 MiB', async (t) => {
  // The test's decoder refuses a larger window, as browsers do.
  const body = Buffer.alloc(9 << 20, noise(999))
  for (const zstd of [19, 22]) {
    sameBytes(t, (await reply(t, { level: { zstd } }, { body }, accepting('zstd'))).body, body)
    const streamed = new Response(new Blob([TEXT]).stream(), { headers: { 'content-type': 'text/event-stream' } })
    const result = await compressResponse(new Request('http://a/', accepting('zstd')), streamed, { level: { zstd } })
    sameBytes(t, DECODERS.zstd(Buffer.from(await result.arrayBuffer())), TEXT)
  }
})

test('wrong options are refused when the middleware is made', (t) => {
  for (const [options, message] of [
    [{ encodings: ['lz4'] }, /`encodings` must be a list of zstd/],
    [{ encodings: 'gzip' }, /`encodings` must be a list/],
    [{ level: 10 }, /`level` must be/],
    [{ level: { br: 12 } }, /`level` must be/],
    [{ level: { brotli: 1 } }, /use `br`/],
    [{ threshold: 'large' }, /`threshold` must be/],
    [{ threshold: -1 }, /`threshold` must be/],
    [{ treshold: 0 }, /use `threshold`/],
    [{ filter: /json/ }, /`filter` must be a function/],
    [{ dictionary: TEXT }, /use `dictionaries`/],
    [{ dictionaries: TEXT }, /`dictionaries` must be a list/],
    [{ dictionaries: [TEXT], encodings: ['gzip'] }, /`dictionaries` needs/],
    [6, /must be an object/],
  ]) {
    t.throws(() => compression(options), { code: 'ERR_INVALID_ARG', message })
  }
})
