// An HTTP server that hands out a folder as a zip with its length, takes an archive as an upload, and compresses its
// other replies; and a client that uses all three.
// Usage: npx tsx examples/http-server.ts
import assert from 'node:assert'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'

import { chain } from 'rwchain'
import { compression, requestBody, statusOf } from 'rwchain/http'

/** Only a zip whose files are stored as they are has a length that is known in advance. */
const zip = chain().zip({ method: 'store' })

function serve(site: string, uploads: string): Server {
  async function download(response: ServerResponse): Promise<void> {
    // A folder that is missing or unreadable fails here, while the status can still be chosen.
    const archive = await zip.prepare(site)
    response.writeHead(200, {
      'content-type': 'application/zip',
      'content-disposition': 'attachment; filename="site.zip"',
      'content-length': archive.size,
    })
    await pipeline(archive.packer(), response)
  }

  async function upload(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const id = randomUUID()
    // It takes a zip, or a tar with any compression. A stranger gets far less than the default limits allow.
    const body = requestBody(request, { maxBytes: 20 << 20 })
    const archive = body.auto({ maxMemory: 16 << 20 }).archive({ limits: { maxEntries: 10_000 } })
    await archive.extract(join(uploads, id), { atomic: true, symlinks: 'inside' })
    response.writeHead(201).end(id)
  }

  async function list(response: ServerResponse): Promise<void> {
    const names = await readdir(site)
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(names))
  }

  function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (request.method === 'PUT') return upload(request, response)
    return request.url === '/site.zip' ? download(response) : list(response)
  }

  const compress = compression()
  return createServer((request, response) =>
    compress(request, response, () =>
      route(request, response).catch((error: Error) => {
        const status = statusOf(error)
        if (status === 500) console.error(error.message)
        // Once the head is out, `pipeline` has broken the connection, so that no part passes for the whole.
        if (!response.headersSent) response.writeHead(status).end()
      }),
    ),
  )
}

async function main(root: string): Promise<void> {
  const [site, uploads] = [join(root, 'site'), join(root, 'uploads')]
  await Promise.all([mkdir(site), mkdir(uploads)])
  for (let page = 0; page < 100; page++) await writeFile(join(site, `page-${page}.html`), `<h1>Page ${page}</h1>`)
  const server = serve(site, uploads).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`
  try {
    const listing = await fetch(url)
    const names = (await listing.json()) as string[]
    console.log(`listed ${names.length} files in ${listing.headers.get('content-encoding')}`)

    const download = await fetch(`${url}site.zip`)
    const archive = Buffer.from(await download.arrayBuffer())
    console.log(`downloaded ${archive.length} of ${download.headers.get('content-length')} bytes`)

    const id = await (await fetch(url, { method: 'PUT', body: archive })).text()
    assert.strictEqual(await readFile(join(uploads, id, 'page-7.html'), 'utf8'), '<h1>Page 7</h1>')
    console.log(`uploaded it again, into ${id}`)

    const refused = await fetch(url, { method: 'PUT', body: archive.subarray(0, -5) })
    assert.strictEqual(refused.status, 400)
    console.log('a cut-off upload was refused')
  } finally {
    server.close().closeAllConnections()
  }
}

void mkdtemp(join(tmpdir(), 'rwchain-http-')).then((root) => main(root).finally(() => rm(root, { recursive: true })))
