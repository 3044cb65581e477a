// Downloads and uploads through real servers on the loopback address.
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'

import test from 'ava'
import express from 'express'
import fastify from 'fastify'
import { chain, generateAgeIdentity } from 'rwchain'
import { statusOf } from 'rwchain/http'

import { contentsOf, digestsOf, regular, tarOf, testOnLinux } from '../support/disk.mjs'
import { scratch, testOnUnix, testWith, tool } from '../support/index.mjs'
import { until } from '../support/waiting.mjs'
import { sh } from '../support/zip.mjs'
import { closed, drain, huge, openIn, site } from './folders.mjs'

const testWithTools = process.platform === 'win32' ? testOnUnix : testWith('tar', 'bsdtar', 'unzip', 'age')
const ignore = () => {}
const sameTree = (t, actual, expected) => t.deepEqual(digestsOf(contentsOf(actual)), digestsOf(contentsOf(expected)))

async function listen(t, handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1')
  t.teardown(() => server.close().closeAllConnections())
  await once(server, 'listening')
  return `http://127.0.0.1:${server.address().port}/`
}

/** Each serves a prepared archive with its length, and gives its URL. */
const SERVERS = {
  'node:http': (t, { size, packer }) =>
    listen(t, (_, response) => pipeline(packer(), response.setHeader('content-length', size)).catch(ignore)),
  'Express and pipe()': (t, { size, packer }) => {
    const send = (_, response) =>
      packer()
        .on('error', () => response.destroy())
        .pipe(response.set('content-length', size))
    return listen(t, express().get('/', send))
  },
  Fastify(t, { size, packer }) {
    const app = fastify({ forceCloseConnections: true })
    t.teardown(() => app.close())
    app.get('/', (_, reply) => reply.header('content-length', size).send(packer()))
    return app.listen({ host: '127.0.0.1', port: 0 })
  },
  'a Response': (t, { size, webPacker }) =>
    listen(t, (_, response) => {
      const { body, headers } = new Response(webPacker(), { headers: { 'content-length': size } })
      pipeline(Readable.fromWeb(body), response.writeHead(200, Object.fromEntries(headers))).catch(ignore)
    }),
}

const get = async (url) => (await once(http.get(url, { agent: false }), 'response'))[0]

for (const [name, serve] of Object.entries(SERVERS)) {
  testWithTools(`other programs read what ${name} serves`, async (t) => {
    const [dir, { identity, recipient }] = [site(t), generateAgeIdentity()]
    const readers = [
      [chain().tar(), 'tar -xf ../download'],
      [chain().zip({ method: 'store' }), 'unzip -q ../download'],
      [chain().zip({ method: 'store', password: 'secret' }), 'bsdtar --passphrase secret -xf ../download'],
      [
        chain()
          .age({ recipients: [recipient], armor: true })
          .tar(),
        'age -d -i ../key ../download | tar -x',
      ],
    ]
    for (const [codec, command] of readers) {
      const [root, prepared] = [scratch(t), await codec.prepare(dir)]
      const response = await get(await serve(t, prepared))
      fs.writeFileSync(join(root, 'download'), await buffer(response))
      fs.writeFileSync(join(root, 'key'), identity)
      t.is(Number(response.headers['content-length']), fs.statSync(join(root, 'download')).size)
      sh(`mkdir out; cd out; ${command}`, root)
      sameTree(t, join(root, 'out'), dir)
    }
  })

  testOnLinux(`clients that leave ${name} leave no descriptor open`, async (t) => {
    const dir = huge(t)
    const url = await serve(t, await chain().tar().prepare(dir))
    const responses = await Promise.all(Array.from({ length: 8 }, () => get(url)))
    t.true(openIn(dir) >= responses.length)
    for (const response of responses) response.destroy()
    await until(() => openIn(dir) === 0)
  })

  test(`a client of ${name} cannot take a failed archive for whole`, async (t) => {
    const dir = site(t)
    const prepared = await chain()
      .sha256({ expect: '0'.repeat(64) })
      .tar()
      .prepare(dir)
    const { length, error } = await drain(await get(await serve(t, prepared)))
    t.deepEqual([length < prepared.size, error?.code], [true, 'ECONNRESET'])
  })
}

test('a client that closes at the last byte is a success for the server', async (t) => {
  const [prepared, outcomes] = [
    await chain()
      .tar()
      .prepare(site(t), { paths: ['assets/medium'] }),
    [],
  ]
  const url = await listen(t, (_, response) => {
    const packer = prepared.packer()
    outcomes.push(pipeline(packer, response.setHeader('content-length', prepared.size)).then(() => packer.result))
  })
  for (let round = 0; round < 30; round++) await buffer(await get(url))
  t.deepEqual(new Set((await Promise.all(outcomes)).map(({ storedBytes }) => storedBytes)), new Set([prepared.size]))
})

testWithTools('an upload from GNU tar is extracted, and a bad one gets its reply', async (t) => {
  const [dir, out] = [site(t), scratch(t)]
  const url = await listen(t, (request, response) => {
    request.pipe(chain().auto().tar().extractor(out)).result.then(
      () => response.end('stored'),
      ({ code }) => response.writeHead(400).end(code),
    )
  })
  const upload = async (body) => (await fetch(url, { method: 'POST', body })).text()
  const stored = tool('tar', ['-cz', '-C', dir, '.'])
  t.is(await upload(stored.subarray(0, 5000)), 'ERR_TRUNCATED')
  t.is(await upload(stored), 'stored')
  sameTree(t, out, dir)
})

const JOINS = { 'pipe()': (source, target) => source.pipe(target), pipeline: (...pair) => pipeline(pair).catch(ignore) }

/** Gives the request and the response of an HTTP/2 client that has sent `body` and left. */
async function abandonedExchange(t, body) {
  const server = http2.createServer().listen(0, '127.0.0.1')
  t.teardown(() => server.close())
  await once(server, 'listening')
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`)
  client.request({ ':method': 'POST' }).on('error', ignore).write(body)
  const [request, response] = await once(server, 'request')
  await once(request, 'readable')
  client.destroy()
  await closed(response)
  return [request, response]
}

for (const [name, connect] of Object.entries(JOINS)) {
  test(`under ${name}, a client that sends all of a bad upload before it reads gets its reply`, async (t) => {
    const url = await listen(t, (request, response) => {
      const extractor = chain().tar().extractor(scratch(t))
      connect(request, extractor)
      extractor.result.catch((error) => response.writeHead(statusOf(error)).end())
    })
    const [socket, body] = [net.connect(new URL(url).port, '127.0.0.1'), Buffer.alloc(32 << 20, 'x')]
    for (let round = 0; round < 2; round++) {
      socket.pause().write(`POST / HTTP/1.1\r\nhost: localhost\r\ncontent-length: ${body.length}\r\n\r\n`)
      await new Promise((resolve) => socket.write(body, resolve))
      t.regex(String((await once(socket.resume(), 'data'))[0]), /^HTTP\/1.1 400 /)
    }
    socket.destroy()
  })

  test(`under ${name}, an HTTP/2 client that has left already fails a packer and an extractor`, async (t) => {
    const [request, response] = await abandonedExchange(t, tarOf(regular('a', 'first')).subarray(0, 1024))
    const [packer, extractor] = [chain().tar().packer(huge(t)), chain().tar().extractor(scratch(t))]
    connect(request, extractor)
    await t.throwsAsync(extractor.result, { code: 'ERR_STREAM_PREMATURE_CLOSE' })
    connect(packer, response)
    await t.throwsAsync(packer.result, { code: 'ERR_STREAM_PREMATURE_CLOSE' })
  })
}
