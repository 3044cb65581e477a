// Builds a Next.js app by the recipe in docs/bundling.md, and serves its standalone output from another folder.
import assert from 'node:assert'
import { spawn, spawnSync } from 'node:child_process'
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import { temporaryFolder } from '../platform/checks.mjs'
import { node, recipesFor } from './apps.mjs'
import { forEachLayout } from './layouts.mjs'
import { withServer } from './registry.mjs'

const env = { ...process.env, NEXT_TELEMETRY_DISABLED: '1' }

const ROUTE = `import { memory } from 'rwchain'
import { compressResponse, requestBody } from 'rwchain/http'

export async function POST(request) {
  const stored = memory().zstd()
  await requestBody(request).copyTo(stored)
  return compressResponse(request, new Response(stored.webReader(), { headers: { 'content-type': 'text/plain' } }))
}
`

async function echo(url) {
  const text = 'a line of text\n'.repeat(10_000)
  const headers = { 'content-encoding': 'gzip' }
  const reply = await fetch(`${url}echo`, { method: 'POST', headers, body: gzipSync(text) })
  assert.equal(reply.status, 200)
  assert.equal(await reply.text(), text)
}

function build(app, bundler) {
  const options = { cwd: app, env, encoding: 'utf8' }
  const { status, stdout, stderr } = spawnSync(node, ['node_modules/next/dist/bin/next', 'build', bundler], options)
  assert(status === 0 && !/warning/i.test(stdout + stderr), stdout + stderr)
}

async function buildAndServe(app, bundler) {
  build(app, bundler)
  const shipped = join(temporaryFolder(), 'standalone')
  renameSync(join(app, '.next/standalone'), shipped)
  rmSync(join(app, '.next'), { recursive: true })
  const start = (port) =>
    spawn(node, ['server.js'], {
      cwd: shipped,
      env: { ...env, HOSTNAME: '127.0.0.1', PORT: port },
      stdio: ['ignore', 'ignore', 'inherit'],
    })
  // The project is out of reach meanwhile, in case the output holds a path or a link into it.
  renameSync(app, `${app}-away`)
  await withServer(start, echo).finally(() => renameSync(`${app}-away`, app))
  rmSync(shipped, { recursive: true })
}

export const next = () =>
  forEachLayout(['next@16', 'react@19', 'react-dom@19'], async (app) => {
    mkdirSync(join(app, 'app/echo'), { recursive: true })
    writeFileSync(join(app, 'app/echo/route.js'), ROUTE)
    // Without the recipe, the error must lead to it.
    assert.throws(() => build(app, '--turbopack'), /rwchain has no binary[^]*serverExternalPackages/)
    writeFileSync(join(app, 'next.config.mjs'), recipesFor('next.config.mjs')[0])
    for (const bundler of ['--turbopack', '--webpack']) {
      await buildAndServe(app, bundler).catch((cause) => assert.fail(`next build ${bundler}: ${cause.message}`))
    }
  })
