// Holds many event streams open. For each event that its parent announces, it answers at once, and again when every
// stream has had bytes. Some of the streams are decoded, and must give that very event.
import assert from 'node:assert'
import { once } from 'node:events'
import { get } from 'node:http'
import zlib from 'node:zlib'

const [url, accepted, count] = process.argv.slice(2)
const DECODED_EVERY = 100
const DECODERS = { gzip: zlib.createGunzip, br: zlib.createBrotliDecompress, zstd: zlib.createZstdDecompress }

let expected = ''
let waiting = new Set()

async function open(id) {
  const [response] = await once(get(url, { agent: false, headers: { 'accept-encoding': accepted } }), 'response')
  const decodes = id % DECODED_EVERY === 0
  const decoder = DECODERS[response.headers['content-encoding']]
  assert(decoder, 'the stream is not compressed')
  response.on('error', () => {})
  ;(decodes ? response.pipe(decoder()) : response).on('data', (bytes) => {
    if (decodes) assert.strictEqual(String(bytes), expected)
    if (waiting.delete(id) && waiting.size === 0) process.send('received')
  })
}

const ids = Array.from({ length: Number(count) }, (_, id) => id)
for (let start = 0; start < ids.length; start += 500) await Promise.all(ids.slice(start, start + 500).map(open))
process.on('message', (event) => {
  expected = event
  waiting = new Set(ids)
  process.send('ready')
})
process.on('disconnect', () => process.exit())
process.send('open')
