import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, memory, ranged, stream } from 'rwchain'

import { countingSource, testWithPython } from '../support/ciphers.mjs'
import { prose, sameBytes, scratch, sha256, tool } from '../support/index.mjs'
import { framesOf, joinFrames } from '../support/seekable.mjs'

const data = prose(3_000_000)
const seekable = chain()
  .zstd({ seekable: { frameSize: 100_000 } })
  .encodeSync(data)
const withPyzstd = testWithPython('import pyzstd', "Python's pyzstd")

const RANGES = [
  [0, 1],
  [0, 0],
  [99_999, 2],
  [100_000, 100_000],
  [123_456, 1_000_000],
  [2_999_999, 50],
  [3_000_000, 1],
  [4e6, 1],
  [2_500_000],
]

async function readsEveryRange(t, source) {
  for (const [offset, length] of RANGES) {
    const expected = data.subarray(offset, offset + (length ?? Infinity))
    sameBytes(t, await source.read({ offset, length }), expected, `${offset}+${length}`)
  }
  sameBytes(t, await buffer(source.reader({ offset: 5, length: 700_000 })), data.subarray(5, 700_005))
}

test('a range is right on every source, whether or not the chain can seek', async (t) => {
  const path = join(scratch(t), 'data.zst')
  writeFileSync(path, seekable)
  const sources = [
    memory(data).buffered(),
    file(path).zstd(),
    countingSource(seekable).source.zstd(),
    stream([seekable]).zstd(),
    memory(gzipSync(data)).gzip(),
    memory(chain().zstd().encodeSync(data)).zstd(),
  ]
  for (const source of sources) await readsEveryRange(t, source)
  sameBytes(t, file(path).zstd().readSync({ offset: 7, length: 9 }), data.subarray(7, 16))
})

test('seekable zstd reads only its table and the frames that it needs', async (t) => {
  const { source, reads } = countingSource(seekable)
  await source.zstd().read({ offset: 1_450_000, length: 100_000 })
  t.is(reads.length, 2)
  t.is(reads[1], framesOf(seekable)[14].bytes.length + framesOf(seekable)[15].bytes.length)
})

test('a seek never skips a digest', async (t) => {
  const range = { offset: 10, length: 10 }
  const checked = (expect) => memory(seekable).zstd().sha256({ expect })
  sameBytes(t, await checked(sha256(data)).read(range), data.subarray(10, 20))
  await t.throwsAsync(checked(sha256('other')).read(range), { code: 'ERR_CHECKSUM' })
})

test('two seekable files that were joined are read as one', async (t) => {
  const joined = memory(Buffer.concat([seekable, seekable])).zstd()
  sameBytes(t, await joined.read({ offset: data.length + 5, length: 5 }), data.subarray(5, 10))
})

test('a seek table that is wrong about a frame is an error', async (t) => {
  for (const change of [-1, 1]) {
    const frames = framesOf(seekable)
    frames[0].size += change
    await t.throwsAsync(memory(joinFrames(frames)).zstd().read({ offset: 0, length: 5 }), { code: 'ERR_CORRUPT' })
  }
})

withPyzstd('an independent reader seeks in our archives, past their index', async (t) => {
  const path = join(scratch(t), 'data.tar.zst')
  const writer = file(path).zstd({ seekable: true }).tar().writer()
  await writer.append({ path: 'data' }, data)
  await writer.finish()
  const script = `import pyzstd, sys
f = pyzstd.SeekableZstdFile(sys.argv[1]); f.seek(512 + 2000000); sys.stdout.buffer.write(f.read())`
  sameBytes(t, tool('python3', ['-c', script, path]).subarray(0, 1e6), data.subarray(2e6))
})

withPyzstd("we seek in an independent writer's files", async (t) => {
  const path = join(scratch(t), 'data.zst')
  const script = `import pyzstd, sys
with pyzstd.SeekableZstdFile(sys.argv[1], 'w', max_frame_content_size=200000) as f: f.write(sys.stdin.buffer.read())`
  tool('python3', ['-c', script, path], { input: data })
  sameBytes(t, await file(path).zstd().read(), data)
  await readsEveryRange(t, file(path).zstd())
  const { source, reads } = countingSource(file(path).readSync())
  await source.zstd().read({ offset: 2e6, length: 1 })
  t.true(reads[0] + reads[1] < 150_000)
})

test('a source that gives too little or too much is an error, and its own failure passes through', async (t) => {
  const giving = (read) => ranged({ size: 100, read })
  await t.throwsAsync(giving(() => Buffer.alloc(99)).read(), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(giving(() => Buffer.alloc(100)).read({ length: 1 }), {
    code: 'ERR_INVALID_ARG',
    message: /ranges/,
  })
  await t.throwsAsync(giving(() => undefined).read(), { code: 'ERR_INVALID_ARG' })
  const failure = new Error('offline')
  await t.throwsAsync(giving(() => Promise.reject(failure)).read(), { is: failure })
  await t.throwsAsync(giving(() => {}).write('x'), { code: 'ERR_UNSUPPORTED' })
  t.throws(() => ranged({ size: -1, read() {} }), { code: 'ERR_INVALID_ARG' })
})
