// Real Express, Connect, Fastify and Hono servers, with `fetch` and curl as their clients.
import fs from 'node:fs'
import http from 'node:http'
import { join } from 'node:path'
import { Readable } from 'node:stream'

import { createAdaptorServer } from '@hono/node-server'
import test from 'ava'
import connect from 'connect'
import express from 'express'
import session from 'express-session'
import Fastify from 'fastify'
import { Hono } from 'hono'
import { compression, compressResponse, requestBody, statusOf } from 'rwchain/http'

import { accepting, ask, curl, ENCODERS, listen, serve } from '../support/http.mjs'
import { chunksOf, inChild, prose, sameBytes, scratch, testWith } from '../support/index.mjs'

const TEXT = prose(600_000)
const RECORDS = Array.from({ length: 500 }, (_, id) => ({ id, name: `record ${id}` }))
const EVENT = 'data: 1\n\n'

const streamed = () => Readable.from(chunksOf(TEXT, 9999))
const upload = (request) =>
  requestBody(request, { maxBytes: 1e6 })
    .read()
    .then(
      (bytes) => [200, String(bytes.length)],
      (error) => [statusOf(error), error.code],
    )

function onNode(request, response) {
  const start = (type, status = 200) => response.writeHead(status, { 'content-type': type })
  if (request.url === '/json') start('application/json').end(JSON.stringify(RECORDS))
  else if (request.url === '/stream') streamed().pipe(start('text/plain'))
  else if (request.url === '/events') start('text/event-stream').write(EVENT)
  else upload(request).then(([status, text]) => start('text/plain', status).end(text))
}

/** Each has /json, /stream, /events and /upload. */
const SERVERS = {
  Express: () =>
    http.createServer(
      express()
        .use(compression())
        .get('/json', (_, response) => response.json(RECORDS))
        .use(onNode),
    ),
  Connect: () => http.createServer(connect().use(compression()).use(onNode)),
  async Fastify() {
    const middleware = compression()
    const app = Fastify().addHook('onRequest', (request, reply, done) => middleware(request.raw, reply.raw, done))
    app.removeAllContentTypeParsers()
    app.addContentTypeParser('*', (_request, _payload, done) => done(null))
    // Fastify sends a second reply after an async handler, unless the first counts as sent.
    app.get('/json', async (_, reply) => void reply.send(RECORDS))
    app.get('/stream', (_, reply) => reply.type('text/plain').send(streamed()))
    app.get('/events', (request, reply) => onNode(request.raw, reply.hijack().raw))
    app.post('/upload', (request, reply) => upload(request.raw).then(([status, text]) => reply.code(status).send(text)))
    return (await app.ready()).server
  },
  Hono() {
    const events = () => new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from(EVENT)) })
    const app = new Hono()
      .use(async (context, next) => {
        await next()
        context.res = await compressResponse(context.req.raw, context.res)
      })
      .get('/json', (context) =>
        context.json(RECORDS, 200, { 'content-length': String(JSON.stringify(RECORDS).length) }),
      )
      .get('/stream', (context) => context.body(Readable.toWeb(streamed()), 200, { 'content-type': 'text/plain' }))
      .get('/events', (context) => context.body(events(), 200, { 'content-type': 'text/event-stream' }))
      .post('/upload', (context) => upload(context.req.raw).then(([status, text]) => context.text(text, status)))
    return createAdaptorServer(app)
  },
}

for (const [name, createServer] of Object.entries(SERVERS)) {
  testWith('curl')(`${name} replies to curl in each encoding`, async (t) => {
    const url = await listen(t, await createServer())
    for (const encoding of Object.keys(ENCODERS)) {
      for (const [path, expected] of Object.entries({ json: Buffer.from(JSON.stringify(RECORDS)), stream: TEXT })) {
        const output = await curl('--compressed', '--include', '-H', `accept-encoding: ${encoding}`, `${url}/${path}`)
        const border = output.indexOf('\r\n\r\n')
        const head = String(output.subarray(0, border))
        t.regex(head, new RegExp(`^content-encoding: ${encoding}`, 'im'))
        if (path === 'json') t.regex(head, /^content-length: \d{3,4}\b/im)
        sameBytes(t, output.subarray(border + 4), expected)
      }
    }
  })

  test(`${name} replies to fetch, and holds no event back`, async (t) => {
    const url = await listen(t, await createServer())
    const [json, events] = await Promise.all([fetch(`${url}/json`), fetch(`${url}/events`)])
    for (const { headers } of [json, events]) t.regex(headers.get('content-encoding'), /^(gzip|br|zstd)$/)
    t.deepEqual(await json.json(), RECORDS)
    const reader = events.body.getReader()
    t.is(String(Buffer.from((await reader.read()).value)), EVENT)
    await reader.cancel()
  })

  testWith('curl')(`${name} takes uploads from fetch and curl, and answers the bad ones`, async (t) => {
    const url = `${await listen(t, await createServer())}/upload`
    const path = join(scratch(t), 'body')
    for (const [encoding, body, expected] of [
      ['br', ENCODERS.br(TEXT), `${TEXT.length} 200`],
      ['gzip', ENCODERS.gzip(Buffer.alloc(5e7)), 'ERR_LIMIT 413'],
      ['gzip', TEXT, 'ERR_CORRUPT 400'],
      ['other', TEXT, 'ERR_UNSUPPORTED 415'],
    ]) {
      const reply = await fetch(url, { method: 'POST', body, headers: { 'content-encoding': encoding } })
      t.is(`${await reply.text()} ${reply.status}`, expected)
      fs.writeFileSync(path, body)
      t.is(
        String(
          await curl('--data-binary', `@${path}`, '-H', `content-encoding: ${encoding}`, '-w', ' %{http_code}', url),
        ),
        expected,
      )
    }
  })
}

test("Express's static files are compressed, revalidated and served in ranges", async (t) => {
  const root = scratch(t)
  fs.writeFileSync(join(root, 'a.txt'), TEXT)
  const app = express().set('etag', 'strong').use(compression()).use(express.static(root))
  const url = await serve(
    t,
    app.get('/strong', (_, response) => response.type('txt').send(TEXT)),
  )
  for (const path of ['a.txt', 'strong']) {
    const { encoding, body, headers } = await ask(`${url}/${path}`, accepting('gzip'))
    t.is(encoding, 'gzip')
    sameBytes(t, body, TEXT)
    t.regex(headers.etag, /^W\/"/)
    const again = await ask(`${url}/${path}`, accepting('gzip', { 'if-none-match': headers.etag }))
    t.deepEqual([again.status, again.headers.etag], [304, headers.etag])
  }
  const part = await ask(`${url}/a.txt`, accepting('gzip', { range: 'bytes=10-9999' }))
  sameBytes(t, part.raw, TEXT.subarray(10, 10_000))
})

test('express-session, which also takes over the end of a reply, works before it and after it', async (t) => {
  const sessions = () => session({ secret: 'secret', resave: false, saveUninitialized: false })
  for (const order of [
    [sessions(), compression()],
    [compression(), sessions()],
  ]) {
    const app = express().use(order)
    app.use((request, response, next) => ((request.session.visits = 1), response.type('txt'), next()))
    app
      .get('/send', (_, response) => response.send(TEXT))
      .get('/head', (_, response) => response.writeHead(200).end(TEXT))
    const url = await serve(t, app)
    for (const path of ['send', 'head']) {
      const { encoding, body, headers } = await ask(`${url}/${path}`, accepting('gzip'))
      t.deepEqual([encoding, headers['set-cookie']?.length], ['gzip', 1])
      sameBytes(t, body, TEXT)
    }
  }
})

test('importing rwchain alone loads no HTTP code, and both entry points share their classes', (t) => {
  const report = inChild(`
    import { createRequire } from 'node:module'
    const require = createRequire(process.cwd() + '/')
    const loaded = () => [
      Object.keys(require.cache).some((path) => /http|node_modules/.test(path.slice(process.cwd().length))),
      process.moduleLoadList.includes('NativeModule http'),
    ]
    const { ChainError } = require('rwchain')
    const before = loaded()
    const imported = await import('rwchain/http')
    let error
    try { imported.requestBody() } catch (thrown) { error = thrown }
    console.log(JSON.stringify([before, loaded(), error instanceof ChainError, imported.statusOf === require('rwchain/http').statusOf, Object.keys(imported)]))`)
  t.deepEqual(JSON.parse(report), [
    [false, false],
    [true, true],
    true,
    true,
    ['compressResponse', 'compression', 'requestBody', 'statusOf'],
  ])
})
