// `extractor()`: what 'finish' means, and how it fails.
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain } from 'rwchain'

import { restricted, withLimit } from '../disk/children.mjs'
import { codesOf, contentsOf, plant, regular, tarOf, testOnLinux } from '../support/disk.mjs'
import { chunksOf, scratch, testOnUnix } from '../support/index.mjs'
import { until } from '../support/waiting.mjs'
import { zipOf } from '../support/zip.mjs'
import { openIn } from './folders.mjs'

const FILES = { a: 'first', 'b/c': 'second '.repeat(100_000) }
const TAR = tarOf(Object.entries(FILES).map(([path, data]) => regular(path, data)))
const ZIP = zipOf(Object.entries(FILES).map(([name, data]) => ({ name, data, method: 8 })))
const PREMATURE = { code: 'ERR_STREAM_PREMATURE_CLOSE' }
const tar = chain().tar()

const ARCHIVES = {
  tar: [tar, TAR],
  'tar.gz': [chain().gzip().tar(), gzipSync(TAR)],
  'tar.gz through auto()': [chain().auto().tar(), gzipSync(TAR)],
  'tar through auto()': [chain().auto().tar(), TAR],
  zip: [chain().zip(), ZIP],
}

for (const [name, [codec, stored]] of Object.entries(ARCHIVES)) {
  test(`at 'finish', a ${name} is on the disk`, async (t) => {
    for (const size of [333, Infinity]) {
      const out = scratch(t)
      const extractor = Readable.from(chunksOf(stored, size)).pipe(codec.extractor(out))
      t.deepEqual(await new Promise((resolve) => extractor.on('finish', () => resolve(contentsOf(out)))), FILES)
      t.like(await extractor.result, { entries: 2, storedBytes: stored.length })
    }
  })

  test(`a ${name} that is cut short fails the stream and the result`, async (t) => {
    const extractor = codec.extractor(scratch(t))
    const error = await t.throwsAsync(pipeline([stored.subarray(0, stored.length >> 1)], extractor))
    t.is(error.code, 'ERR_TRUNCATED')
    await t.throwsAsync(extractor.result, { is: error })
  })
}

test("a checksum after the last entry is checked before 'finish'", async (t) => {
  const [root, stored] = [scratch(t), gzipSync(TAR)]
  stored[stored.length - 6] ^= 1
  const extractor = chain().gzip().tar().extractor(join(root, 'out'), { atomic: true })
  await t.throwsAsync(extractor.on('finish', () => t.fail()).end(stored).result, { code: 'ERR_CHECKSUM' })
  t.deepEqual(fs.readdirSync(root), [])
})

test('bytes after the end of the archive are taken and dropped', async (t) => {
  for (const size of [1000, 1 << 20]) {
    const out = scratch(t)
    const extractor = tar.extractor(out)
    await pipeline(chunksOf(Buffer.concat([TAR, Buffer.alloc(8 << 20, 'x')]), size), extractor)
    t.deepEqual([(await extractor.result).entries, contentsOf(out)], [2, FILES])
  }
})

test('it takes the options of extract, and gives its warnings', async (t) => {
  const out = scratch(t)
  const extractor = tar.extractor(out, { onUnsafe: 'skip', map: ({ path }) => ({ path: path.toUpperCase() }) })
  extractor.end(tarOf(regular('../out'), regular('in')))
  t.deepEqual([codesOf(await extractor.result), contentsOf(out)], [['ERR_UNSAFE_ENTRY ../OUT'], { IN: 'in' }])
  t.throws(() => tar.extractor(5), { code: 'ERR_INVALID_ARG' })
  t.throws(() => tar.extractor(out, { maxBytes: 1 }), { code: 'ERR_INVALID_ARG', message: /^extractor: / })
  t.throws(() => tar.extractor(out, { filter: 5 }), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(pipeline([TAR], tar.extractor(out, { strip: -1 })), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(
    chain()
      .tar({ limits: { maxBytes: 9 } })
      .extractor(out)
      .end(TAR).result,
    { code: 'ERR_LIMIT' },
  )
})

test("a failure is an 'error' event for a caller who has not taken the result", async (t) => {
  const extractor = tar.extractor(scratch(t)).end('no archive')
  t.is(extractor.listenerCount('error'), 0)
  t.is((await once(extractor, 'error'))[0], await extractor.result.catch((error) => error))
})

const STOPS = {
  'destroy()': [({ extractor }) => extractor.destroy(), PREMATURE],
  'destroy(error)': [({ extractor }) => extractor.destroy(new Error('stop')), { message: 'stop' }],
  'an abort': [({ controller }) => controller.abort(new Error('stop')), { message: 'stop' }],
  'a piped source that closes early': [({ source }) => source.destroy(), PREMATURE],
}

for (const [what, [stop, expected]] of Object.entries(STOPS)) {
  testOnLinux(`${what} leaves no partial file and no descriptor`, async (t) => {
    for (const atomic of [false, true]) {
      const [root, source, controller] = [scratch(t), new PassThrough(), new AbortController()]
      const extractor = source.pipe(tar.extractor(join(root, 'out'), { atomic, signal: controller.signal }))
      source.write(TAR.subarray(0, 600_000))
      await until(() => Object.values(contentsOf(root)).some((text) => text?.startsWith('second')))
      stop({ extractor, source, controller })
      await t.throwsAsync(extractor.result, expected)
      const left = Object.entries(contentsOf(root)).filter(([name, text]) => atomic || (text && name !== 'out/a'))
      t.deepEqual([left, openIn(root)], [[], 0])
    }
  })
}

test('several sources can be piped in turn', async (t) => {
  const out = scratch(t)
  const extractor = tar.extractor(out)
  for (const part of chunksOf(TAR, 400_000)) {
    const source = Readable.from([part])
    source.pipe(extractor, { end: false })
    await once(source, 'close')
  }
  await once(extractor.end(), 'finish')
  t.deepEqual(contentsOf(out), FILES)
})

testOnUnix('extractors that wait for their input hold up no other', (t) => {
  const body = `const [tar, bytes] = [chain().tar(), fs.readFileSync('a.tar')]
    const stalled = Array.from({ length: 180 }, (_, index) => tar.extractor('out' + index))
    for (const extractor of stalled) extractor.write(bytes.subarray(0, 1024))
    const first = await tar.extractor('out').end(bytes).result
    const rest = await Promise.all(stalled.map((extractor) => extractor.end(bytes.subarray(1024)).result))
    return [first, ...rest].filter(({ entries }) => entries === 2).length`
  const root = plant(scratch(t), { 'a.tar': tarOf(regular('a'), regular('b/c')) })
  t.is(restricted(withLimit('-n 1024'), root, body), 181)
})
