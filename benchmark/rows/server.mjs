// An HTTP server on loopback that compresses each reply, while a large archive is packed beside it.
import assert from 'node:assert'
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

import { MiB, require, writing } from './common.mjs'
import { recordsOf } from './records.mjs'

const SECONDS = 3
const CONNECTIONS = 32
const MILLISECONDS = { us: 1e-3, ms: 1, s: 1e3 }

/** `prepare` returns how to compress a reply, and how to pack the tree until a signal fires. */
const server = (name, needs, prepare, packs) => ({
  name,
  needs,
  async load({ input, output }) {
    const { compress, pack } = await prepare(input, output)
    const body = Buffer.from(JSON.stringify(recordsOf(input, 16_384)))
    const http = createServer(async (_, response) =>
      response.setHeader('content-encoding', 'gzip').end(await compress(body)),
    )
    await once(http.listen(0, '127.0.0.1'), 'listening')
    const url = `http://127.0.0.1:${http.address().port}/`
    assert.strictEqual(await (await fetch(url)).text(), body.toString())

    return async () => {
      const stop = new AbortController()
      const packing = (async () => {
        while (packs) await pack(stop.signal)
      })().catch((error) => assert(stop.signal.aborted, error))
      const { stdout } = await promisify(execFile)('wrk', [
        '-t1',
        `-c${CONNECTIONS}`,
        `-d${SECONDS}s`,
        '--latency',
        url,
      ])
      stop.abort()
      await packing
      http.close().closeAllConnections()
      assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
      const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(stdout)
      return {
        measured: {
          seconds: 1 / /Requests\/sec:\s+([\d.]+)/.exec(stdout)[1],
          p99Ms: p99 * MILLISECONDS[unit],
          cpu: null,
        },
      }
    }
  },
})

function withRwchain(input, output) {
  const { chain, file } = require('../..')
  const codec = chain().gzip()
  return { compress: (body) => codec.encode(body), pack: (signal) => file(output).gzip().tar().pack(input, { signal }) }
}

async function withZlib(input, output) {
  const { packTar } = await import('modern-tar/fs')
  const pack = (signal) => pipeline(packTar(input), zlib.createGzip({ chunkSize: MiB }), writing(output), { signal })
  return { compress: promisify(zlib.gzip), pack }
}

export const serverRows = [false, true].map((packs) => ({
  id: packs ? 'http-packing' : 'http-alone',
  title: `HTTP, 16 KB gzip replies${packs ? ', beside a pack' : ''}`,
  needs: ['wrk'],
  input: 'tree',
  target: { peer: 'node:zlib' },
  contenders: [server('rwchain', [], withRwchain, packs), server('node:zlib', ['npm:modern-tar'], withZlib, packs)],
}))
