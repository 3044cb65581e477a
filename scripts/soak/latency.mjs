// How long things wait. These figures mean something only on a quiet machine.
import assert from 'node:assert/strict'
import { existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'

import { chain, configure, file, stream } from 'rwchain'

import { CODECS, delaysDuring, KEY, MiB, plantTree, prose, repeated, sleep, temporaries } from './support.mjs'
import { timed, times } from './support.mjs'

const HIGHEST = { gzip: 9, zstd: 19, xz: 9, lz4: 12, brotli: 11 }

/** Each codec at its default level and at a slow one, and the other kinds of stage. */
function everyStage() {
  return [
    ...CODECS.map((name) => [name, (source) => source[name]()]),
    ...Object.entries(HIGHEST).map(([name, level]) => [`${name}@${level}`, (source) => source[name]({ level })]),
    ['aead', (source) => source.aead(KEY)],
    ['age', (source) => source.age({ passphrase: 'soak', workFactor: 17 })],
    ['sha512', (source) => source.sha512()],
  ]
}

/** Aborts `operation` after `delay`, and gives how long it then took to reject; 0 if it finished first. */
async function abortAfter(delay, operation) {
  const [controller, reason] = [new AbortController(), new Error('enough')]
  const settled = operation({ signal: controller.signal }).then(
    () => false,
    (error) => (assert.equal(error, reason), true),
  )
  await Promise.race([sleep(delay), settled])
  controller.abort(reason)
  const taken = await timed(() => settled)
  return (await settled) ? taken : 0
}

export async function abort({ size, folder, random, within }) {
  const data = prose(size(2, 48) * MiB)
  const [input, output, tree] = ['input', 'output', 'tree'].map((name) => join(folder, name))
  await file(input).write(data)
  await file(output).write('old')
  const worstOf = async (name, longestDelay, operation, check) => {
    let worst = 0
    for (let round = 0; round < size(1, 8); round++) {
      worst = Math.max(worst, await abortAfter(random(size(20, longestDelay)), operation))
      assert.deepEqual(temporaries(folder), [])
      check?.()
    }
    within(name, worst, 100)
  }
  for (const [name, add] of everyStage().filter(([name]) => size(!name.includes('@'), true))) {
    const endless = (options) => stream(repeated(data)).copyTo(add(file(output)), options)
    await worstOf(`write ${name}`, 600, endless, () => assert.equal(file(output).readSync().toString(), 'old'))
  }
  for (const name of size(['zstd'], CODECS)) {
    const member = await chain()
      [name]()
      .encode(data.subarray(0, 8 * MiB))
    // Brotli streams cannot be joined.
    const members = () => repeated(member, name === 'brotli' ? member.length : Infinity)
    await worstOf(`read ${name}`, 100, (options) => stream(members())[name]().copyTo(file('/dev/null'), options))
  }
  const archive = file(join(folder, 'tree.tar.zst')).zstd().tar()
  await archive.pack(plantTree(tree, size(50, 5000), 10_000))
  const out = join(folder, 'out')
  const clear = () => rmSync(out, { recursive: true, force: true })
  await worstOf('pack', 100, (options) => archive.pack(tree, options))
  await worstOf('extract', 100, (options) => archive.extract(out, options), clear)
  const wholeOrAbsent = () => {
    if (existsSync(out)) assert.ok(existsSync(join(out, 'd6')))
    clear()
  }
  await worstOf('extractAtomic', 100, (options) => archive.extract(out, { ...options, atomic: true }), wholeOrAbsent)
}

/** An abort must not queue behind other long jobs. */
export async function abortInCrowd({ size, random, within }) {
  const data = prose(4 * MiB)
  const endless = (options) => stream(repeated(data)).copyTo(file('/dev/null').gzip(), options)
  const controller = new AbortController()
  const crowd = Promise.allSettled(times(size(4, 32), () => endless(controller)))
  let worst = 0
  for (let round = 0; round < size(2, 10); round++) {
    worst = Math.max(worst, await abortAfter(random(size(50, 1000)), endless))
  }
  controller.abort()
  await crowd
  within('worstMs', worst, 100)
}

/** The slowest of a run of small jobs, while a large one has every thread. */
export async function smallBesideLarge({ size, within }) {
  const [data, small] = [prose(size(2, 48) * MiB), chain().zstd()]
  const message = data.subarray(0, 1024)
  for (const [name, add] of everyStage().filter(([name]) => size(name === 'gzip', true))) {
    const controller = new AbortController()
    const large = stream(repeated(data)).copyTo(add(file('/dev/null')), controller)
    let worst = 0
    for (let round = 0; round < size(5, 40); round++) {
      await sleep(20)
      worst = Math.max(worst, await timed(() => small.encode(message)))
    }
    controller.abort()
    await assert.rejects(large, { name: 'AbortError' })
    within(name, worst, 100)
  }
}

/** Jobs that answer each other at once must still let the event loop turn. */
export async function chatter({ size, within }) {
  const [codec, message] = [chain().lz4(), prose(64 << 10)]
  const talk = async () => {
    for (let round = 0; round < size(100, 5000); round++) {
      await codec.encode(message)
      codec.encodeSync(message)
    }
  }
  const { timer, fs } = await delaysDuring(Promise.all(times(4 * configure().threads, talk)))
  within('timerMs', timer, 50)
  within('fsMs', fs, 50)
}
