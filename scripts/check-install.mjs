// Installs rwchain outside the checkout in each way that a user can, and runs a backup and restore with it.
// Usage, on Linux or macOS after a build: node scripts/check-install.mjs [registry esbuild vite tarball git]
// `tarball` and `git` each make a release build. The others use the binary in dist/.
import assert from 'node:assert'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, readdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'

import { root, run, runChecks, runSmokeApp, smokeApp, temporaryFolder, toolPackage } from './platform/checks.mjs'
import { notices } from './platform/notices.mjs'
import { hostPlatform } from './platform/targets.mjs'

const platform = hostPlatform()
const node = process.execPath

/** An environment whose PATH has Node, npm and a shell, and so neither Rust nor a compiler. */
function withoutCompilers() {
  const bin = temporaryFolder()
  symlinkSync(node, join(bin, 'node'))
  for (const name of ['npm', 'sh']) symlinkSync(run('sh', ['-c', `command -v ${name}`]).trim(), join(bin, name))
  return { PATH: bin, HOME: temporaryFolder() }
}

function newApp(installArguments, env) {
  const app = temporaryFolder()
  writeFileSync(join(app, 'package.json'), '{ "private": true }')
  copyFileSync(smokeApp, join(app, 'app.mjs'))
  run('npm', ['install', '--no-audit', '--no-update-notifier', ...installArguments], { cwd: app, env })
  return app
}

function tryApp(app) {
  const options = { cwd: app, env: withoutCompilers() }
  runSmokeApp(node, ['app.mjs'], options)
  assert.equal(run(node, ['-p', `require('rwchain').chain().base64().encodeSync('hi').toString()`], options), 'aGk=\n')
}

function checkLicences(folder, noticesFile) {
  assert.match(readFileSync(join(folder, noticesFile), 'utf8'), /^zstd-sys [^]*Meta Platforms/m)
  for (const name of ['LICENSE-APACHE', 'LICENSE-MIT']) assert(readdirSync(folder).includes(name), name)
}

let tarballs
function releaseTarballs() {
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

/** Calls `use(env)`, in which npm knows only an empty registry on loopback that has no uplink. */
async function withRegistry(use) {
  const folder = temporaryFolder()
  const address = `127.0.0.1:${await freePort()}`
  const packages = { '**': { access: '$all', publish: '$all' } }
  const config = { storage: folder, uplinks: {}, packages, max_body_size: '500mb', web: { enable: false } }
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config))
  const program = join(toolPackage('verdaccio', '6.8.0'), 'bin/verdaccio')
  const server = spawn(node, [program, '--config', join(folder, 'config.yaml'), '--listen', address], {
    stdio: 'ignore',
  })
  try {
    for (let tries = 0; !(await fetch(`http://${address}/-/ping`).catch(() => null))?.ok; tries++) {
      assert(tries < 600 && server.exitCode === null, 'verdaccio did not start')
      await sleep(200)
    }
    const env = { ...withoutCompilers(), npm_config_registry: `http://${address}/` }
    // npm will not publish without a token, though this registry asks for none.
    writeFileSync(join(env.HOME, '.npmrc'), `//${address}/:_authToken=none\n`)
    await use(env)
  } finally {
    server.kill()
  }
}

const registry = () =>
  withRegistry((env) => {
    for (const tarball of releaseTarballs()) {
      run('npm', ['publish', tarball, '--registry', env.npm_config_registry], { cwd: env.HOME, env })
    }
    const app = newApp(['rwchain', '--ignore-scripts'], env)
    const installed = join(app, 'node_modules')
    assert.deepStrictEqual(readdirSync(installed).sort(), ['.package-lock.json', 'rwchain', `rwchain-${platform}`])
    assert.deepStrictEqual(
      readdirSync(join(installed, 'rwchain/dist')).filter((name) => name.endsWith('.node')),
      [],
    )
    for (const name of ['rwchain', `rwchain-${platform}`]) {
      assert.equal(JSON.parse(readFileSync(join(installed, name, 'package.json'))).scripts, undefined)
    }
    checkLicences(join(installed, `rwchain-${platform}`), 'NOTICES.txt')
    tryApp(app)

    // Without the binary, the message's cure must work.
    const bare = newApp(['rwchain', '--omit=optional'], env)
    assert.throws(
      () => tryApp(bare),
      new RegExp(`rwchain-${platform} is not installed. Run .npm install --include=optional`),
    )
    run('npm', ['install', '--include=optional', '--no-audit'], { cwd: bare, env })
    tryApp(bare)
  })

/** Builds the app by each recipe in docs/bundling.md that starts with `// <file name>:`, and runs the result. */
function bundleWith(name, folder, recipeFile, command) {
  const page = readFileSync(join(root, 'docs/bundling.md'), 'utf8')
  const recipes = [...page.matchAll(/^```js\n(\/\/ (\S+):[^]*?)^```/gm)].filter(([, , file]) => file === recipeFile)
  assert.equal(recipes.length, 2)
  for (const [, recipe] of recipes) {
    const app = newApp(
      [
        '--offline',
        ...releaseTarballs().filter((path) => !/-(linux|darwin|win32)-/.test(path) || path.includes(platform)),
      ],
      withoutCompilers(),
    )
    symlinkSync(folder, join(app, 'node_modules', name))
    writeFileSync(join(app, recipeFile), recipe.replaceAll('linux-x64-gnu', platform))
    run(node, command, { cwd: app })
    const shipped = temporaryFolder()
    renameSync(join(app, 'out'), join(shipped, 'out'))
    if (!recipe.includes('copyFileSync')) renameSync(join(app, 'node_modules'), join(shipped, 'node_modules'))
    runSmokeApp(node, ['out/app.mjs'], { cwd: shipped })
  }
}

const esbuild = () => bundleWith('esbuild', join(root, 'node_modules/esbuild'), 'build.mjs', ['build.mjs'])

const vite = () =>
  bundleWith('vite', toolPackage('vite', '8'), 'vite.config.mjs', ['node_modules/vite/bin/vite.js', 'build'])

function tarball() {
  const folder = temporaryFolder()
  const name = run('npm', ['pack', '--pack-destination', folder], { cwd: root }).trim().split('\n').at(-1)
  // Scripts are allowed here, and would fail for want of Rust.
  const app = newApp(['--offline', join(folder, name)], withoutCompilers())
  checkLicences(join(app, 'node_modules/rwchain'), `dist/NOTICES.${platform}.txt`)
  tryApp(app)
}

/** Installs the last commit. Set CARGO_TARGET_DIR to reuse compiled dependencies. */
function git() {
  const app = newApp(
    [`git+${pathToFileURL(root).href.replace(/\/$/, '')}#${run('git', ['rev-parse', 'HEAD'], { cwd: root }).trim()}`],
    process.env,
  )
  checkLicences(join(app, 'node_modules/rwchain'), `dist/NOTICES.${platform}.txt`)
  tryApp(app)
}

await runChecks({ registry, esbuild, vite, tarball, git }, process.argv.slice(2))
