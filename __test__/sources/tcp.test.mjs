import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import tls from 'node:tls'
import zlib from 'node:zlib'

import test from 'ava'
import { ChainError, stream, tcp } from 'rwchain'

import { noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'
import { readExactly } from '../support/waiting.mjs'

const host = '127.0.0.1'
const data = prose(2 << 20)

async function listen(t, server) {
  await once(server.listen(0, host), 'listening')
  t.teardown(() => server.close())
  return { host, port: server.address().port }
}

test('each read connects anew', async (t) => {
  const source = tcp(
    await listen(
      t,
      net.createServer((socket) => socket.end(zlib.gzipSync(data))),
    ),
  ).gzip()
  for (const bytes of await Promise.all([source.read(), source.read()])) sameBytes(t, bytes, data)
})

test('a write sends everything, then the end', async (t) => {
  const server = net.createServer()
  const received = once(server, 'connection').then(([socket]) => buffer(socket))
  await tcp(await listen(t, server))
    .gzip()
    .write(data)
  sameBytes(t, zlib.gunzipSync(await received), data)
})

test('requests and replies cross one connection compressed, each decoded before the stream ends', async (t) => {
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    const replies = zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH })
    replies.pipe(socket)
    const requests = socket.pipe(zlib.createGunzip())
    requests.on('data', (request) => replies.write(request.toString().toUpperCase())).on('end', () => replies.end())
  })
  const link = (await tcp(await listen(t, server)).connect()).gzip()
  const writer = link.writer()
  const replies = link.reader()[Symbol.asyncIterator]()
  for (const request of ['first request', 'second request']) {
    writer.write(request)
    await writer.flush()
    t.is((await readExactly(replies, request.length)).toString(), request.toUpperCase())
  }
  writer.end()
  t.true((await replies.next()).done)
  await link.close()
  t.true(link.socket.destroyed)
})

test('a connection can be written after its input has ended', async (t) => {
  const server = net.createServer({ allowHalfOpen: true })
  const reply = once(server, 'connection').then(([socket]) => buffer(socket.end('question')))
  const link = await tcp(await listen(t, server)).connect()
  t.is((await link.read()).toString(), 'question')
  await link.write('answer')
  t.is((await reply).toString(), 'answer')
})

test('the peer sees a failed write as a reset, not as an end', async (t) => {
  const server = net.createServer()
  const connection = once(server, 'connection')
  const input = async function* () {
    yield noise(100_000)
    await received
    throw new Error('broken')
  }
  const received = connection.then(async ([socket]) => {
    await readExactly(socket.iterator({ destroyOnReturn: false }), 100_000)
  })
  const reset = connection.then(([socket]) => once(socket, 'error'))
  await t.throwsAsync(stream(input()).copyTo(tcp(await listen(t, server))), { message: 'broken' })
  t.is((await reset)[0].code, 'ECONNRESET')
})

test("a refused connection keeps Node's code", async (t) => {
  const server = net.createServer()
  const closed = tcp(await listen(t, server))
  await once(server.close(), 'close')
  for (const attempt of [
    () => closed.read(),
    () => closed.write('x'),
    () => closed.write(''),
    () => closed.connect(),
  ]) {
    await t.throwsAsync(attempt, { instanceOf: ChainError, code: 'ECONNREFUSED' })
  }
  t.throws(() => tcp({ host, port: 0 }), { code: 'ERR_INVALID_ARG' })
})

test('an abort closes the socket of a silent peer', async (t) => {
  const server = net.createServer()
  const controller = new AbortController()
  const reading = tcp(await listen(t, server)).read({ signal: controller.signal })
  const [socket] = await once(server, 'connection')
  const closed = once(socket.resume(), 'close')
  controller.abort(new Error('enough'))
  await t.throwsAsync(reading, { is: controller.signal.reason })
  await closed
})

testWith('openssl')('TLS works with a trusted certificate, and refuses another', async (t) => {
  const [keyPath, certPath] = ['key', 'cert'].map((name) => join(scratch(t), name))
  const subject = ['-subj', '/CN=test', '-addext', `subjectAltName=IP:${host}`]
  tool('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', ...subject, '-keyout', keyPath, '-out', certPath])
  const [key, cert] = [keyPath, certPath].map((path) => readFileSync(path))
  const echo = tls.createServer({ key, cert, allowHalfOpen: true }, (socket) =>
    socket.on('error', () => {}).pipe(socket),
  )
  const address = await listen(t, echo)

  const link = await tcp({ ...address, tls: { ca: cert } })
    .zstd()
    .connect()
  const [echoed] = await Promise.all([link.read(), link.write(data)])
  sameBytes(t, echoed, data)
  await t.throwsAsync(tcp({ ...address, tls: true }).connect(), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' })
  await t.throwsAsync(tcp({ ...address, tls: true }).write('secret'), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' })
})
