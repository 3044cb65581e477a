// `requestBody` and `statusOf`.
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import net from 'node:net'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import zlib from 'node:zlib'

import test from 'ava'
import { chain, ChainError, file, generateKey, memory, stream } from 'rwchain'
import { requestBody, statusOf } from 'rwchain/http'
import { z } from 'zod'

import { ask, ENCODERS, PROTOCOLS, serve } from '../support/http.mjs'
import { inChild, noise, prose, sameBytes, scratch, testOnLinux, testWith, tool } from '../support/index.mjs'

const TEXT = prose(300_000)
const LIMIT = { maxBytes: 1e6 }
const withZstd = testWith('zstd')

const echo =
  (read = (body) => body.read()) =>
  (request, response) =>
    read(requestBody(request, LIMIT)).then(
      (bytes) => response.end(bytes),
      (error) => response.writeHead(statusOf(error)).end(error.code),
    )

const encoded = (encoding, body) => ({ body, headers: { 'content-encoding': encoding } })
const fetchRequest = (encoding, body) => new Request('http://a/', { method: 'POST', ...encoded(encoding, body) })
const failure = (promise) =>
  promise.then(
    () => 'no failure',
    (error) => `${statusOf(error)} ${error.code}`,
  )

/** Each gives a function that uploads a body, and gives what was read of it, or the status and the code. */
const UPLOADERS = {
  ...Object.fromEntries(
    Object.entries(PROTOCOLS).map(([name, protocol]) => [
      name,
      async (t) => {
        const url = await protocol.serve(t, echo())
        return async (encoding, body) => {
          const { status, raw } = await ask(url, encoded(encoding, body), protocol)
          return status === 200 ? raw : `${status} ${raw}`
        }
      },
    ]),
  ),
  Fetch: () => (encoding, body) =>
    requestBody(fetchRequest(encoding, body), LIMIT)
      .read()
      .catch((error) => `${statusOf(error)} ${error.code}`),
}

for (const [name, uploader] of Object.entries(UPLOADERS)) {
  withZstd(`${name}: each encoding is read, in any case, stacked, and deflate in both forms`, async (t) => {
    const upload = await uploader(t)
    const { gzip, deflate, br, zstd } = ENCODERS
    for (const [encoding, body] of [
      ...Object.entries(ENCODERS).map(([each, encode]) => [each.toUpperCase(), encode(TEXT)]),
      ['', TEXT],
      ['Identity', TEXT],
      ['x-gzip', gzip(TEXT)],
      ['gzip', Buffer.concat([gzip(TEXT.subarray(0, 9)), gzip(TEXT.subarray(9))])],
      ['deflate', zlib.deflateRawSync(TEXT)],
      ['deflate', zlib.deflateRawSync(TEXT, { level: 0 })],
      ['deflate', zlib.deflateSync(TEXT, { windowBits: 9 })],
      ['gzip,br', br(gzip(TEXT))],
      [' zstd ,\tidentity,, Deflate, br, gzip', gzip(br(deflate(zstd(TEXT))))],
    ]) {
      sameBytes(t, await upload(encoding.trim(), body), TEXT, encoding)
    }
  })

  withZstd(`${name}: \`maxBytes\` is exact, and each fault has its status`, async (t) => {
    const upload = await uploader(t)
    for (const [encoding, encode] of Object.entries({ ...ENCODERS, identity: (bytes) => bytes })) {
      const most = noise(LIMIT.maxBytes)
      sameBytes(t, await upload(encoding, encode(most)), most, encoding)
      t.is(await upload(encoding, encode(Buffer.alloc(LIMIT.maxBytes + 1))), '413 ERR_LIMIT', encoding)
      if (encoding === 'identity') continue
      const good = encode(TEXT)
      t.is(await upload(encoding, good.subarray(0, -1)), '400 ERR_TRUNCATED', encoding)
      t.is(await upload(encoding, good.subarray(0, 1)), '400 ERR_TRUNCATED', encoding)
      t.regex(await upload(encoding, Buffer.concat([good, Buffer.from('more')])), /^400/, encoding)
      t.regex(await upload(encoding, Buffer.alloc(999, 0xff)), /^400/, encoding)
    }
    const fiveTimes = [1, 2, 3, 4, 5].reduce((bytes) => zlib.gzipSync(bytes), TEXT)
    t.is(await upload('gzip, gzip, gzip, gzip, gzip', fiveTimes), '415 ERR_UNSUPPORTED')
    for (const encoding of ['compress', 'dcz', 'gzip;q=1', 'gzip, other', 'constructor']) {
      t.is(await upload(encoding, zlib.gzipSync(TEXT)), '415 ERR_UNSUPPORTED', encoding)
    }
    t.is(await upload('zstd', tool('zstd', ['--long=27'], { input: TEXT })), '413 ERR_LIMIT')
  })
}

test('members that decode to nothing are bounded too, at each layer', async (t) => {
  const empties = Buffer.alloc(20e6, zlib.gzipSync(''))
  t.is(await failure(requestBody(fetchRequest('gzip', empties), LIMIT).read()), '413 ERR_LIMIT')
  t.is(await failure(requestBody(fetchRequest('gzip, gzip', zlib.gzipSync(empties)), LIMIT).read()), '413 ERR_LIMIT')
})

test('the limit holds for every sink, for later stages and inside archives', async (t) => {
  const root = scratch(t)
  fs.mkdirSync(join(root, 'in'))
  fs.writeFileSync(join(root, 'in/zeros'), Buffer.alloc(2e6))
  const packed = async (sink) => (
    await sink(file(join(root, 'packed'))).pack(join(root, 'in')),
    fs.readFileSync(join(root, 'packed'))
  )
  const [tgz, zip] = [await packed((to) => to.gzip().tar()), await packed((to) => to.zip())]
  const out = join(root, 'out')
  for (const [encoding, bytes, read] of [
    ['gzip', tgz, (body) => body.read({ maxBytes: Infinity })],
    ['gzip', tgz, (body) => buffer(body.reader())],
    ['gzip', tgz, (body) => body.text().load()],
    ['gzip', tgz, (body) => body.copyTo(file(join(root, 'copy')))],
    ['gzip', tgz, (body) => body.tar().list()],
    ['', tgz, (body) => body.auto().tar().list()],
    ['', zip, (body) => body.zip().extract(out)],
    ['', zip, (body) => body.archive({ limits: { maxEntries: 9 } }).extract(out)],
  ]) {
    t.is(await failure(read(requestBody(fetchRequest(encoding, bytes), LIMIT))), '413 ERR_LIMIT', String(read))
    t.is(await failure(read(requestBody(fetchRequest(encoding, bytes)))), 'no failure', String(read))
  }
  await requestBody(fetchRequest('', zip), LIMIT)
    .zip({ limits: { maxBytes: 2e6 } })
    .extract(out)
})

test('the default limit is 100 MiB', async (t) => {
  const body = (size) => requestBody(fetchRequest('br', chain().brotli({ level: 1 }).encodeSync(Buffer.alloc(size))))
  t.is((await body(100 << 20).read()).length, 100 << 20)
  t.is(await failure(body((100 << 20) + 1).read()), '413 ERR_LIMIT')
})

testOnLinux('bombs of a terabyte are refused in little memory', (t) => {
  const report = inChild(`
    import fs from 'node:fs'
    import { chain } from 'rwchain'
    import { requestBody } from 'rwchain/http'
import { z } from 'zod'
    const peak = () => /VmHWM:\\s*(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1] / 1024
    const times = (count, bytes) => Buffer.alloc(count * bytes.length, bytes)
    const bombs = ['gzip', 'zstd'].map((name) => {
      const encode = (bytes) => chain()[name]().encodeSync(bytes)
      return [name + ',' + name, times(1000, encode(times(1000, encode(Buffer.alloc(1 << 20)))))]
    })
    const before = peak()
    for (const [encoding, body] of bombs) {
      const request = new Request('http://a/', { method: 'POST', body, headers: { 'content-encoding': encoding } })
      await requestBody(request, { maxBytes: 1e6 }).read().catch(({ code }) => console.log(code))
    }
    console.log(peak() - before < 64)`)
  t.is(report, 'ERR_LIMIT\nERR_LIMIT\ntrue\n')
})

test('a client that sends all before it reads gets its status, and can use the connection again', async (t) => {
  const large = noise(24 << 20)
  for (const read of [(body) => body.read(), (body) => buffer(body.reader())]) {
    const { port } = new URL(await serve(t, echo(read)))
    for (const [encoding, status] of [
      ['identity', 413],
      ['gzip', 400],
      ['other', 415],
    ]) {
      for (const isChunked of [false, true]) {
        const socket = net.connect(port, '127.0.0.1').pause()
        const [length, start, end] = isChunked
          ? ['transfer-encoding: chunked', `${large.length.toString(16)}\r\n`, '\r\n0\r\n\r\n']
          : [`content-length: ${large.length}`, '', '']
        socket.write(`POST / HTTP/1.1\r\nhost: a\r\ncontent-encoding: ${encoding}\r\n${length}\r\n\r\n${start}`)
        socket.write(large)
        await new Promise((resolve) =>
          socket.write(`${end}GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n`, resolve),
        )
        t.deepEqual(String(await buffer(socket)).match(/HTTP\/1.1 \d+/g), [`HTTP/1.1 ${status}`, 'HTTP/1.1 200'])
      }
    }
  }
})

test('a fault is answered while the client is still sending', async (t) => {
  const url = await serve(t, echo())
  for (const [headers, start, status] of [
    [{ 'content-length': 2e6 }, 'x', 413],
    [{ 'content-encoding': 'gzip' }, zlib.gzipSync(Buffer.alloc(5e7)), 413],
    [{ 'content-encoding': 'gzip' }, TEXT, 400],
  ]) {
    const request = http.request(url, { method: 'POST', headers }).on('error', () => {})
    request.write(start)
    t.is((await once(request, 'response'))[0].statusCode, status)
  }
})

for (const [name, protocol] of Object.entries(PROTOCOLS)) {
  test(`${name}: a client that leaves halfway fails the read, with a 400`, async (t) => {
    let settle
    const outcome = new Promise((resolve) => (settle = resolve))
    const url = await protocol.serve(t, (request, response) => {
      settle(failure(requestBody(request).read()))
      response.flushHeaders()
    })
    ;(await protocol.open(url, { body: TEXT, staysOpen: true })).leave()
    t.regex(await outcome, /^400 /)
  })
}

test('HTTP/2: a request that was reset before its first read is not taken for an empty one', async (t) => {
  const protocol = PROTOCOLS['HTTP/2']
  for (const source of [requestBody, stream]) {
    let settle
    const outcome = new Promise((resolve) => (settle = resolve))
    const url = await protocol.serve(t, (request, response) => {
      settle(once(response, 'close').then(() => failure(source(request).read())))
      response.flushHeaders()
    })
    ;(await protocol.open(url, { body: TEXT, staysOpen: true })).leave()
    t.regex(await outcome, / ERR_/)
  }
})

test('a Fetch body that ends early, short of its length or after an abort, is an error', async (t) => {
  const read = (more) =>
    failure(requestBody(new Request('http://a/', { method: 'POST', body: 'text', ...more })).read())
  t.is(await read({ headers: { 'content-length': 5 } }), '400 ERR_TRUNCATED')
  t.is(await read({ signal: AbortSignal.abort() }), '400 ERR_TRUNCATED')
  t.is(await read({ headers: { 'content-length': 4 }, signal: AbortSignal.abort() }), 'no failure')
})

test('a request that was set to give text is refused', async (t) => {
  const url = await serve(t, (request, response) => echo()(request.setEncoding('utf8'), response))
  t.like(await ask(url, { body: noise(9) }), { status: 500, text: 'ERR_UNSUPPORTED' })
})

test("statusOf blames the client for its data, and never for the server's own", async (t) => {
  const root = scratch(t)
  const sent = (bytes) => requestBody(fetchRequest('', bytes))
  const own = (bytes) => (fs.writeFileSync(join(root, 'own'), bytes), file(join(root, 'own')))
  const written = async (sink, path) => {
    const writer = sink(file(join(root, 'written'))).writer()
    await writer.append({ path }, 'text')
    await writer.finish()
    return fs.readFileSync(join(root, 'written'))
  }
  const unknownMethod = await written((to) => to.zip({ method: 'store' }), 'a')
  for (const [signature, place] of [
    ['PK\x03\x04', 8],
    ['PK\x01\x02', 10],
  ])
    unknownMethod[unknownMethod.indexOf(signature) + place] = 98
  for (const [bytes, read, expected] of [
    ['{', (body) => body.json().load(), /^400/],
    ['{}', (body) => body.json({ validate: z.string() }).load(), /^400 ERR_SCHEMA/],
    ['text', (body) => body.gzip().read(), /^400 ERR_CORRUPT/],
    ['text', (body) => body.sha256({ expect: '0'.repeat(64) }).read(), /^400 ERR_CHECKSUM/],
    [chain().aead(generateKey()).encodeSync('text'), (body) => body.aead(generateKey()).read(), /^400 ERR_AUTH/],
    [
      await written((to) => to.tar(), '../out'),
      (body) => body.tar().extract(join(root, 'in')),
      /^400 ERR_UNSAFE_ENTRY/,
    ],
    [unknownMethod, (body) => body.zip().extract(join(root, 'in')), /^415 ERR_UNSUPPORTED/],
  ]) {
    t.regex(await failure(read(sent(bytes))), expected)
    t.regex(await failure(read(memory(bytes))), expected)
    t.regex(await failure(read(own(bytes))), /^500/)
  }
  const twice = sent('text')
  await twice.read()
  t.is(await failure(twice.read()), '500 ERR_UNSUPPORTED')
  t.is(await failure(sent('text').copyTo(file(join(root, 'no/folder')))), '500 ENOENT')
  t.is(statusOf(t.throws(() => own('text').gzip().readSync())), 500)
  const others = [
    undefined,
    null,
    'text',
    new Error(),
    Object.assign(new Error(), { code: 'ECONNRESET' }),
    new ChainError('ERR_INTERNAL', ''),
  ]
  for (const other of others) t.is(statusOf(other), 500)
})

test('wrong arguments throw at once', (t) => {
  const request = fetchRequest('', 'text')
  t.throws(() => requestBody('text'), { code: 'ERR_INVALID_ARG' })
  t.throws(() => requestBody(request, { maxBytes: '1mb' }), { code: 'ERR_INVALID_ARG' })
  t.throws(() => requestBody(request, { limit: 9 }), { message: /use `maxBytes`/ })
})
