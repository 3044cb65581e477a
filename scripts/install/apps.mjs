// Makes projects outside the checkout that have rwchain installed, and tries it in them.
import assert from 'node:assert'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { root, run, runSmokeApp, smokeApp, temporaryFolder } from '../platform/checks.mjs'
import { hostPlatform } from '../platform/targets.mjs'

export const platform = hostPlatform()
export const node = process.execPath

/** An environment whose PATH has Node, npm and a shell, and so neither Rust nor a compiler. */
export function withoutCompilers() {
  const bin = temporaryFolder()
  symlinkSync(node, join(bin, 'node'))
  for (const name of ['npm', 'sh']) symlinkSync(run('sh', ['-c', `command -v ${name}`]).trim(), join(bin, name))
  return { PATH: bin, HOME: temporaryFolder() }
}

/** A bundler that took one entry point in and left the other out would give two copies of `Chain`. */
const SHARES_THE_LIBRARY = `import { requestBody } from 'rwchain/http'
assert(requestBody(new Request('http://localhost')) instanceof file('any').constructor)`

/** A project with nothing installed, whose app.mjs is the smoke app. */
export function emptyApp() {
  const app = temporaryFolder()
  writeFileSync(join(app, 'package.json'), '{ "private": true }')
  writeFileSync(join(app, 'app.mjs'), readFileSync(smokeApp, 'utf8') + SHARES_THE_LIBRARY)
  return app
}

export function npmInstall(app, installArguments, env) {
  run('npm', ['install', '--no-audit', '--no-update-notifier', ...installArguments], { cwd: app, env })
  return app
}

export const newApp = (installArguments, env) => npmInstall(emptyApp(), installArguments, env)

/** The tarball of `npm pack`, which has the binary inside. With `--ignore-scripts` it takes dist/ as it is. */
export function packedTarball(...flags) {
  const folder = temporaryFolder()
  const printed = run('npm', ['pack', '--pack-destination', folder, ...flags], { cwd: root })
  return join(folder, printed.trim().split('\n').at(-1))
}

/** A program that compresses a reply and decodes it twice, with both entry points as `load` gives them. */
const usingBoth = (load) => `(async () => {
  const [{ chain, memory }, { compressResponse, requestBody }] = [${load}('rwchain'), ${load}('rwchain/http')]
  const headers = { 'accept-encoding': 'zstd', 'content-type': 'text/plain' }
  const plain = new Response('hello', { headers })
  const reply = await compressResponse(new Request('http://localhost', { headers }), plain, { threshold: 0 })
  const body = chain().zstd().decodeSync(await reply.clone().arrayBuffer())
  const upload = new Request('http://localhost', { method: 'POST', headers: reply.headers, body: reply.body, duplex: 'half' })
  const copy = memory()
  await requestBody(upload).copyTo(copy)
  console.log(body.toString(), copy.readSync().toString())
})()`

function tryCommand(app, env) {
  const rwchain = (...args) => run('npm', ['exec', '--offline', '--', 'rwchain', ...args], { cwd: app, env })
  mkdirSync(join(app, 'site'))
  writeFileSync(join(app, 'site/hello.txt'), 'hello')
  rwchain('pack', 'site.tar.zst', 'site')
  rwchain('extract', 'site.tar.zst', 'restored')
  assert.equal(readFileSync(join(app, 'restored/hello.txt'), 'utf8'), 'hello')
}

/** Uses `rwchain` and `rwchain/http`, each by `import` and by `require`, and the command. */
export function tryApp(app) {
  const options = { cwd: app, env: withoutCompilers() }
  runSmokeApp(node, ['app.mjs'], options)
  for (const load of ['require', 'await import']) {
    assert.equal(run(node, ['--eval', usingBoth(load)], options), 'hello hello\n')
  }
  tryCommand(app, options.env)
}

/** The blocks of docs/bundling.md that start with `// <file>:`. */
export function recipesFor(file) {
  const page = readFileSync(join(root, 'docs/bundling.md'), 'utf8')
  const blocks = [...page.matchAll(/^```js\n(\/\/ (\S+):[^]*?)^```/gm)].filter(([, , name]) => name === file)
  return blocks.map(([, recipe]) => recipe.replaceAll('linux-x64-gnu', platform))
}
