// The packages of a release, and a registry on loopback that serves them.
import assert from 'node:assert'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

import { root, run, temporaryFolder, toolPackage } from '../platform/checks.mjs'
import { notices } from '../platform/notices.mjs'
import { node, platform, withoutCompilers } from './apps.mjs'

let tarballs

/** The platforms' tarballs, then that of rwchain, packed from dist/. */
export function releaseTarballs() {
  if (!tarballs) {
    // Only a release build writes the notices.
    writeFileSync(join(root, `dist/NOTICES.${platform}.txt`), notices())
    tarballs = run(node, [join(root, 'scripts/pack-release.mjs'), temporaryFolder(), '--partial'])
      .trim()
      .split('\n')
  }
  return tarballs
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** Calls `use(url)` while the process that `start(port)` gives answers HTTP on that port of loopback. */
export async function withServer(start, use) {
  const port = await freePort()
  const url = `http://127.0.0.1:${port}/`
  const server = start(port)
  const exited = once(server, 'exit')
  try {
    for (let tries = 0; !(await fetch(url, { method: 'HEAD' }).catch(() => null)); tries++) {
      assert(tries < 600 && server.exitCode === null, `${server.spawnargs[1]} did not start`)
      await sleep(200)
    }
    await use(url)
  } finally {
    server.kill('SIGKILL')
    await exited
  }
}

/** Calls `use(url)` with a registry that has no uplink, and holds only the release. */
export function withRegistry(use) {
  const folder = temporaryFolder()
  const packages = { '**': { access: '$all', publish: '$all' } }
  const config = { storage: folder, uplinks: {}, packages, max_body_size: '500mb', web: { enable: false } }
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config))
  const command = [join(toolPackage('verdaccio', '6.8.0'), 'bin/verdaccio'), '--config', join(folder, 'config.yaml')]
  const start = (port) => spawn(node, [...command, '--listen', `127.0.0.1:${port}`], { stdio: 'ignore' })
  return withServer(start, (url) => {
    const env = withoutCompilers()
    // npm will not publish without a token, though this registry asks for none.
    writeFileSync(join(env.HOME, '.npmrc'), `${url.slice('http:'.length)}:_authToken=none\n`)
    for (const tarball of releaseTarballs()) run('npm', ['publish', tarball, '--registry', url], { cwd: env.HOME, env })
    return use(url)
  })
}
