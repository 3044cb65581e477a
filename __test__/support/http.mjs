// Servers on loopback, clients that leave a reply as it came, and decoders that are not ours.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { Duplex } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

import { tool } from './index.mjs'

/** Has `server` listen until the test ends, and gives its URL. */
export async function listen(t, server) {
  const sockets = new Set()
  server.on('connection', (socket) => sockets.add(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return `http://127.0.0.1:${server.address().port}`
}

/** Both give `{ status, headers, stream }` once the head has come, and `leave`, which drops the request. */
export const PROTOCOLS = {
  'HTTP/1': {
    serve: (t, handler) => listen(t, http.createServer(handler)),
    async open(url, { method, headers, body, staysOpen, agent = false } = {}) {
      const request = http.request(url, { method: method ?? (body ? 'POST' : 'GET'), headers, agent })
      request[staysOpen ? 'write' : 'end'](body)
      const [stream] = await once(request, 'response')
      request.on('error', () => {})
      const { statusCode: status, statusMessage: message } = stream
      return { status, message, headers: stream.headers, stream, leave: () => request.destroy() }
    },
  },
  'HTTP/2': {
    serve: (t, handler) => listen(t, http2.createServer(handler)),
    async open(url, { method, headers, body, staysOpen } = {}) {
      const session = http2.connect(url).on('error', () => {})
      const head = { ':path': new URL(url).pathname, ':method': method ?? (body ? 'POST' : 'GET'), ...headers }
      const stream = session.request(head, { endStream: !body })
      if (body) stream[staysOpen ? 'write' : 'end'](body)
      const [got] = await once(stream, 'response')
      return { status: got[':status'], headers: got, stream, leave: () => session.destroy() }
    },
  },
}

export const { serve, open } = PROTOCOLS['HTTP/1']

export const DECODERS = {
  gzip: zlib.gunzipSync,
  deflate: zlib.inflateSync,
  br: zlib.brotliDecompressSync,
  zstd: (input) => tool('zstd', ['-d', '--memory=8MB'], { input }),
}

export const ENCODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: (input) => zlib.brotliCompressSync(input, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } }),
  zstd: (input) => tool('zstd', [], { input }),
}

/** The tool `zstd` reads ahead and buffers its output, so a live stream goes through the library, by way of Python. */
const PYTHON_UNZSTD = `
import os, pyzstd
decoder = pyzstd.ZstdDecompressor()
while data := os.read(0, 65536): os.write(1, decoder.decompress(data))`

/** Decoders that give each event as it comes. */
export const LIVE_DECODERS = {
  gzip: () => zlib.createGunzip(),
  deflate: () => zlib.createInflate(),
  br: () => zlib.createBrotliDecompress(),
  zstd(t) {
    const child = spawn('python3', ['-c', PYTHON_UNZSTD], { stdio: ['pipe', 'pipe', 'inherit'] })
    t.teardown(() => child.kill())
    return Duplex.from({ writable: child.stdin, readable: child.stdout }).on('error', () => {})
  },
}

/** A whole reply: `raw` as it came, and `body` decoded if its encoding is one of `DECODERS`. */
export async function ask(url, options, protocol = PROTOCOLS['HTTP/1']) {
  const reply = await protocol.open(url, options)
  const raw = await buffer(reply.stream)
  if (!options?.agent) reply.leave()
  const encoding = reply.headers['content-encoding']
  const body = raw.length > 0 && DECODERS[encoding] ? DECODERS[encoding](raw) : raw
  return { ...reply, raw, body, text: String(body), encoding }
}

export const accepting = (encodings, headers) => ({ headers: { 'accept-encoding': encodings, ...headers } })

/** Gives curl's stdout. */
export async function curl(...args) {
  const options = { encoding: 'buffer', maxBuffer: 2 ** 28 }
  return (await promisify(execFile)('curl', ['--silent', '--show-error', '--noproxy', '*', ...args], options)).stdout
}
