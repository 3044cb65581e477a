// Threads and processes that end while jobs run.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'

import { chain, file } from 'rwchain'

import { collectUntil, descriptors, peakMiB, plantTree, sleep, startNode, temporaries } from './support.mjs'

const entry = createRequire(import.meta.url).resolve('rwchain')

/** Starts jobs of every kind that never end, given `rwchain`, `folder`, `target` and `blocks`. */
const BUSY = `
  const { chain, file, stream } = rwchain
  const data = Buffer.alloc(600_000, 'some text ')
  const forEver = async (action) => { for (;;) await action() }
  const endless = function* () { for (;;) yield data }
  stream(endless()).copyTo(file(target).zstd())
  stream(endless()).reader().pipe(chain().lz4().encoder()).resume()
  forEver(() => chain().gzip({ level: 1 }).encode(data))
  forEver(() => file('/dev/null').tar().pack(folder + '/tree', { filter: () => true, onProgress() {} }))
  if (blocks) setTimeout(() => { for (;;) file('/dev/null').zstd().tar().packSync(folder + '/tree', { filter: () => true }) }, 5)`

function startWorker(source, workerData) {
  const prelude = `const { parentPort, workerData } = require('node:worker_threads')
    const rwchain = require(${JSON.stringify(entry)})\n`
  return new Worker(prelude + source, { eval: true, workerData })
}

export async function terminate({ size, folder, random, atMost, note }) {
  plantTree(join(folder, 'tree'), 20, 10_000)
  const target = join(folder, 'target')
  await file(target).write('old')
  const source = `const { folder, target, blocks } = workerData\n${BUSY}\nparentPort.postMessage('started')`
  const terminateOne = async (index) => {
    const worker = startWorker(source, { folder, target: index % 2 ? target : `${target}2`, blocks: index % 3 === 0 })
    await once(worker, 'message')
    await sleep(random(25))
    assert.equal(await worker.terminate(), 1)
  }
  await terminateOne(0)
  await collectUntil(() => temporaries(folder).length === 0)
  const before = descriptors()
  for (let count = 0; count < size(8, 500); count += 2) await Promise.all([count, count + 1].map(terminateOne))
  await collectUntil(() => descriptors() <= before && temporaries(folder).length === 0)
  assert.deepEqual([temporaries(folder), readFileSync(target, 'utf8')], [[], 'old'])
  assert.equal(
    (
      await chain()
        .zstd()
        .decode(await chain().zstd().encode('alive'))
    ).toString(),
    'alive',
  )
  atMost('descriptorsAdded', descriptors() - before, 0)
  // A job that outlived its worker would still be using the pool.
  const usage = process.cpuUsage()
  await sleep(500)
  atMost('cpuMsAtRest', process.cpuUsage(usage).user / 1000, 200)
  note('peakMiB', peakMiB())
}

export async function exit({ size, folder, random, atMost }) {
  plantTree(join(folder, 'tree'), 20, 10_000)
  const target = join(folder, 'target')
  await file(target).write('old')
  const endings = [
    'setTimeout(() => process.exit(7), delay)',
    'stream(endless()).copyTo(file("/dev/null"), { onProgress: () => process.exit(7) })',
    'setTimeout(() => file("/dev/null").tar().packSync(folder, { filter: () => process.exit(7) }), delay)',
    `import('node:worker_threads').then(({ Worker }) => new Worker(
      'const { chain } = require("rwchain"); (async () => { for (;;) await chain().zstd().encode("x") })()',
      { eval: true, execArgv: [] },
    ).on('online', () => setTimeout(() => process.exit(7), 50 + delay)))`,
  ]
  for (let round = 0; round < size(4, 100); round++) {
    const facts = JSON.stringify({ folder, target, blocks: false, delay: random(40) })
    const source = `import * as rwchain from 'rwchain'\nconst { folder, target, blocks, delay } = ${facts}`
    assert.deepEqual(await once(startNode(`${source}\n${BUSY};\n${endings[round % 4]}`), 'exit'), [7, null])
    assert.equal(readFileSync(target, 'utf8'), 'old')
  }
  atMost('temporaries', temporaries(folder).length, 1)
}

/** The workers load the addon at the same moment, in a process whose main thread never does. */
export async function manyWorkers({ size, note }) {
  const source = `
    import { once } from 'node:events'
    import { Worker } from 'node:worker_threads'
    const count = Number(process.argv[1])
    const gate = new Int32Array(new SharedArrayBuffer(4))
    const body = \`
      const { parentPort, threadId, workerData: { gate, count } } = require('node:worker_threads')
      if (Atomics.add(gate, 0, 1) % count === count - 1) Atomics.notify(gate, 0)
      for (let seen; (seen = Atomics.load(gate, 0)) % count !== 0; ) Atomics.wait(gate, 0, seen, 50)
      const codec = require('rwchain').chain().zstd().text()
      const texts = Array.from({ length: 50 }, (_, index) => (threadId + ':' + index).repeat(1000))
      Promise.all(texts.map(async (text) => codec.decodeSync(await codec.encode(text)) === text))
        .then((matches) => parentPort.postMessage(matches.filter(Boolean).length))\`
    let total = 0
    for (let wave = 0; wave < 2; wave++) {
      await Promise.all(Array.from({ length: count }, async () => {
        const worker = new Worker(body, { eval: true, execArgv: [], workerData: { gate, count } })
        await once(worker.on('message', (matches) => (total += matches)), 'exit')
      }))
    }
    console.log(total)`
  const count = size(4, 64)
  const child = startNode(source, `${count}`)
  const [output, ending] = await Promise.all([child.stdout.toArray(), once(child, 'exit')])
  assert.deepEqual([Number(output.join('')), ending], [2 * count * 50, [0, null]])
  note('workers', count)
}
