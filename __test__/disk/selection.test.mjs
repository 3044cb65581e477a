// Restoring a part of an archive: `paths`, the second names of linked files, and `throughSymlinks`.
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { file, memory, ranged, stream } from 'rwchain'

import {
  besideOutside,
  codesOf,
  contentsOf,
  directory,
  hardlink,
  modeOf,
  plant,
  regular,
  sinkOf,
  symlink,
  tarOf,
} from '../support/disk.mjs'
import { scratch, testOnUnix } from '../support/index.mjs'
import { randomOf } from '../support/layers.mjs'

const streamOf = (...entries) => stream(Readable.from([tarOf(...entries)])).tar()
const inodeOf = (...path) => fs.lstatSync(join(...path)).ino

async function extracted(t, sink, options, files) {
  const out = plant(scratch(t), files)
  const summary = await sink.extract(out, options)
  return { out, summary, contents: contentsOf(out) }
}

test('paths are literal names, with all that is in them', async (t) => {
  const sink = sinkOf(
    ['./pages/[id].tsx', './pages/i.tsx', 'lib/a', 'lib/b/c', 'lib.js', '{a,b}'].map((path) => regular(path, '')),
  )
  const names = async (options) => Object.keys((await extracted(t, sink, options)).contents)
  t.deepEqual(await names({ paths: ['pages/[id].tsx', Buffer.from('{a,b}')] }), ['pages/[id].tsx', '{a,b}'])
  t.deepEqual(await names({ paths: ['/lib/', './lib/b'] }), ['lib/a', 'lib/b/c'])
  t.deepEqual(await names({ paths: ['lib'], exclude: '**/a', strip: 1 }), ['b/c'])
  t.deepEqual(await names({ paths: [] }), [])
  t.is((await names({ paths: ['.'] })).length, 6)
})

test('a path that is not in the archive is ENOENT, and atomic then leaves nothing', async (t) => {
  const [sink, out] = [sinkOf(regular('pages/a')), join(scratch(t), 'out')]
  for (const path of ['page', 'pages/*', 'pages/a/b', '../pages']) {
    t.like(await t.throwsAsync(sink.extract(out, { paths: ['pages', path], atomic: true })), { code: 'ENOENT', path })
  }
  t.false(fs.existsSync(out))
  for (const paths of ['pages', [''], [1]])
    t.throws(() => sink.extractSync(out, { paths }), { code: 'ERR_INVALID_ARG' })
})

const BODY = 'stored'.repeat(60_000)
const LINKED = [regular('a', BODY, { mode: 0o755 }), regular('other'), hardlink('b', 'a'), hardlink('c', './b')]

for (const [name, sinkFor] of Object.entries({
  memory: () => sinkOf(LINKED),
  'a gzipped file': (t) =>
    file(join(plant(scratch(t), { a: gzipSync(tarOf(LINKED)) }), 'a'))
      .gzip()
      .tar(),
  ranged: (_, bytes = tarOf(LINKED)) =>
    ranged({ size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) }).tar(),
})) {
  test(`the later names of a file get its stored contents, from ${name}`, async (t) => {
    for (const options of [{ paths: ['b', 'c'] }, { include: '[bc]' }, { filter: ({ path }) => 'bc'.includes(path) }]) {
      const { out, summary, contents } = await extracted(t, sinkFor(t), options, { a: 'current' })
      t.deepEqual(contents, { a: 'current', b: BODY, c: BODY })
      t.is(inodeOf(out, 'b'), inodeOf(out, 'c'))
      t.like(summary, { entries: 2, bytes: tarOf(LINKED).length, warnings: [] })
      if (process.platform !== 'win32') t.is(modeOf(out, 'b'), '755')
    }
    t.deepEqual((await extracted(t, sinkFor(t), { paths: ['c'] })).contents, { c: BODY })
  })
}

test('a second name gets the version that came before it, and a later entry of its own name wins', async (t) => {
  const entries = [
    regular('a', '1'),
    hardlink('b', 'a'),
    hardlink('c', 'a'),
    regular('a', '2'),
    hardlink('d', 'a'),
    regular('b', '3'),
  ]
  const out = scratch(t)
  sinkOf(entries).extractSync(out, { exclude: 'a' })
  t.deepEqual(contentsOf(out), { b: '3', c: '1', d: '2' })
})

test('whichever names are chosen, each gets the contents that a whole extraction gives it', async (t) => {
  const { pick, below } = randomOf('links')
  const names = ['a', 'b', 'c', 'd', 'e']
  let compared = 0
  for (let round = 0; round < 40 * Number(process.env.RWCHAIN_SEEDS ?? 12) && t.passed; round++) {
    const entries = Array.from({ length: 8 }, (_, index) =>
      below(2) ? regular(pick(names), `${index}`) : hardlink(pick(names), pick(names)),
    )
    const whole = modelOf(entries)
    if (!whole) continue
    const [chosen, copy] = [Object.keys(whole).filter(() => below(3) > 0), memory().tar()]
    const expected = Object.fromEntries(chosen.map((name) => [name, whole[name]]))
    const options = pick([{ paths: chosen }, { filter: ({ path }) => chosen.includes(path) }])
    t.deepEqual((await extracted(t, sinkOf(entries), options)).contents, expected)
    await sinkOf(entries).copyTo(copy, options)
    t.deepEqual((await extracted(t, copy)).contents, expected)
    if (!t.passed) t.log(entries.map(({ path, link, data }) => `${path}:${link ?? data}`).join(' '), chosen, options)
    compared++
  }
  t.true(compared > 50)
})

/** A link has its target's latest version before it or, if there is none, the first after it. */
function modelOf(entries) {
  const contentsAt = (index, depth = 0) => {
    const { link, data } = entries[index] ?? {}
    if (link === undefined || depth > entries.length) return data
    const before = entries.findLastIndex(({ path }, other) => path === link && other < index)
    return contentsAt(before >= 0 ? before : entries.findIndex(({ path }) => path === link), depth + 1)
  }
  const all = entries.map(({ path }, index) => [path, contentsAt(index)])
  return all.every(([, contents]) => contents !== undefined) && Object.fromEntries(all)
}

test('if the first link to left-out contents is not written, the next gets them', async (t) => {
  const stripped = await extracted(t, sinkOf(regular('a'), hardlink('b', 'a'), hardlink('d/c', 'a')), { strip: 1 })
  t.deepEqual(stripped.contents, { c: 'a' })
  const kept = await extracted(t, sinkOf(LINKED), { paths: ['b', 'c'], overwrite: false }, { b: 'current' })
  t.deepEqual([kept.contents, codesOf(kept.summary)], [{ b: 'current', c: BODY }, ['EEXIST b']])
})

testOnUnix('a link that waits is dropped if its place, or a directory above it, is replaced', async (t) => {
  const entries = [regular('a'), directory('d'), hardlink('d/l', 'a'), symlink('d', 'e')]
  const { contents } = await extracted(t, sinkOf(entries), { exclude: 'a', layer: true }, { 'e/l': 'mine' })
  t.deepEqual(contents, { d: { link: 'e' }, 'e/l': 'mine' })
  const merged = sinkOf(regular('p/a'), hardlink('x/l', 'p/a'), regular('y/l', 'last'))
  t.deepEqual((await extracted(t, merged, { strip: 1, exclude: 'p' })).contents, { l: 'last' })
})

test('a long chain of links that come before their targets is followed', async (t) => {
  const links = Array.from({ length: 5000 }, (_, index) => hardlink(`${index}`, `${index + 1}`))
  const { out } = await extracted(t, sinkOf(links, regular('5000')), { paths: ['0', '1'] })
  t.deepEqual(contentsOf(out), { 0: '5000', 1: '5000' })
})

test('a link to a link that is left out goes to the first name', async (t) => {
  const { out, contents } = await extracted(t, streamOf(LINKED), { exclude: 'b' }, { b: 'current' })
  t.deepEqual([contents.b, inodeOf(out, 'c')], ['current', inodeOf(out, 'a')])
})

test('a second name gets the contents of a first that strip leaves nothing of', async (t) => {
  const entries = [regular('a'), hardlink('top/b', 'a')]
  t.deepEqual((await extracted(t, sinkOf(entries), { strip: 1 })).contents, { b: 'a' })
  t.deepEqual(codesOf((await extracted(t, streamOf(entries), { strip: 1 })).summary), [
    'ERR_UNSUPPORTED a',
    'ENOENT top/b',
  ])
})

test('where the source cannot be read again, the error names the cure', async (t) => {
  const through = memory(tarOf(LINKED)).through({ encode: () => new PassThrough(), decode: () => new PassThrough() })
  for (const sink of [streamOf(LINKED), through.tar()]) {
    const out = plant(scratch(t), { a: 'current' })
    const expected = { code: 'ERR_UNSUPPORTED', message: /select 'a' too, or copy the archive to a file/ }
    await t.throwsAsync(sink.extract(out, { paths: ['b'] }), expected)
    t.deepEqual(contentsOf(out), { a: 'current' })
  }
})

testOnUnix('the callbacks and the rules see the contents that a second name gets', async (t) => {
  const sink = sinkOf(
    symlink('a', '/elsewhere'),
    hardlink('b', 'a'),
    regular('c', 'c', { mode: 0o777 }),
    hardlink('d', 'c'),
  )
  const filtered = await extracted(t, sink, { filter: ({ type, path }) => type !== 'symlink' && path < 'c' })
  t.deepEqual([filtered.contents, codesOf(filtered.summary)], [{}, ['ENOENT b']])
  await t.throwsAsync(extracted(t, sink, { paths: ['b'], symlinks: 'inside' }), { code: 'ERR_UNSAFE_ENTRY' })
  const { out } = await extracted(t, sink, {
    paths: ['d'],
    map: ({ path, mode }) => ({ path: `${path}2`, mode: mode & 0o700 }),
  })
  t.is(modeOf(out, 'd2'), '700')
  const skipped = await extracted(t, sink, { symlinks: 'skip', exclude: '[cd]' }, { a: 'current' })
  t.deepEqual(skipped.contents, { a: 'current' })
})

test('a link may come before its target, also in a stream and over a stale file', async (t) => {
  const entries = [hardlink('c', 'b'), hardlink('b', 'a'), regular('a', 'stored'), hardlink('d', 'c')]
  for (const files of [{}, { a: 'stale' }, { a: 'stale', b: 'stale' }]) {
    const { out, summary, contents } = await extracted(t, streamOf(entries), {}, files)
    t.deepEqual(contents, { a: 'stored', b: 'stored', c: 'stored', d: 'stored' })
    t.deepEqual([fs.statSync(join(out, 'a')).nlink, summary.entries], [4, 4])
    const part = await extracted(t, streamOf(entries), { exclude: 'a' }, files)
    t.deepEqual(part.contents, { ...files, b: 'stored', c: 'stored', d: 'stored' })
  }
  t.is((await extracted(t, streamOf(entries), { overwrite: false })).contents.c, 'stored')
})

test('with a selection, a link whose target is nowhere is a warning', async (t) => {
  const { summary, contents } = await extracted(t, sinkOf(hardlink('b', 'a'), regular('c')), { exclude: 'x' })
  t.deepEqual([codesOf(summary), contents], [['ENOENT b'], { c: 'c' }])
})

test('links in a circle fail, and too many that wait are ERR_LIMIT', async (t) => {
  await t.throwsAsync(extracted(t, sinkOf(hardlink('a', 'b'), hardlink('b', 'a'))), { code: 'ENOENT' })
  const many = tarOf(Array.from({ length: 40_000 }, (_, index) => hardlink(`link${index}`, 'never')))
  await t.throwsAsync(extracted(t, memory(many).tar({ limits: { maxMetadata: 1000 } })), { code: 'ERR_LIMIT' })
})

test('an archive that changes between its two readings is ERR_FILE_CHANGED', async (t) => {
  let bytes = tarOf(regular('a'), regular('z'), hardlink('b', 'a'))
  const read = (at, length) => bytes.subarray(at, at + length)
  const filter = ({ path }) => ((bytes = tarOf(regular('z'), regular('a'), hardlink('b', 'a'))), path === 'b')
  await t.throwsAsync(extracted(t, ranged({ size: bytes.length, read }).tar(), { filter }), {
    code: 'ERR_FILE_CHANGED',
  })
})

testOnUnix('throughSymlinks: false replaces a symlink that a path goes through', async (t) => {
  for (const link of ['../src', '../../outside', '/nowhere']) {
    const { out, untouched } = besideOutside(t)
    plant(out, { 'src/a': 'source', 'dist/lib': { link }, 'dist/kept': { link } })
    await sinkOf(regular('dist/lib/deep/a', 'built'), regular('dist/lib/a', 'built')).extract(out, {
      throughSymlinks: false,
    })
    t.deepEqual(contentsOf(out), {
      'dist/kept': { link },
      'dist/lib/a': 'built',
      'dist/lib/deep/a': 'built',
      'src/a': 'source',
    })
    untouched()
  }
  const files = { 'src/a': 'source', lib: { link: 'src' } }
  t.is((await extracted(t, sinkOf(regular('lib/a', 'built')), {}, files)).contents['src/a'], 'built')
})

testOnUnix('with throughSymlinks: false, nothing else goes through a symlink either', async (t) => {
  const [files, options] = [{ 'src/a': 'source', lib: { link: 'src' } }, { throughSymlinks: false }]
  await t.throwsAsync(extracted(t, sinkOf(hardlink('b', 'lib/a')), options, files), { code: 'ENOENT' })
  t.deepEqual(
    (await extracted(t, sinkOf(regular('lib/.wh.a', '')), { ...options, layer: true }, files)).contents,
    files,
  )
  const own = await extracted(t, sinkOf(directory('src'), symlink('lib', 'src'), regular('lib/a')), options)
  t.deepEqual(own.contents, { 'lib/a': 'lib/a', src: null })
  const kept = await extracted(t, sinkOf(regular('lib/b')), { ...options, overwrite: false }, files)
  t.deepEqual([kept.contents, codesOf(kept.summary)], [files, ['EEXIST lib/b']])
})
