// `compressResponse`, on Fetch's own classes.
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'

import test from 'ava'
import { compression, compressResponse } from 'rwchain/http'

import { accepting, DECODERS, LIVE_DECODERS, serve } from '../support/http.mjs'
import { chunksOf, noise, prose, sameBytes, testWith } from '../support/index.mjs'
import { readExactly, settled, until } from '../support/waiting.mjs'

const TEXT = prose(20_000)

const request = (accepted = 'gzip', more = {}) => new Request('http://a/', { ...accepting(accepted), ...more })
const text = (body, headers, status) =>
  new Response(body, { status, headers: { 'content-type': 'text/plain', ...headers } })
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer())

/** A body that takes its chunks from `chunks` only as it is read. */
function bodyOf(chunks, onCancel = () => {}) {
  const pull = async (controller) => {
    const { done, value } = await chunks.next()
    if (done) controller.close()
    else controller.enqueue(value)
  }
  return new ReadableStream({ pull, cancel: onCancel }, { highWaterMark: 0 })
}

async function* slowly(chunks) {
  for (const chunk of chunks) yield (await sleep(1), chunk)
}

testWith('zstd')('a whole body gets its length, and a stream none, in each encoding', async (t) => {
  const large = prose(3 << 20)
  for (const [encoding, decode] of Object.entries(DECODERS)) {
    for (const [body, expected, isWhole] of [
      [String(TEXT), TEXT, true],
      [large, large, true],
      [bodyOf(chunksOf(TEXT, 7000)), TEXT, true],
      [bodyOf(chunksOf(large, 70_000)), large, false],
      [bodyOf(slowly(chunksOf(TEXT, 7000))), TEXT, false],
    ]) {
      const result = await compressResponse(request(encoding), text(body, { 'content-length': expected.length }))
      const raw = await bytesOf(result)
      t.is(result.headers.get('content-encoding'), encoding)
      t.is(result.headers.get('content-length'), isWhole ? String(raw.length) : null)
      sameBytes(t, decode(raw), expected)
    }
  }
})

test('the status and the headers are kept, and the given reply loses those that changed', async (t) => {
  const headers = [
    ...Object.entries({ 'content-type': 'text/plain', etag: '"1"', vary: 'Origin' }),
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ]
  const given = new Response(TEXT, { status: 404, statusText: 'Gone away', headers })
  const result = await compressResponse(request(), given)
  t.deepEqual([result.status, result.statusText, result.headers.getSetCookie()], [404, 'Gone away', ['a=1', 'b=2']])
  t.like(Object.fromEntries(result.headers), { etag: 'W/"1"', vary: 'Origin, Accept-Encoding' })
  t.deepEqual([...given.headers.keys()], ['content-type', 'set-cookie', 'set-cookie'])
})

test('what must not be compressed is not', async (t) => {
  for (const [asked, given, expected, vary = 'Accept-Encoding', options = undefined] of [
    [request('identity'), text(TEXT), TEXT],
    [request('gzip', { method: 'HEAD' }), text(null), ''],
    [request(), text('small'), 'small'],
    [request(), text(bodyOf(slowly(['small'])), { 'content-length': 5 }), undefined],
    [request(), text(TEXT), TEXT, undefined, { threshold: '1mb' }],
    [request(), text(null), ''],
    [request(), text(null, {}, 204), ''],
    [request(), text(null, {}, 304), ''],
    [request(), text(TEXT, {}, 206), TEXT],
    [request(), text(TEXT, { 'cache-control': 'no-transform' }), TEXT, null],
    [request(), text(TEXT, { 'content-type': 'image/png' }), TEXT, null],
    [request(), text(TEXT), TEXT, null, { filter: () => false }],
    [request(), Response.redirect('http://a/'), '', null],
    [request(), Response.error(), '', null, { filter: () => true }],
  ]) {
    const result = await compressResponse(asked, given, options)
    t.deepEqual(
      [result.status, result.headers.get('content-encoding'), result.headers.get('vary')],
      [given.status, null, vary],
    )
    if (expected !== undefined) t.is(await result.text(), String(expected))
  }
})

test("a reply from fetch is compressed, and `compression.filter` reads Fetch's headers", async (t) => {
  const url = await serve(t, (_, response) => response.setHeader('content-type', 'text/plain').end(TEXT))
  const result = await compressResponse(request(), await fetch(url), { filter: compression.filter })
  sameBytes(t, DECODERS.gzip(await bytesOf(result)), TEXT)
})

test('the head and each event come without a wait for the next', async (t) => {
  for (const type of ['text/event-stream', 'text/html']) {
    let controller
    const body = new ReadableStream({ start: (given) => void (controller = given) })
    const result = await compressResponse(request('br'), text(body, { 'content-type': type }))
    const chunks = Readable.fromWeb(result.body).pipe(LIVE_DECODERS.br())[Symbol.asyncIterator]()
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      controller.enqueue(Buffer.from(event))
      t.is(String(await readExactly(chunks, event.length)), event)
    }
    controller.close()
    t.true((await chunks.next()).done)
  }
})

test('an endless body is read no faster than the result, and is cancelled with it', async (t) => {
  for (const reads of [0, 3]) {
    let [given, reason] = [0, undefined]
    const chunk = noise(1 << 16)
    const endless = { next: () => ({ value: ((given += chunk.length), chunk) }) }
    const reader = (await compressResponse(request(), text(bodyOf(endless, (why) => (reason = why))))).body.getReader()
    for (let read = 0; read < reads; read++) await reader.read()
    t.true((await settled(() => given)) < 4 << 20)
    await reader.cancel('left')
    await until(() => reason === 'left')
  }
})

test('a source may reuse its buffer', async (t) => {
  const expected = noise(2 << 20)
  for (const size of [999, 100_000]) {
    const reused = Buffer.alloc(size)
    function* chunks() {
      for (const chunk of chunksOf(expected, size)) yield reused.subarray(0, chunk.copy(reused))
    }
    sameBytes(t, DECODERS.gzip(await bytesOf(await compressResponse(request(), text(bodyOf(chunks()))))), expected)
  }
})

test('several reads may wait at once', async (t) => {
  const reader = (await compressResponse(request(), text(bodyOf(chunksOf(noise(4 << 20), 99_999))))).body.getReader()
  for (const { value } of await Promise.all([reader.read(), reader.read(), reader.read()])) t.true(value.length > 0)
  await reader.cancel()
})

test('a body that fails, is short of its length or is not bytes never looks whole', async (t) => {
  const failure = new Error('failed')
  function* failing() {
    yield TEXT
    throw failure
  }
  for (const pace of [(chunks) => chunks, slowly]) {
    const read = async (chunks, headers) =>
      bytesOf(await compressResponse(request(), text(bodyOf(pace(chunks)), headers)))
    await t.throwsAsync(read(failing()), { is: failure })
    await t.throwsAsync(read([TEXT].values(), { 'content-length': 99_999 }), { code: 'ERR_TRUNCATED' })
    await t.throwsAsync(read([TEXT, 5].values()), { code: 'ERR_INVALID_ARG' })
  }
})

test('wrong arguments reject', async (t) => {
  const used = text(TEXT)
  await used.text()
  await t.throwsAsync(compressResponse(request(), used), { code: 'ERR_UNSUPPORTED', message: /already read/ })
  await t.throwsAsync(compressResponse(request(), 'text'), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(compressResponse(request(), text(TEXT), { levels: 1 }), { message: /use `level`/ })
})

test('the reply to a request of Next.js is left alone, since Next.js drops Content-Encoding', async (t) => {
  class NextRequest extends Request {
    get nextUrl() {
      return new URL(this.url)
    }
  }
  const reply = text(TEXT)
  t.is(await compressResponse(new NextRequest('http://a/', accepting('gzip')), reply), reply)
  sameBytes(t, await bytesOf(reply), TEXT)
})
