// The methods of a reply behind the middleware, in both of Node's protocols.
import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import http from 'node:http'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import zlib from 'node:zlib'

import test from 'ava'
import original from 'compression'
import { file, stream } from 'rwchain'
import { compression } from 'rwchain/http'

import { testWithPython } from '../support/ciphers.mjs'
import { accepting, ask, listen, LIVE_DECODERS, open, PROTOCOLS, serve } from '../support/http.mjs'
import { chunksOf, noise, prose, sameBytes, scratch, testWith } from '../support/index.mjs'
import { readExactly, settled, until } from '../support/waiting.mjs'

const BYTES = prose(20_000)
const TEXT = String(BYTES)
const PLAIN = { 'content-type': 'text/plain' }
const GZIP = accepting('gzip')

/** A server whose handler runs behind the middleware. `handled` has what the handler gives or throws. */
async function behind(t, protocol, handler, options) {
  const middleware = compression(options)
  let settle
  const handled = new Promise((resolve) => (settle = resolve))
  const url = await protocol.serve(t, (request, response) =>
    middleware(request, response, () => {
      response.setHeader('content-type', 'text/plain')
      settle((async () => handler(response, request))())
    }),
  )
  return { url, handled }
}

for (const [name, protocol] of Object.entries(PROTOCOLS)) {
  async function exchange(t, handler, request = GZIP, options = undefined) {
    const { url, handled } = await behind(t, protocol, handler, options)
    const [reply, result] = await Promise.all([ask(url, request, protocol), handled])
    return { ...reply, result }
  }

  test(`${name}: every form of writeHead keeps its headers, and a whole body gets its length`, async (t) => {
    const object = { 'X-A': '1', 'set-cookie': ['a=1', 'b=2'], 'Content-Length': BYTES.length }
    const pairs = [
      ['X-A', '1'],
      ['set-cookie', 'a=1'],
      ['Set-Cookie', 'b=2'],
      ['Content-Length', BYTES.length],
    ]
    const reasons = name === 'HTTP/1' ? [[], [undefined], ['Made']] : [[], [undefined]]
    for (const headers of [object, pairs, pairs.flat()]) {
      for (const reason of reasons) {
        const reply = await exchange(t, (response) => {
          response.setHeader('set-cookie', 'old=1')
          response.writeHead(201, ...reason, headers).end(BYTES)
        })
        t.like(reply, { status: 201, encoding: 'gzip', text: TEXT })
        t.like(reply.headers, { 'x-a': '1', 'content-length': String(reply.raw.length) })
        t.deepEqual(reply.headers['set-cookie'], ['a=1', 'b=2'])
        if (name === 'HTTP/1') t.is(reply.message, reason[0] ?? 'Created')
      }
    }
  })

  test(`${name}: headers given to writeHead count for the choice`, async (t) => {
    for (const headers of [{ 'content-type': 'image/png' }, ['cache-control', 'no-transform']]) {
      t.like(await exchange(t, (response) => response.writeHead(200, headers).end(BYTES)), {
        encoding: undefined,
        text: TEXT,
      })
    }
    const small = await exchange(t, (response) => response.writeHead(200).end('small'))
    t.deepEqual([small.encoding, small.text, small.headers['content-length']], [undefined, 'small', '5'])
  })

  test(`${name}: every form of write and end is sent, and each callback is called once`, async (t) => {
    const view = new Uint8Array(BYTES.buffer, BYTES.byteOffset, BYTES.length)
    const chunks = [[TEXT], [BYTES], [view], [BYTES.toString('hex'), 'hex'], [BYTES, 'utf8'], [TEXT, undefined]]
    for (const request of [GZIP, accepting('identity')]) {
      for (const chunk of chunks) {
        for (const methods of [['end'], ['write', 'end']]) {
          const { text, result, encoding } = await exchange(
            t,
            async (response) => {
              const calls = []
              for (const method of methods) response[method](...chunk, (error) => calls.push(error ?? method))
              await once(response, 'close')
              return calls
            },
            request,
          )
          t.deepEqual([text, result], [TEXT.repeat(methods.length), methods])
          t.is(encoding, request === GZIP ? 'gzip' : undefined)
        }
      }
    }
    for (const last of [[], [null], [''], [undefined, 'utf8']]) {
      const ending = (response) => new Promise((resolve) => (response.write(TEXT), response.end(...last, resolve)))
      t.like(await exchange(t, ending), { encoding: 'gzip', text: TEXT })
    }
  })

  test(`${name}: a reply counts as sent and as ended at once`, async (t) => {
    for (const start of [() => {}, (response) => response.writeHead(200), (response) => response.write('')]) {
      const { text, status } = await exchange(t, (response) => {
        t.deepEqual([response.headersSent, response.writableEnded], [false, false])
        start(response)
        t.is(response.end(BYTES), response)
        t.deepEqual([response.headersSent, response.writableEnded], [true, true])
        t.regex(t.throws(() => response.writeHead(500)).code, /HEADERS_SENT$/)
        t.regex(t.throws(() => response.setHeader('late', 1)).code, /HEADERS_SENT$/)
        response.statusCode = 500
        if (name === 'HTTP/1') response.statusMessage = 'a\nb'
      })
      t.deepEqual([status, text], [200, TEXT])
    }
  })

  test(`${name}: a write after the end is refused, and harms neither the reply nor the server`, async (t) => {
    for (const start of [() => {}, (response) => response.write('')]) {
      const { text, result } = await exchange(t, (response) => {
        start(response)
        response.end(BYTES)
        t.false(response.write('late'))
        response.end()
        response.flush()
        const calls = [
          (done) => response.write('late', done),
          (done) => response.end('late', done),
          (done) => response.end(done),
        ]
        return Promise.all(calls.map((call) => new Promise((resolve) => call((error) => resolve(error?.code)))))
      })
      t.deepEqual([text, result], [TEXT, ['ERR_STREAM_WRITE_AFTER_END', 'ERR_STREAM_WRITE_AFTER_END', undefined]])
    }
  })

  test(`${name}: so is one after a body that turned out too small to compress`, async (t) => {
    const { text } = await exchange(t, (response) => {
      response.writeHead(200).end('small')
      t.false(response.write('late'))
      response.end('late')
    })
    t.is(text, 'small')
  })

  test(`${name}: end() uncorks`, async (t) => {
    const chunk = noise(1 << 20)
    const { body } = await exchange(t, (response) => {
      response.cork()
      response.write(chunk)
      response.end(chunk)
    })
    sameBytes(t, body, Buffer.concat([chunk, chunk]))
  })

  test(`${name}: earlier middleware may put off the end, add to a plain body, or wait for 'drain' itself`, async (t) => {
    const middleware = compression()
    const replyBehind = async (earlier, send) => {
      const url = await protocol.serve(t, (request, response) => {
        earlier(response, response.write.bind(response), response.end.bind(response))
        middleware(request, response, () => send(response.setHeader('content-type', 'text/plain') ?? response))
      })
      return (await ask(url, GZIP, protocol)).body
    }
    const putsOff = (response, _, end) => (response.end = (chunk) => setTimeout(end, 5, chunk))
    for (const body of [BYTES, Buffer.from('small')]) {
      sameBytes(t, await replyBehind(putsOff, (response) => response.writeHead(200).end(body)), body)
    }
    const adds = (response, _, end) => (response.end = (chunk) => end(`${chunk} and more`))
    t.is(String(await replyBehind(adds, (response) => response.end('small'))), 'small and more')
    const waits = (response, write, end) => {
      let [isFull, isEnding] = [false, false]
      const onDrain = () => ((isFull = false), isEnding && end())
      response.write = (chunk) => write(chunk) || ((isFull = true), response.once('drain', onDrain), false)
      response.end = () => (isFull ? (isEnding = true) : end())
    }
    const large = noise(8 << 20)
    sameBytes(t, await replyBehind(waits, (response) => (response.write(large), response.end())), large)
  })

  test(`${name}: a wrong call throws to the handler, which can still reply`, async (t) => {
    const { status, text } = await exchange(t, (response) => {
      t.throws(() => response.end(5), { code: 'ERR_INVALID_ARG_TYPE' })
      t.throws(() => response.writeHead(200, ['name']), { code: 'ERR_INVALID_ARG' })
      t.regex(t.throws(() => response.writeHead(1000)).code, /STATUS/)
      if (name === 'HTTP/1') t.throws(() => response.writeHead(200, 'a\nb'), { code: 'ERR_INVALID_CHAR' })
      response.writeHead(500, ...(name === 'HTTP/1' ? ['Failed'] : []))
      t.throws(() => response.write(5), { code: 'ERR_INVALID_ARG_TYPE' })
      response.end(BYTES)
    })
    t.deepEqual([status, text], [500, TEXT])
  })

  test(`${name}: a buffer may be reused once its callback is called`, async (t) => {
    const expected = noise(1 << 20)
    for (const size of [999, 300_000]) {
      const { body } = await exchange(t, async (response) => {
        const reused = Buffer.alloc(size)
        for (const chunk of chunksOf(expected, size)) {
          await new Promise((resolve) => response.write(reused.subarray(0, chunk.copy(reused)), resolve))
        }
        response.end()
      })
      sameBytes(t, body, expected)
    }
  })

  test(`${name}: a head that is flushed arrives with no body`, async (t) => {
    const starts = [
      (response) => response.flushHeaders(),
      (response) => response.write(''),
      (response) => response.writeHead(200).flush(),
    ]
    if (name === 'HTTP/2') starts.push((response) => response.writeHead(200))
    for (const start of starts) {
      const { url, handled } = await behind(t, protocol, (response) => (start(response), response))
      const reply = await protocol.open(url, GZIP)
      t.is(reply.headers['content-encoding'], 'gzip')
      ;(await handled).end('small')
      t.is(String(zlib.gunzipSync(await buffer(reply.stream))), 'small')
    }
  })

  for (const encoding of Object.keys(LIVE_DECODERS)) {
    const testIt = encoding === 'zstd' ? testWithPython('import pyzstd', "Python's pyzstd") : test
    testIt(`${name}: each write arrives before the next in ${encoding}, flushed or not`, async (t) => {
      for (const type of ['text/event-stream', 'text/html']) {
        const start = (response) => (response.writeHead(200, { 'content-type': type }).flushHeaders(), response)
        const { url, handled } = await behind(t, protocol, start)
        const reply = await protocol.open(url, accepting(encoding))
        const chunks = reply.stream.pipe(LIVE_DECODERS[encoding](t))[Symbol.asyncIterator]()
        const response = await handled
        for (const [place, event] of [prose(80), prose(100_000), noise(70_000), prose(80), prose(9)].entries()) {
          response.write(event)
          if (place % 2) response.flush()
          sameBytes(t, await readExactly(chunks, event.length), event)
        }
        response.end()
        t.true((await chunks.next()).done)
      }
    })
  }

  test(`${name}: a client that does not read stops the handler, which goes on at 'drain'`, async (t) => {
    const chunk = noise(1 << 20)
    const total = 48
    let written = 0
    const { url, handled } = await behind(
      t,
      protocol,
      async (response) => {
        for (; written < total; written++) {
          if (response.write(chunk)) continue
          t.true(response.writableNeedDrain)
          await once(response, 'drain')
          t.false(response.writableNeedDrain)
          t.is(response.listenerCount('drain'), 0)
        }
        response.end()
      },
      { level: 1 },
    )
    const reply = await protocol.open(url, GZIP)
    // The system's socket buffers take a few megabytes.
    t.true((await settled(() => written)) < 20)
    t.is(zlib.gunzipSync(await buffer(reply.stream)).length, total << 20)
    await handled
  })

  testWith('zstd')(`${name}: pipe, pipeline and a chain all write a large body`, async (t) => {
    const body = Buffer.concat([noise(2 << 20), prose(3 << 20)])
    const path = `${scratch(t)}/body`
    await file(path).write(body)
    const ways = {
      gzip: (response) => void Readable.from(chunksOf(body, 5000)).pipe(response),
      br: (response) => pipeline(chunksOf(body, 70_000), response),
      zstd: (response) => file(path).copyTo(stream(response)),
      deflate: (response) => void response.end(body),
    }
    for (const [encoding, send] of Object.entries(ways)) {
      const reply = await exchange(t, send, accepting(encoding))
      t.is(reply.encoding, encoding)
      sameBytes(t, reply.body, body)
    }
  })

  test(`${name}: a body that fails, or is short of its length, never looks whole`, async (t) => {
    const endings = [(response) => response.destroy(new Error('failed')), (response) => response.end()]
    for (const ending of endings) {
      const start = (response) => (response.writeHead(200, { 'content-length': 99_999 }).write(BYTES), response)
      const { url, handled } = await behind(t, protocol, start)
      const reply = await protocol.open(url, GZIP)
      ending(await handled)
      await t.throwsAsync(buffer(reply.stream))
    }
  })

  test(`${name}: when the client leaves, the handler's source is released and earlier middleware sees the end`, async (t) => {
    const source = Readable.from(
      (function* () {
        for (;;) yield noise(1 << 16)
      })(),
    )
    const { url, handled } = await behind(t, protocol, (response) => pipeline(source, response).catch(() => {}))
    ;(await protocol.open(url, GZIP)).leave()
    await handled
    await until(() => source.destroyed)

    const middleware = compression()
    for (const leavesFirst of [true, false]) {
      let ends = 0
      const other = await protocol.serve(t, (request, response) => {
        const { end } = response
        response.end = (...rest) => (ends++, end.apply(response, rest))
        middleware(request, response, async () => {
          response.writeHead(200, PLAIN).write(noise(16 << 20))
          if (leavesFirst) await once(response, 'close')
          response.end()
        })
      })
      ;(await protocol.open(other, GZIP)).leave()
      await until(() => ends > 0)
      t.is(await settled(() => ends), 1)
    }
  })
}

const HTTP1 = PROTOCOLS['HTTP/1']

test('a whole body that comes long after writeHead still gets its length', async (t) => {
  const { url } = await behind(
    t,
    HTTP1,
    async (response) => (response.writeHead(200), await sleep(20), response.end(BYTES)),
  )
  const { headers, raw, text } = await ask(url, GZIP)
  t.deepEqual([headers['content-length'], text], [String(raw.length), TEXT])
})

test('a whole body that is short of its length is sent as Node would', async (t) => {
  const { url } = await behind(t, HTTP1, (response) => response.setHeader('content-length', 99_999).end(BYTES))
  const reply = await open(url, GZIP)
  t.deepEqual([reply.headers['content-encoding'], reply.headers['content-length']], [undefined, '99999'])
  await t.throwsAsync(buffer(reply.stream))
})

test('trailers are sent after a whole body', async (t) => {
  const { url } = await behind(t, HTTP1, (response) => {
    response.writeHead(200).addTrailers({ 'x-count': '1' })
    response.end(BYTES)
  })
  const { stream: reply, text, encoding } = await ask(url, GZIP)
  t.deepEqual([encoding, text, reply.trailers['x-count']], ['gzip', TEXT, '1'])
})

test('the callback of end() is called if the client leaves', async (t) => {
  const { url, handled } = await behind(
    t,
    HTTP1,
    (response) => new Promise((resolve) => (response.write(noise(32 << 20)), response.end(resolve))),
  )
  ;(await open(url, GZIP)).leave()
  t.is(await handled, undefined)
})

test('one connection carries many replies of each kind', async (t) => {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
  const ports = new Set()
  const { url } = await behind(t, HTTP1, (response, request) => {
    ports.add(request.socket.remotePort)
    if (request.url === '/streamed') response.write('')
    response.end(BYTES)
  })
  const paths = ['/whole', '/streamed', '/whole', '/streamed']
  for (const reply of await Promise.all(paths.map((path) => ask(url + path, { ...GZIP, agent }))))
    t.is(reply.text, TEXT)
  t.is(ports.size, 1)
})

test('a server that closes still sends the reply that is being compressed', async (t) => {
  const [middleware, body] = [compression(), prose(4 << 20)]
  const server = http.createServer((request, response) =>
    middleware(request, response, () => {
      response.writeHead(200, PLAIN).end(body)
      server.close()
    }),
  )
  sameBytes(t, (await ask(await listen(t, server), GZIP)).body, body)
})

test('a reply is compressed once behind two middlewares, in either order', async (t) => {
  for (const [outer, inner] of [
    [compression(), compression()],
    [compression(), original()],
    [original(), compression()],
  ]) {
    for (const send of [(response) => response.end(BYTES), (response) => Readable.from([BYTES]).pipe(response)]) {
      const url = await serve(t, (request, response) =>
        outer(request, response, () =>
          inner(request, response, () => send(response.setHeader('content-type', 'text/plain'))),
        ),
      )
      t.like(await ask(url, GZIP), { encoding: 'gzip', text: TEXT })
    }
  }
})

test("earlier middleware is called in the handler's context, and its failure only breaks that reply", async (t) => {
  const [storage, middleware, seen] = [new AsyncLocalStorage(), compression(), []]
  const url = await serve(t, (request, response) => {
    const { end } = response
    response.end = (...rest) => {
      seen.push([storage.getStore(), response.writableEnded])
      if (request.url === '/fails') throw new Error('failed')
      return end.apply(response, rest)
    }
    middleware(request, response, () => storage.run(request.url, () => response.writeHead(200, PLAIN).end(BYTES)))
  })
  await t.throwsAsync(ask(`${url}/fails`, GZIP), { code: 'ECONNRESET' })
  t.is((await ask(`${url}/works`, GZIP)).text, TEXT)
  t.deepEqual(seen, [
    ['/fails', false],
    ['/works', false],
  ])
})
