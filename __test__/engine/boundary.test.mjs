// What crosses between JavaScript and the core, and when.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain, file } from 'rwchain'

import { inChild, scratch } from '../support/index.mjs'

function tangle() {
  const object = {}
  for (let index = 0; index < 20; index++) object[`self${index}`] = object
  return object
}

test('an option that refers to itself is refused at once', (t) => {
  t.throws(() => chain().zstd({ seekable: tangle() }), { code: 'ERR_INVALID_ARG', message: /refers to itself/ })
})

test('what a callback returns is left alone, also in a sync call', (t) => {
  const codec = chain().crc32({ onDigest: tangle })
  t.is(codec.encodeSync('same').toString(), 'same')
})

test('a question with no handler is ERR_INTERNAL, and not the end of the input', async (t) => {
  const path = join(scratch(t), 'kept')
  writeFileSync(path, 'old')
  // With no bytes, a write asks the handler `read` for them. No public call leaves that out.
  const { route } = file(path)
  const failure = { code: 'ERR_INTERNAL', message: /handler `read`/ }
  for (const handlers of [undefined, { raed: () => null }]) {
    const task = { name: 'write', end: 'write', parameters: {}, handlers }
    await t.throwsAsync(route.run(task), failure)
    t.throws(() => route.runSync(task), failure)
  }
  t.is(readFileSync(path, 'utf8'), 'old')
})

test('a sync read of an archive does not wait for an async one that needs JavaScript', (t) => {
  const output = inChild(`
    import { randomBytes } from 'node:crypto'
    import { memory } from 'rwchain'
    const tar = memory().aead(Buffer.alloc(32)).zstd({ seekable: true, level: 1 }).tar()
    const writer = tar.writer()
    await writer.append({ path: 'small' }, 'text')
    await writer.append({ path: 'large' }, randomBytes(5 << 20))
    await writer.finish()
    const entry = (await tar.open()).get('small')
    const reading = entry.text()
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200)
    console.log(String(entry.bytesSync()), await reading)`)
  t.is(output, 'text text\n')
})

test('jobs that answer each other at once still let the event loop turn', (t) => {
  // Each round outlasts the job that it starts, so there is always mail.
  const output = inChild(`
    import { chain } from 'rwchain'
    const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
    let [turns, isRunning] = [0, true]
    const turn = () => isRunning && (turns++, setImmediate(turn))
    turn()
    for (let round = 0; round < 50; round++) await [chain().encode('x'), pause()][0]
    isRunning = false
    console.log(turns)`)
  t.true(Number(output) >= 45, output)
})

test('short jobs get their turn between the slow steps of a long one', (t) => {
  const output = inChild(`
    import { chain, configure } from 'rwchain'
    import { prose } from './__test__/support/data.mjs'
    configure({ threads: 1 })
    let isRunning = true
    const large = chain().zstd({ level: 19 }).encode(prose(1 << 20)).then(() => (isRunning = false))
    let done = 0
    while (isRunning) await Promise.all(Array.from({ length: 50 }, () => chain().encode('x').then(() => (done += isRunning))))
    console.log(done)`)
  t.true(Number(output) >= 100, output)
})

test('in a sandbox with its own globals and fake timers, as under Jest, jobs settle and errors are ChainErrors', (t) => {
  const output = inChild(`
    import { readFileSync } from 'node:fs'
    import { createRequire } from 'node:module'
    import timers from 'node:timers'
    import vm from 'node:vm'
    const require = createRequire(process.cwd() + '/')
    const path = require.resolve('rwchain')
    const context = vm.createContext({ Buffer, Uint8Array, TextDecoder, TextEncoder, URL, process, setImmediate() {} })
    const module = { exports: {} }
    const parameters = ['module', 'exports', 'require', '__filename']
    vm.compileFunction(readFileSync(path, 'utf8'), parameters, { parsingContext: context })(module, module.exports, require, path)
    const { chain, ChainError } = module.exports
    timers.setImmediate = () => {}
    try { chain().gzip().decodeSync('nonsense') } catch (error) { console.log(error instanceof ChainError) }
    const burst = await Promise.all(Array.from({ length: 1000 }, () => chain().encode('x')))
    console.log(burst.length)`)
  t.is(output, 'true\n1000\n')
})
