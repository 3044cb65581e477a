// Reading the entries of a compressed tar archive from the checkpoints that its scan noted.
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import zlib from 'node:zlib'

import test from 'ava'
import { chain, file, generateAgeIdentity, generateKey, memory, ranged } from 'rwchain'

import { chunksOf, noise, prose, sameBytes, scratch, sha256, testWith, tool } from '../support/index.mjs'
import { FILES, indexOf, metered, TAR, tarOfFiles } from '../support/seeking.mjs'
import { archive, gnuTar, member, testWithTars } from '../support/tar.mjs'
import { plant } from '../support/trees.mjs'

const key = generateKey()
const { identity } = generateAgeIdentity()
const gzip = (source) => source.gzip()
const xz = (source) => source.xz()
const bzip2 = (source) => source.bzip2()
const zstd = (source) => source.zstd()

const by = (line) => (input) => tool(line.split(' ')[0], line.split(' ').slice(1), { input })
const ours = (staged) => (input) => staged(chain()).encodeSync(input)
const inPieces = (size, compress, between = Buffer.alloc(0)) => {
  return (input) => Buffer.concat(Array.from(chunksOf(input, size), (piece) => [compress(piece), between]).flat())
}
const withOptions = (compress, options) => (input) => compress(input, options)
const skippable = (length) =>
  Buffer.concat([Buffer.of(0x50, 0x2a, 0x4d, 0x18, length, length >> 8, 0, 0), noise(length)])
const sealed = (cipher) => [[], (input) => ours(cipher)(zlib.gzipSync(input)), (source) => cipher(source).gzip()]

/** The programs that each needs, how it is written, and the stages that read it. */
const WITH_CHECKPOINTS = {
  'GNU gzip': [['gzip'], by('gzip -6'), gzip],
  pigz: [['pigz'], by('pigz'), gzip],
  'pigz -i': [['pigz'], by('pigz -i'), gzip],
  libdeflate: [['libdeflate-gzip'], by('libdeflate-gzip -c'), gzip],
  'node:zlib': [[], zlib.gzipSync, gzip],
  'stored blocks': [[], withOptions(zlib.gzipSync, { level: 0 }), gzip],
  'fixed codes': [[], withOptions(zlib.gzipSync, { strategy: zlib.constants.Z_FIXED }), gzip],
  'members as bgzip cuts them': [[], inPieces(65_280, zlib.gzipSync), gzip],
  'large members with empty ones between': [[], inPieces(3_333_333, zlib.gzipSync, zlib.gzipSync('')), gzip],
  'members with padding': [[], inPieces(1_111_111, zlib.gzipSync, Buffer.alloc(7)), gzip],
  'our gzip': [[], ours(gzip), gzip],
  'gzip before a buffer': [[], zlib.gzipSync, (source) => source.buffered().gzip().buffered()],
  zlib: [[], zlib.deflateSync, (source) => source.zlib()],
  'bare deflate': [[], zlib.deflateRawSync, (source) => source.deflate()],
  'gzip under aead': sealed((source) => source.aead(key)),
  'gzip under age': sealed((source) => source.age({ identities: [identity] })),
  'xz blocks that state their sizes': [['xz'], by('xz -0 -T2 --block-size=700000'), xz],
  'xz blocks that do not': [['xz'], by('xz -0 -T1 --block-size=700000 --check=sha256'), xz],
  'xz streams with padding': [['xz'], inPieces(900_001, by('xz -0 -T1 --block-size=5000'), Buffer.alloc(8)), xz],
  bzip2: [['bzip2'], by('bzip2 -3'), bzip2],
  lbzip2: [['lbzip2'], by('lbzip2 -9'), bzip2],
  'bzip2 streams': [['bzip2'], inPieces(450_000, by('bzip2 -1')), bzip2],
  'zstd frames with no sizes': [['zstd'], inPieces(777_777, by('zstd')), zstd],
  'zstd frames with sizes': [[], inPieces(100_001, ours(zstd)), zstd],
  'zstd frames among skippable ones': [
    ['zstd'],
    (input) => Buffer.concat([skippable(3000), skippable(9), inPieces(777_777, by('zstd'), skippable(5))(input)]),
    zstd,
  ],
}

const WITHOUT_CHECKPOINTS = {
  'one xz block': [['xz'], by('xz -0 -T1'), xz],
  'one zstd frame': [['zstd'], by('zstd'), zstd],
  lz4: [[], ours((source) => source.lz4()), (source) => source.lz4()],
  'gzip under base64': sealed((source) => source.base64()),
}

async function readsEverything(t, opened) {
  const paths = [...FILES.keys()].toReversed()
  const contents = await Promise.all(paths.map((path) => opened.get(path).bytes()))
  t.deepEqual(
    contents.map(sha256),
    paths.map((path) => sha256(FILES.get(path))),
  )
  for (const [offset, length] of [
    [2_900_000, 50],
    [262_000, 2_500_000],
    [3e6, 1],
  ]) {
    const range = await buffer(opened.get('large').stream({ offset, length }))
    sameBytes(t, range, FILES.get('large').subarray(offset, offset + length))
  }
}

for (const [name, [programs, compress, staged]] of Object.entries(WITH_CHECKPOINTS)) {
  testWith(...programs).serial(`an entry is read from a checkpoint near it (${name})`, async (t) => {
    const stored = compress(TAR)
    const { source, cost } = metered(stored)
    const scanned = await staged(source).tar().open()
    const index = await scanned.index()
    t.true(index.length < stored.length * 0.03, `${index.length} of ${stored.length} bytes`)
    const opening = await cost(() => staged(source).tar().open({ index }))
    t.true(opening.reads <= 4 && opening.bytes < stored.length / 10, `${opening.reads} reads, ${opening.bytes} bytes`)

    for (const opened of [scanned, opening.result]) {
      const { result, reads, bytes } = await cost(() => opened.get('last').text())
      t.is(result, 'the last entry')
      t.true(reads <= 2 && bytes < stored.length * 0.45, `${reads} reads, ${bytes} of ${stored.length} bytes`)
    }
    await readsEverything(t, opening.result)

    if ([gzip, xz, bzip2, zstd].includes(staged)) {
      sameBytes(t, await indexOf(source.auto().tar()), index)
      const opened = await source.auto().archive().open({ index })
      const { result, bytes } = await cost(() => opened.get('part/31').bytes())
      sameBytes(t, result, FILES.get('part/31'))
      t.true(bytes < stored.length * 0.7)
    }
  })
}

for (const [name, [programs, compress, staged]] of Object.entries(WITHOUT_CHECKPOINTS)) {
  testWith(...programs).serial(`with no checkpoint, an index still saves the scan (${name})`, async (t) => {
    const { source, cost } = metered(compress(TAR))
    const index = await indexOf(staged(source).tar())
    const { result, bytes } = await cost(() => staged(source).tar().open({ index }))
    t.true(bytes < 30_000, `${bytes} bytes`)
    await readsEverything(t, result)
  })
}

const TAR_GZ = zlib.gzipSync(TAR)

test('zstd frames that are gathered, streamed and tiny can follow each other in any order', async (t) => {
  const files = new Map([...FILES, ['more', prose(9_000_000, 'more')], ['end', prose(900_000, 'end')]])
  const tar = tarOfFiles(files)
  const cuts = [0, 400_000, 400_100, 800_000, 10_000_000, 10_000_010, 10_400_000, 20_000_000, 22_000_000, tar.length]
  const frames = cuts.slice(1).map((end, place) => ours(zstd)(tar.subarray(cuts[place], end)))
  const { source, cost } = metered(Buffer.concat(frames))
  const opened = await source.zstd().tar().open()
  t.is((await cost(() => opened.get('end').bytes())).bytes, frames.at(-1).length)
  for (const [path, data] of files) sameBytes(t, await opened.get(path).bytes(), data)
})

test('reading every entry, in order or all at once, fetches the archive only a few times', async (t) => {
  const files = new Map(Array.from({ length: 3000 }, (_, number) => [`${number}`, prose(4000, number)]))
  const stored = zlib.gzipSync(tarOfFiles(files))
  const { source, cost } = metered(stored)
  const inOrder = async ({ entries }) => {
    const contents = []
    for (const entry of entries) contents.push(await entry.bytes())
    return contents
  }
  for (const read of [inOrder, ({ entries }) => Promise.all(entries.map((entry) => entry.bytes()))]) {
    const opened = await source.gzip().tar().open()
    const { result, bytes } = await cost(() => read(opened))
    sameBytes(t, Buffer.concat(result), Buffer.concat([...files.values()]))
    t.true(bytes < 4 * stored.length, `${bytes} of ${stored.length} bytes`)
  }
})

test('a sync read does not wait for an async one that needs its thread', async (t) => {
  const sink = memory(TAR_GZ).gzip().tar()
  const opened = sink.openSync({ index: await indexOf(sink) })
  const pending = [...FILES.keys()].map((path) => opened.get(path).bytes())
  for (const [path, data] of FILES) sameBytes(t, opened.get(path).bytesSync(), data)
  sameBytes(t, Buffer.concat(await Promise.all(pending)), Buffer.concat([...FILES.values()]))
})

test('a read that is aborted or never consumed does not hold up the others', async (t) => {
  const opened = await metered(TAR_GZ).source.gzip().tar().open()
  const stop = new AbortController()
  const idle = opened.get('large').stream()
  idle.read(1)
  const aborted = opened.get('part/58').bytes({ signal: stop.signal })
  const others = Promise.all(['part/58', 'large'].map((path) => opened.get(path).bytes()))
  stop.abort(new Error('enough'))
  await t.throwsAsync(aborted, { message: 'enough' })
  sameBytes(t, Buffer.concat(await others), Buffer.concat([FILES.get('part/58'), FILES.get('large')]))
  idle.destroy()
})

testWithTars("GNU tar's sparse files and hard links are read through an index", async (t) => {
  const [tree, work] = [scratch(t), scratch(t)]
  plant(tree, { a: TAR.subarray(0, 8e6), b: prose(100_000) })
  const holes = Buffer.alloc(5_000_000)
  const descriptor = fs.openSync(join(tree, 'holes'), 'w')
  for (const offset of [4096, 1 << 20, 4_900_000]) {
    prose(100_000, offset).copy(holes, offset)
    fs.writeSync(descriptor, holes, offset, 100_000, offset)
  }
  fs.closeSync(descriptor)
  fs.linkSync(join(tree, 'b'), join(tree, 'link'))
  for (const format of ['gnu', 'pax']) {
    gnuTar(['-czSf', join(work, format), `--format=${format}`, '-C', tree, 'b', 'a', 'holes', 'link'])
    const sink = file(join(work, format)).gzip().tar()
    const opened = await sink.open({ index: await indexOf(sink) })
    t.is(opened.get('link').type, 'hardlink')
    sameBytes(t, await opened.get('link').bytes(), prose(100_000))
    sameBytes(t, await opened.get('holes').bytes(), holes)
    sameBytes(t, await buffer(opened.get('holes').stream({ offset: 1e6, length: 2e5 })), holes.subarray(1e6, 12e5))
    await opened.close()
  }
})

test('a file that another program changes after open() gives an error, and no other bytes', async (t) => {
  const path = join(scratch(t), 'archive')
  for (const [stored, staged] of [
    [zlib.gzipSync(TAR, { level: 0 }), gzip],
    [TAR_GZ, gzip],
    [ours((source) => source.lz4())(TAR), (source) => source.lz4()],
  ]) {
    fs.writeFileSync(path, stored)
    const opened = await staged(file(path)).tar().open()
    const changed = Buffer.from(stored)
    changed[stored.indexOf(FILES.get('noise').subarray(350_000, 350_016))] ^= 1
    fs.writeFileSync(path, changed, { flag: 'r+' })
    await t.throwsAsync(opened.get('noise').bytes(), { code: 'ERR_CORRUPT', message: /has changed/ })
    sameBytes(t, await opened.get('part/1').bytes(), FILES.get('part/1'))
    await opened.close()
  }
})

test('a stream of an entry that has changed gives only right bytes before its error', async (t) => {
  const stored = zlib.gzipSync(TAR, { level: 0 })
  const opened = await metered(stored).source.gzip().tar().open()
  stored[stored.indexOf(FILES.get('large').subarray(2_000_000, 2_000_064))] ^= 1
  const pieces = []
  const reading = async () => {
    for await (const piece of opened.get('large').stream()) pieces.push(piece)
  }
  await t.throwsAsync(reading, { code: 'ERR_CORRUPT', message: /has changed/ })
  const given = Buffer.concat(pieces)
  sameBytes(t, given, FILES.get('large').subarray(0, Math.min(given.length, 2_000_000)))
})

test('a digest is checked by open({ index }) and by every read, wherever it stands', async (t) => {
  const index = await indexOf(memory(TAR_GZ).gzip().tar())
  for (const [staged, covered] of [
    [(source, expect) => source.sha256({ expect }).gzip().tar(), TAR_GZ],
    [(source, expect) => source.gzip().sha256({ expect }).tar(), TAR],
  ]) {
    await t.throwsAsync(staged(memory(TAR_GZ), sha256('other')).open({ index }), { code: 'ERR_CHECKSUM' })
    const stored = Buffer.from(TAR_GZ)
    const opened = await staged(metered(stored).source, sha256(covered)).open({ index })
    sameBytes(t, await opened.get('part/1').bytes(), FILES.get('part/1'))
    stored[stored.indexOf(FILES.get('noise').subarray(350_000, 350_016))] ^= 1
    await t.throwsAsync(opened.get('part/1').bytes(), { code: 'ERR_CHECKSUM' })
  }
})

test("`trailing: 'error'` and a stage of the caller's own see every byte, even with an index", async (t) => {
  const stored = Buffer.concat([TAR_GZ, Buffer.from('more')])
  const index = await indexOf(memory(stored).gzip().tar())
  await t.throwsAsync(memory(stored).gzip({ trailing: 'error' }).tar().open({ index }), { code: 'ERR_CORRUPT' })

  let seen = 0
  const counting = () => new PassThrough().on('data', (piece) => (seen += piece.length))
  const sink = memory(stored).through({ encode: counting, decode: counting }).gzip().tar()
  const opened = await sink.open({ index })
  t.is(seen, stored.length)
  sameBytes(t, await buffer(opened.get('large').stream({ offset: 2e6 })), FILES.get('large').subarray(2e6))
})

test('a bomb gets a small index, and its last entry is near a checkpoint', async (t) => {
  const zeros = zlib.gzipSync(Buffer.alloc(16 << 20))
  const head = member({ name: 'zeros', size: 2 ** 29 }).subarray(0, 512)
  const end = archive(member({ name: 'last' }, 'after the zeros'))
  const stored = Buffer.concat([zlib.gzipSync(head), ...Array(32).fill(zeros), zlib.gzipSync(end)])
  const { source, cost } = metered(stored)
  const opened = await source.gzip().tar().open()
  t.true((await opened.index()).length < 25_000)
  const { result, bytes } = await cost(() => opened.get('last').text())
  t.is(result, 'after the zeros')
  t.true(bytes < 2 * zeros.length)
})

test('long reads that wait for each other in the frames under their codec all finish', async (t) => {
  const large = noise(2_500_000, 'large')
  const plain = tarOfFiles(new Map(Object.entries({ first: noise(1_500_000, 'first'), large })))
  const members = [plain.subarray(0, 1_000_000), plain.subarray(1_000_000)].map((part) => zlib.gzipSync(part))
  const stored = chain().zstd({ seekable: true }).encodeSync(Buffer.concat(members))
  const read = (offset, length) =>
    new Promise((resolve) => setTimeout(resolve, 5, stored.subarray(offset, offset + length)))
  const opened = await ranged({ size: stored.length, read }).zstd().gzip().tar().open()
  for (const bytes of await Promise.all([1, 2, 3].map(() => opened.get('large').bytes()))) sameBytes(t, bytes, large)
})
