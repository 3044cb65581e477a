import fs from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'

import { nodeFileTrace } from '@vercel/nft'
import test from 'ava'
import * as imported from 'rwchain'

import { hostPlatform, TARGETS } from '../../scripts/platform/targets.mjs'
import { projectRoot, scratch, tool } from '../support/index.mjs'

const platform = hostPlatform()
const binary = `rwchain.${platform}.node`
const manifestOf = (...path) => JSON.parse(fs.readFileSync(join(projectRoot, ...path, 'package.json'), 'utf8'))

/** A project that has the facade installed, and no binary. */
function appWithoutBinary(t) {
  const app = scratch(t)
  for (const name of ['package.json', 'dist/index.js']) {
    fs.cpSync(join(projectRoot, name), join(app, 'node_modules/rwchain', name))
  }
  return app
}

function loadIn(app, preamble = '') {
  const source = `${preamble}
    try { console.log(JSON.stringify({ text: require('rwchain').chain().base64().encodeSync('hi').toString() })) }
    catch ({ name, code, message }) { console.log(JSON.stringify({ name, code, message })) }`
  return JSON.parse(tool(process.execPath, ['--eval', source], { cwd: app }))
}

test('import and require give the same objects', (t) => {
  const required = createRequire(import.meta.url)('rwchain')
  t.deepEqual(Object.keys(imported).sort(), Object.keys(required).sort())
  for (const name of Object.keys(required)) t.is(imported[name], required[name])
})

for (const [place, path] of Object.entries({
  "in the platform's package": `@rwchain/${platform}`,
  'in a package that is not hoisted': `rwchain/node_modules/@rwchain/${platform}`,
  'beside the facade': 'rwchain/dist',
})) {
  test(`the binary is found ${place}, also by file tracing`, async (t) => {
    const app = appWithoutBinary(t)
    const folder = join(app, 'node_modules', path)
    if (path.endsWith(platform)) fs.cpSync(join(projectRoot, 'npm', platform), folder, { recursive: true })
    fs.copyFileSync(join(projectRoot, 'dist', binary), join(folder, binary))
    t.deepEqual(loadIn(app), { text: 'aGk=' })

    fs.writeFileSync(join(app, 'app.js'), `require('rwchain')`)
    const { fileList } = await nodeFileTrace([join(app, 'app.js')], { base: app })
    const deployed = scratch(t)
    for (const file of fileList) fs.cpSync(join(app, file), join(deployed, file))
    t.deepEqual(loadIn(deployed), { text: 'aGk=' })
  })
}

test('a missing binary names the platform, the package and the cure', (t) => {
  const { name, code, message } = loadIn(appWithoutBinary(t))
  t.deepEqual([name, code], ['ChainError', 'ERR_UNSUPPORTED'])
  t.regex(message, new RegExp(`for ${platform}: the package @rwchain/${platform} .*npm install --include=optional`))
})

test('a platform with no package is told to build from source', (t) => {
  const { message } = loadIn(appWithoutBinary(t), `Object.defineProperty(process, 'arch', { value: 'riscv64' })`)
  t.regex(message, /no binary for \w+-riscv64.*there is no package.*git repository/)
})

test('a damaged binary is told from a missing one', (t) => {
  const app = appWithoutBinary(t)
  fs.writeFileSync(join(app, 'node_modules/rwchain/dist', binary), 'not a library')
  const { code, message } = loadIn(app)
  t.is(code, 'ERR_UNSUPPORTED')
  t.regex(message, /could not load its binary[^]*reinstall/)
})

test('the pool survives a worker that was alone in loading the addon, and made only sync calls', (t) => {
  const work = `require('rwchain').chain().gzip({ level: 1 }).encodeSync(Buffer.alloc(4 << 20, 'text')).length`
  const source = `
    const { once } = require('node:events')
    const { Worker } = require('node:worker_threads')
    const inWorker = () => once(new Worker(${JSON.stringify(work)}, { eval: true }), 'exit')
    const isLoaded = () => process.report.getReport().sharedObjects.some((path) => path.endsWith('${binary}'))
    inWorker().then(isLoaded).then((stayed) => inWorker().then(() => console.log(stayed, ${work} > 0)))`
  t.regex(tool(process.execPath, ['--eval', source], { cwd: projectRoot, encoding: 'utf8' }), /^true true/)
})

test('npm/ has a package for each target, which npm installs on that platform alone', (t) => {
  t.deepEqual(fs.readdirSync(join(projectRoot, 'npm')).sort(), Object.keys(TARGETS).sort())
  for (const name of Object.keys(TARGETS)) {
    const [os, cpu, abi] = name.split('-')
    const libc = { gnu: ['glibc'], musl: ['musl'] }[abi]
    const { version, license, engines } = manifestOf()
    const expected = { name: `@rwchain/${name}`, main: `rwchain.${name}.node`, os: [os], cpu: [cpu], libc }
    t.like(manifestOf('npm', name), { ...expected, version, license, engines })
  }
})
