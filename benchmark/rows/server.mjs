// HTTP servers on loopback behind our middleware and behind the package `compression`.
import assert from 'node:assert'
import { execFile, fork } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

import { MiB, require, writing } from './common.mjs'
import { recordsOf } from './records.mjs'

const SECONDS = 3
const CONNECTIONS = 64
const MILLISECONDS = { us: 1e-3, ms: 1, s: 1e3 }
const EVENT_STREAMS = 10_000
const EVENTS = 20
const BROWSER = 'gzip, deflate, br, zstd'

/** Each has its middleware, and a way to pack the tree until a signal fires. */
const SERVERS = {
  rwchain: {
    needs: [],
    middleware: () => require('../../dist/http.js').compression(),
    pack: (input, output, signal) => require('../..').file(output).gzip().tar().pack(input, { signal }),
  },
  compression: {
    needs: ['npm:compression', 'npm:modern-tar'],
    middleware: () => require('compression')(),
    async pack(input, output, signal) {
      const { packTar } = await import('modern-tar/fs')
      return pipeline(packTar(input), zlib.createGzip({ chunkSize: MiB }), writing(output), { signal })
    },
  },
}

const contenders = (load) =>
  Object.entries(SERVERS).map(([name, server]) => ({
    name,
    needs: server.needs,
    load: (paths) => load(server, paths),
  }))

async function listen(handler) {
  const http = createServer(handler)
  await once(http.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening')
  return [http, `http://127.0.0.1:${http.address().port}/`]
}

const onNode = (middleware, body) => (request, response) =>
  middleware(request, response, () => response.setHeader('content-type', 'application/json').end(body))

/** Without an ETag, whose hash would cost both contenders the same. */
const onExpress = (middleware, body) =>
  require('express')()
    .disable('etag')
    .use(middleware)
    .get('/', (_, response) => response.type('json').send(body))

/** Gives the size of the compressed reply, once curl has decoded it. */
async function checkReply(url, accepted, body) {
  const options = ['--silent', '--compressed', '-H', `accept-encoding: ${accepted}`, '-w', '%{stderr}%{size_download}']
  const { stdout, stderr } = await promisify(execFile)('curl', [...options, url])
  assert.strictEqual(stdout, body.toString())
  assert(Number(stderr) < body.length / 2)
  return Number(stderr)
}

async function runWrk(url, accepted, seconds) {
  const options = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--latency', '-H', `accept-encoding: ${accepted}`]
  const { stdout } = await promisify(execFile)('wrk', [...options, url])
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(stdout)
  return { seconds: 1 / /Requests\/sec:\s+([\d.]+)/.exec(stdout)[1], p99Ms: p99 * MILLISECONDS[unit] }
}

const repliesRow = (id, title, { accepted, ratio, packs = false, framework = onNode, needs = [] }) => ({
  id,
  title: `HTTP, 16 KB JSON replies: ${title}`,
  needs: ['wrk', 'curl', ...needs],
  input: 'tree',
  target: { peer: 'compression', ratio },
  contenders: contenders(async (server, { input, output }) => {
    const body = Buffer.from(JSON.stringify(recordsOf(input, 16_384)))
    const [http, url] = await listen(framework(server.middleware(), body))
    const size = await checkReply(url, accepted, body)
    // The first second would mostly measure the JIT compiler.
    await runWrk(url, accepted, 1)
    return async () => {
      const stop = new AbortController()
      const packing = (async () => {
        while (packs) await server.pack(input, output, stop.signal)
      })().catch((error) => assert(stop.signal.aborted, error))
      const measured = await runWrk(url, accepted, SECONDS)
      stop.abort()
      await packing
      http.close().closeAllConnections()
      return { measured: { ...measured, size, cpu: null } }
    }
  }),
})

/** Sends each of many clients, which run in another process, one event after another. */
async function sendEvents(server, accepted) {
  const middleware = server.middleware()
  const responses = []
  const [http, url] = await listen((request, response) =>
    middleware(request, response, () => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders()
      responses.push(response)
    }),
  )
  const clients = fork(new URL('../harness/event-clients.mjs', import.meta.url), [url, accepted, EVENT_STREAMS])
  clients.on('exit', (code) => assert(!code, 'the clients failed'))
  await once(clients, 'message')
  return async () => {
    for (let id = 0; id < EVENTS; id++) {
      const event = `${`data: ${JSON.stringify({ id, kind: 'tick', at: Date.now() })}`.padEnd(78)}\n\n`
      clients.send(event)
      await once(clients, 'message')
      const received = once(clients, 'message')
      for (const response of responses) {
        response.write(event)
        response.flush()
      }
      await received
    }
    clients.disconnect()
    http.close().closeAllConnections()
    // The loop over all the replies is the handler's own.
    return { measured: { loopMs: null } }
  }
}

const eventsRow = (id, title, accepted, ratio) => ({
  id,
  title: `10,000 open event streams, ${title}: memory`,
  target: { peer: 'compression', ratio, field: 'rss' },
  contenders: contenders((server) => sendEvents(server, accepted)),
})

export const serverRows = [
  repliesRow('http-gzip', 'gzip 6', { accepted: 'gzip', ratio: 2.5 }),
  repliesRow('http-brotli', 'brotli 4', { accepted: 'br', ratio: 2 }),
  repliesRow('http-browser', 'to a browser, zstd against brotli', { accepted: BROWSER, ratio: 3.5 }),
  repliesRow('http-express', 'the same, in Express', {
    accepted: BROWSER,
    framework: onExpress,
    needs: ['npm:express'],
  }),
  repliesRow('http-packing', 'gzip 6, beside a pack', { accepted: 'gzip', packs: true }),
  eventsRow('http-events', 'gzip', 'gzip', 2),
  eventsRow('http-events-browser', 'zstd against brotli', BROWSER),
]
