// Many jobs at once: in one folder, and with few descriptors.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { promisify } from 'node:util'

import test from 'ava'
import { file, stream } from 'rwchain'

import {
  asPlainUser,
  contentsOf,
  directory,
  hardlink,
  modeOf,
  plant,
  regular,
  sinkOf,
  tarOf,
} from '../support/disk.mjs'
import { noise, projectRoot, scratch, testOnUnix } from '../support/index.mjs'
import { restricted, withLimit } from './children.mjs'

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index))

/** Each group puts a directory where `OLD` has a file, and a file where it has a directory. */
const groups = (mode) =>
  many(20, (index) => [
    directory(`d${index}`, { mode }),
    regular(`d${index}/f`, 'new'),
    hardlink(`d${index}/h`, `d${index}/f`),
    regular(`e${index}`, 'new'),
  ]).flat()
const OLD = Object.fromEntries(many(40, (index) => (index < 20 ? [`d${index}`, 'old'] : [`e${index - 20}`, null])))
const NEW = Object.fromEntries(groups().flatMap(({ path, type }) => (type === 'directory' ? [] : [[path, 'new']])))

test('extractions into one folder all succeed, whatever they replace', async (t) => {
  const sink = sinkOf(groups(0o755))
  for (let round = 0; round < 12; round++) {
    const out = plant(scratch(t), round % 2 ? OLD : {})
    const summaries = await Promise.all(many(4, () => sink.extract(out)))
    t.deepEqual([summaries.flatMap(({ warnings }) => warnings), contentsOf(out)], [[], NEW])
  }
})

test('so do extractions from several processes', async (t) => {
  const root = plant(scratch(t), { 'a.tar': tarOf(groups(0o755)) })
  const out = plant(join(root, 'out'), OLD)
  const source = `const [archive, out] = process.argv.slice(1)
    for (let round = 0; round < 20; round++) require('rwchain').file(archive).tar().extractSync(out)`
  const args = ['--eval', source, join(root, 'a.tar'), out]
  await Promise.all(many(3, () => promisify(execFile)(process.execPath, args, { cwd: projectRoot })))
  t.deepEqual(contentsOf(out), NEW)
})

testOnUnix('an extraction goes on in a directory that another has made read-only', (t) => {
  const root = plant(scratch(t), { 'a.tar': tarOf(groups(0o555)) })
  const body = `const { stream } = await import('rwchain')
    const bytes = fs.readFileSync('a.tar')
    async function* overtaken() {
      yield bytes.subarray(0, 512)
      while (!fs.existsSync('out/d0')) await new Promise(setImmediate)
      await memory(bytes).tar().extract('out')
      yield bytes.subarray(512)
    }
    return (await stream(overtaken()).tar().extract('out')).warnings`
  t.deepEqual(asPlainUser(root, body), [])
  t.deepEqual([contentsOf(join(root, 'out')), modeOf(root, 'out/d0')], [NEW, '555'])
  many(20, (index) => fs.chmodSync(join(root, `out/d${index}`), 0o755))
})

testOnUnix('a failed extraction does not remove the file that another has finished', async (t) => {
  const [out, input] = [scratch(t), new PassThrough()]
  const failing = stream(input).tar().extract(out)
  input.write(tarOf(regular('f', noise(600_000))).subarray(0, 300_000))
  while (!fs.existsSync(join(out, 'f'))) await new Promise(setImmediate)
  await sinkOf(regular('f', 'whole')).extract(out)
  input.end()
  await t.throwsAsync(failing, { code: 'ERR_TRUNCATED' })
  t.deepEqual(contentsOf(out), { f: 'whole' })
})

const TREE = [
  ...many(30, (index) => regular(`wide/${index}/f`)),
  ...many(30, (index) => regular(`${'d/'.repeat(30 - index)}f`)),
  regular('d/d/d/large', Buffer.alloc(3 << 20)),
]
const ENTRIES = 122

/** Runs `body` with 256 descriptors, beside `tree` and its archive `a.tar`. It has `all(count, job)`. */
function withFewDescriptors(t, body) {
  const root = scratch(t)
  sinkOf(TREE).extractSync(join(root, 'tree'))
  file(join(root, 'a.tar')).tar().packSync(join(root, 'tree'))
  const all = `const all = (count, job) => Promise.all(Array.from({ length: count }, async (_, n) => (await job(n)).entries))
    const small = { exclude: '**/large' };`
  return restricted(withLimit('-n 256'), root, all + body)
}

testOnUnix('packs and extractions wait for descriptors', (t) => {
  const body = `configure({ threads: 8 })
    const { signal } = new AbortController()
    const options = (n) => ({ ...small, ...[{}, { signal }, { filter: () => true }][n % 3] })
    const packs = all(48, (n) => file(n + '.tar', { durable: false }).tar().pack('tree', options(n)))
    const extractions = all(48, (n) => file('a.tar').tar().extract('out' + n, { ...options(n), atomic: n % 2 === 0 }))
    const blocking = [file('sync.tar').tar().packSync('tree', small), file('a.tar').tar().extractSync('sync', small)]
    return [...blocking.map(({ entries }) => entries), ...(await packs), ...(await extractions)]`
  t.deepEqual(withFewDescriptors(t, body), Array(98).fill(ENTRIES - 1))
})

testOnUnix('jobs that only wait for a blocked event loop do not let the queue grow', (t) => {
  const body = `const extractions = all(48, (n) => file('a.tar').tar().extract('out' + n, { ...small, filter: () => true }))
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500)
    return [fs.readdirSync('.').filter((name) => name.startsWith('out')).length, await extractions]`
  const [started, entries] = withFewDescriptors(t, body)
  // Each takes 4 descriptors, and a queue with its reserve has 96.
  t.true(started <= 24, `${started} had started`)
  t.deepEqual(entries, Array(48).fill(ENTRIES - 1))
})

testOnUnix('they also wait when the program holds most descriptors itself', (t) => {
  const body = `for (let held = 0; held < 190; held++) fs.openSync('a.tar')
    const packs = all(16, (n) => file(n + '.tar', { durable: false }).tar().pack('tree', small))
    return [...(await all(16, (n) => file('a.tar').tar().extract('out' + n, small))), ...(await packs)]`
  t.deepEqual(withFewDescriptors(t, body), Array(32).fill(ENTRIES - 1))
})

testOnUnix('packs that are piped into extractions finish, in whatever order they began', (t) => {
  const body = `const pipes = Array.from({ length: 32 }, () => new PassThrough())
    const packs = all(32, (n) => stream(pipes[n]).tar().pack('tree'))
    const extractions = all(32, (n) => stream(pipes[31 - n]).tar().extract('out' + n, small))
    return [await packs, await extractions]`
  t.deepEqual(withFewDescriptors(t, body), [Array(32).fill(ENTRIES), Array(32).fill(ENTRIES - 1)])
})

testOnUnix('stalled packs hold up no other job for ever, and one that waits can be aborted', (t) => {
  const body = `const stop = new AbortController()
    const stalling = (signal) => stream(new Writable({ write() {} })).tar().pack('tree', { signal })
    const stalled = Array.from({ length: 34 }, () => stalling(stop.signal).catch(({ name }) => name))
    const waiting = new AbortController()
    const aborted = stalling(waiting.signal).catch(({ name }) => name)
    waiting.abort()
    const others = [memory().tar().pack('tree'), stream(new PassThrough().resume()).tar().pack('tree')]
    const entries = await all(2, (n) => others[n])
    stop.abort()
    return [entries, [...new Set(await Promise.all([aborted, ...stalled]))]]`
  t.deepEqual(withFewDescriptors(t, body), [[ENTRIES, ENTRIES], ['AbortError']])
})
