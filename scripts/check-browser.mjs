// Has a headless Chromium fetch a reply in each encoding from rwchain/http, whole and streamed, and compares what the
// page got with what was sent. It needs a build, and `chromium` on the PATH or in $CHROMIUM.
// Usage: node scripts/check-browser.mjs
import assert from 'node:assert'
import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'

import { trainDictionary } from 'rwchain'
import { compression } from 'rwchain/http'

import { root, runChecks, temporaryFolder } from './platform/checks.mjs'

const script = readFileSync(join(root, 'node_modules/typescript/lib/typescript.js'))
const piecesOf = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, place) => bytes.subarray(place * size, (place + 1) * size))
const edited = (bytes) => Buffer.concat([Buffer.from('// A new version\n'), bytes])

/** The largest is over the 8 MiB that a browser allows a window without a dictionary. */
const DICTIONARIES = {
  small: script.subarray(0, 100_000),
  large: script,
  trained: trainDictionary(piecesOf(script.subarray(0, 1e6), 1000), { size: 30_000 }),
}

const plain = (encoding, level) => ({ encoding, level, body: edited(script) })
const CASES = [
  ...['zstd', 'br', 'gzip', 'deflate'].map((encoding) => plain(encoding)),
  plain('zstd', { zstd: 22 }),
  ...Object.entries(DICTIONARIES).flatMap(([dictionary, bytes]) =>
    ['dcz', 'dcb'].map((encoding) => ({ encoding, dictionary, body: edited(bytes) })),
  ),
].flatMap((each) => ['whole', 'streamed', 'events'].map((form) => ({ ...each, form })))

/** Runs in the page. The browser stores a dictionary some time after it has fetched it. */
async function fetchAll(cases, dictionaries) {
  for (const name of dictionaries) {
    await (await fetch(`/dictionary/${name}`)).arrayBuffer()
    while (!(await (await fetch(`/${name}/has`)).json())) await new Promise((resolve) => setTimeout(resolve, 100))
  }
  const results = []
  for (const [place, dictionary] of cases.entries()) {
    try {
      const response = await fetch(`/${dictionary}/${place}`)
      const digest = await crypto.subtle.digest('SHA-256', await response.arrayBuffer())
      results.push({
        encoding: response.headers.get('content-encoding'),
        digest: btoa(String.fromCharCode(...new Uint8Array(digest))),
      })
    } catch (error) {
      results.push({ error: error.message })
    }
  }
  await fetch('/results', { method: 'POST', body: JSON.stringify(results) })
}

function sendCase({ encoding, level, dictionary, body, form }, request, response) {
  const dictionaries = dictionary && [DICTIONARIES[dictionary]]
  compression({ encodings: [encoding], level, dictionaries })(request, response)
  response.setHeader('content-type', form === 'events' ? 'text/event-stream' : 'text/javascript')
  for (const piece of form === 'whole' ? [] : piecesOf(body, 70_000)) response.write(piece)
  response.end(form === 'whole' ? body : undefined)
}

const server = createServer((request, response) => {
  const [, first, second] = request.url.split('/')
  if (first === '') {
    const parameters = [CASES.map(({ dictionary = 'none' }) => dictionary), Object.keys(DICTIONARIES)]
    response
      .setHeader('content-type', 'text/html')
      .end(`<script>(${fetchAll})(...${JSON.stringify(parameters)})</script>`)
  } else if (first === 'dictionary') {
    response.writeHead(200, { 'use-as-dictionary': `match="/${second}/*"`, 'cache-control': 'max-age=3600' })
    response.end(DICTIONARIES[second])
  } else if (first === 'results') {
    json(request).then((results) => (response.end(), server.emit('results', results)))
  } else if (second === 'has') {
    response.end(String('available-dictionary' in request.headers))
  } else if (CASES[second]) {
    sendCase(CASES[second], request, response)
  } else {
    response.writeHead(404).end()
  }
})
await once(server.listen(0, '127.0.0.1'), 'listening')

const flags = [
  ...'headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync'.split(
    ' ',
  ),
  `user-data-dir=${temporaryFolder()}`,
  // Chromium does not start as root with its sandbox.
  ...(process.getuid?.() === 0 ? ['no-sandbox'] : []),
].map((flag) => `--${flag}`)
const browser = spawn(process.env.CHROMIUM ?? 'chromium', [...flags, `http://127.0.0.1:${server.address().port}/`], {
  stdio: 'ignore',
})
const closed = once(browser, 'close')
try {
  const [results] = await Promise.race([
    once(server, 'results', { signal: AbortSignal.timeout(600_000) }),
    closed.then(() => assert.fail('the browser ended before the page did')),
  ])
  const checks = CASES.map(({ encoding, level, dictionary, body, form }, place) => [
    [encoding, level && `at level ${level.zstd}`, dictionary && `with a ${dictionary} dictionary`, form]
      .filter(Boolean)
      .join(' '),
    () =>
      assert.deepStrictEqual(results[place], { encoding, digest: createHash('sha256').update(body).digest('base64') }),
  ])
  await runChecks(Object.fromEntries(checks))
} finally {
  browser.kill()
  await closed
  server.close().closeAllConnections()
}
