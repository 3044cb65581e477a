// The stage 'faulty' panics or stalls on purpose. Only debug builds have it, and `npm test` makes one.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain } from 'rwchain'

import { inChild, scratch } from '../support/index.mjs'

function isDebugBuild() {
  try {
    return Boolean(chain().addStage('faulty', {}))
  } catch {
    return false
  }
}

const testInDebugBuild = isDebugBuild() ? test : test.skip

/** On one thread, so that a worker lost to a panic would show. A child keeps the panics' reports out of ours. */
function survives(folder, body) {
  const output = inChild(`
    import { pipeline } from 'node:stream/promises'
    import { chain, configure, file, stream } from 'rwchain'
    configure({ threads: 1 })
    const target = file(${JSON.stringify(join(folder, 'target'))})
    const data = Buffer.alloc(4 << 20)
    const outcomes = []
    const attempt = async (action) => {
      try { await action(), outcomes.push('resolved') } catch (error) { outcomes.push(error.code + ': ' + error.message) }
    }
    ${body}
    console.log(JSON.stringify([outcomes, String(await chain().zstd().decode(await chain().zstd().encode('alive')))]))`)
  return JSON.parse(output)
}

// Past 512 KiB a stage runs in a task of its own, and past 128 KiB so does each block.
for (const [place, after, where] of [
  ['push', 0, 'in a stage'],
  ['push', 3 << 20, 'in a stage'],
  ['block', 0, 'in a block'],
  ['block', 3 << 20, 'in a block'],
]) {
  testInDebugBuild(`a panic ${where} after ${after} bytes is ERR_INTERNAL, and the old file stays`, (t) => {
    const folder = scratch(t)
    writeFileSync(join(folder, 'target'), 'old')
    const result = survives(
      folder,
      `const faulty = (source) => source.lz4().addStage('faulty', { place: '${place}', after: ${after} })
      const input = ${after} ? data : 'small'
      await attempt(() => faulty(chain()).encode(input))
      await attempt(() => faulty(chain()).encodeSync(input))
      await attempt(() => faulty(target).write(input))
      await attempt(() => faulty(target).writeSync(input))
      await attempt(() => pipeline([input], faulty(target).writer()))
      await attempt(async () => {
        const writer = faulty(target).tar().writer()
        await writer.append({ path: 'entry' }, input)
        await writer.finish()
      })`,
    )
    const failure = `ERR_INTERNAL: a bug in rwchain, please report it: a test's panic ${where}`
    t.deepEqual(result, [Array(6).fill(failure), 'alive'])
    t.deepEqual([readdirSync(folder), readFileSync(join(folder, 'target'), 'utf8')], [['target'], 'old'])
  })
}

testInDebugBuild('a panic in a destructor, while a job is cancelled, does not stop its clean-up', (t) => {
  const folder = scratch(t)
  const result = survives(
    folder,
    `for (const bytes of ['small', data]) {
      const controller = new AbortController()
      const stalling = async function* () {
        yield bytes
        setTimeout(() => controller.abort({ code: 'aborted', message: 'enough' }), 50)
        await new Promise(() => {})
      }
      await attempt(() => stream(stalling()).copyTo(target.lz4().addStage('faulty', { place: 'drop' }), controller))
    }`,
  )
  t.deepEqual([result, readdirSync(folder)], [[Array(2).fill('aborted: enough'), 'alive'], []])
})

testInDebugBuild('small jobs finish, and an abort settles, while one step holds the only worker', (t) => {
  const folder = scratch(t)
  const result = survives(
    folder,
    `const controller = new AbortController()
    const stalled = attempt(() => target.addStage('faulty', { place: 'stall' }).write('x', controller))
    for (let round = 0; round < 5; round++) await chain().encode('x')
    controller.abort({ code: 'aborted', message: 'enough' })
    await stalled`,
  )
  t.deepEqual([result, readdirSync(folder)], [[['aborted: enough'], 'alive'], []])
})
