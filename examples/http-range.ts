// Reads one file out of a compressed, encrypted archive on an HTTP server, by range requests.
// Usage: npx tsx examples/http-range.ts
import assert from 'node:assert'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'

import { type Chain, generateAgeIdentity, memory, ranged } from 'rwchain'

/** A chain on a URL whose server honours `Range`. */
async function overHttp(url: string): Promise<Chain> {
  const { headers } = await fetch(url, { method: 'HEAD' })
  return ranged({
    size: Number(headers.get('content-length')),
    async read(offset, length, { signal }) {
      const response = await fetch(url, { headers: { range: `bytes=${offset}-${offset + length - 1}` }, signal })
      if (response.status !== 206) throw new Error(`${url} answered a range request with ${response.status}`)
      return response.arrayBuffer()
    },
  })
}

function serve(stored: Buffer, onRange: (length: number) => void): Server {
  return createServer((request, response) => {
    const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range ?? '') ?? []
    if (first === undefined) return void response.writeHead(200, { 'content-length': stored.length }).end(stored)
    const part = stored.subarray(Number(first), Number(last) + 1)
    onRange(part.length)
    response.writeHead(206, { 'content-range': `bytes ${first}-${last}/${stored.length}` }).end(part)
  })
}

async function main(): Promise<void> {
  const { identity } = generateAgeIdentity()
  const sealed = (source: Chain) =>
    source
      .age({ identities: [identity] })
      .zstd({ seekable: { frameSize: 256 << 10 } })
      .tar()

  const store = memory()
  const writer = sealed(store).writer()
  for (let number = 0; number < 100; number++) {
    await writer.append({ path: `photos/${number}.raw` }, randomBytes(200_000))
    await writer.append({ path: `captions/${number}.txt` }, `Photo number ${number}`)
  }
  await writer.finish()
  const stored = store.readSync()

  const ranges: number[] = []
  const server = serve(stored, (length) => ranges.push(length)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  try {
    const remote = await overHttp(`http://127.0.0.1:${(server.address() as AddressInfo).port}/photos.tar.zst.age`)
    const archive = await sealed(remote).open()
    const caption = await archive.get('captions/42.txt')?.text()
    await archive.close()
    assert.strictEqual(caption, 'Photo number 42')
    const fetched = ranges.reduce((sum, length) => sum + length)
    console.log(`"${caption}", from ${fetched} of ${stored.length} bytes in ${ranges.length} range requests`)
  } finally {
    server.close().closeAllConnections()
  }
}

void main()
