// Under a cap on memory, each call gives the right bytes or ERR_LIMIT, and the process goes on.
import test from 'ava'

import { inChild, testWith } from '../support/index.mjs'

const withCaps = process.platform === 'linux' ? testWith('prlimit') : test.skip

/** A shell that outlives each cap sets it, because a capped process may be unable to start one. */
const PRELUDE = `
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { chain, generateKey } from 'rwchain'
import { prose } from './__test__/support/data.mjs'

const shell = spawn('sh', ['-c', 'while read cap; do prlimit --pid $PPID $cap || exit; echo; done'])
const cap = (argument) => (shell.stdin.write(argument + '\\n'), once(shell.stdout, 'data'))

async function capped(resource, room, call) {
  const field = { as: /VmSize:\\s+(\\d+)/, data: /VmData:\\s+(\\d+)/ }[resource]
  gc()
  await cap('--' + resource + '=' + (1024 * readFileSync('/proc/self/status', 'utf8').match(field)[1] + room * 2 ** 20) + ':')
  try {
    return await call()
  } catch (error) {
    return error.code === 'ERR_LIMIT' ? error.code : String(error.stack)
  } finally {
    // V8 maps memory for a collection, so this fails if the call has left it none.
    gc({ type: 'minor' })
    await cap('--' + resource + '=unlimited:')
  }
}
`

const run = (source) =>
  JSON.parse(inChild(`${PRELUDE}${source}\nshell.stdin.end()`, { flags: ['--expose-gc', '--single-threaded'] }))

for (const [stage, size] of [
  ['gzip()', 2e6],
  ['deflate({ windowBits: 12 })', 2e6],
  ['zstd({ windowLog: 24 })', 9e6],
  ['zstd({ level: 12, seekable: true })', 2e6],
  ['xz({ level: 1 })', 3e5],
  ['bzip2()', 3e5],
  ['lz4({ level: 3 })', 3e6],
  ['lz4({ raw: true })', 9e6],
  ['snappy()', 3e6],
  ['snappy({ raw: true })', 9e6],
  ['brotli({ level: 1 })', 2e6],
  ['brotli({ windowLog: 20 })', 9e6],
  ['brotli({ dictionary: prose(1e5, 1) })', 2e6],
  ['brotli({ level: 10, windowLog: 22 })', 2e4],
  ['rle()', 3e5],
  ['aead(generateKey())', 3e6],
]) {
  withCaps(`${stage} fails with ERR_LIMIT or works, at each of a range of caps`, (t) => {
    const outcomes = run(`
      const [codec, data] = [chain().${stage}, Buffer.alloc(${size}, prose(4e5))]
      const stored = await codec.encode(data)
      const outcomes = new Set()
      for (const [place, room] of [3, 9, 12, 18, 36].entries()) {
        const resource = place % 2 ? 'as' : 'data'
        for (const call of ['encode', 'encodeSync', 'decode', 'decodeSync']) {
          const encodes = call.startsWith('encode')
          const result = await capped(resource, room, () => codec[call](encodes ? data : stored))
          const isRight = () => (encodes ? result.equals(stored) || codec.decodeSync(result).equals(data) : result.equals(data))
          outcomes.add(typeof result === 'string' ? result : isRight())
        }
      }
      outcomes.add(codec.decodeSync(await codec.encode(data)).equals(data))
      console.log(JSON.stringify([...outcomes]))`)
    t.deepEqual(
      outcomes.filter((outcome) => outcome !== 'ERR_LIMIT'),
      [true],
    )
  })
}

withCaps("brotli's sections fail with ERR_LIMIT or work, at each of a range of caps", (t) => {
  const outcomes = run(`
    const [codec, data] = [chain().brotli({ windowLog: 20 }), Buffer.alloc(9e6, prose(4e5))]
    const [stored, outcomes] = [await codec.encode(data), new Set()]
    for (const [place, room] of [3, 9, 12, 18, 36, 60, 400].entries()) {
      for (const call of ['encode', 'encodeSync']) {
        const result = await capped(place % 2 ? 'as' : 'data', room, () => codec[call](data))
        outcomes.add(typeof result === 'string' ? result : result.equals(stored))
      }
    }
    console.log(JSON.stringify([...outcomes]))`)
  t.deepEqual(outcomes.toSorted(), ['ERR_LIMIT', true])
})

withCaps('a codec whose tables, window or block cannot fit fails with ERR_LIMIT, and works afterwards', (t) => {
  const outcomes = run(`
    const [data, outcomes] = [Buffer.alloc(12e6, 'text'), []]
    const wide = Buffer.from('28b52ffd0088010000', 'hex')
    await chain().gzip().encode(data)
    for (const codec of [chain().brotli({ level: 11 }), chain().xz({ level: 9 }), chain().zstd({ level: 22 })]) {
      for (const call of ['encode', 'encodeSync']) outcomes.push(await capped('data', 40, () => codec[call](data)))
    }
    outcomes.push(await capped('data', 40, () => chain().zstd().decode(wide)))
    outcomes.push(chain().zstd().decodeSync(wide).length, chain().brotli().decodeSync(await chain().brotli().encode(data)).length)
    console.log(JSON.stringify(outcomes))`)
  t.deepEqual(outcomes, [...Array(7).fill('ERR_LIMIT'), 0, 12e6])
})

withCaps('a pool that cannot start a thread is ERR_LIMIT, and starts later', (t) => {
  const outcomes = run(`
    const [codec, outcomes] = [chain().gzip(), []]
    const data = prose(2e5)
    for (const call of ['encode', 'encodeSync']) outcomes.push(await capped('as', 3, () => codec[call](data)))
    outcomes.push(codec.decodeSync(await codec.encode(data)).length)
    console.log(JSON.stringify(outcomes))`)
  t.deepEqual(outcomes, ['ERR_LIMIT', 'ERR_LIMIT', 2e5])
})
