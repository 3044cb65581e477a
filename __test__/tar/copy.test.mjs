// An archive's `copyTo()` and `verify()`.
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { file, generateKey, memory, ranged, stream } from 'rwchain'

import {
  codesOf,
  contentsOf,
  directory,
  hardlink,
  plant,
  regular,
  sinkOf,
  snapshot,
  tarOf,
  testWithGnuTar,
} from '../support/disk.mjs'
import { noise, scratch, tool } from '../support/index.mjs'
import { archive, block, member, pax } from '../support/tar.mjs'

const namesOf = (sink) => sink.listSync().map(({ path, linkPath }) => (linkPath ? `${path} -> ${linkPath}` : path))
const LINKED = [regular('a', 'shared'), directory('d/'), hardlink('d/b', 'a'), hardlink('d/c', 'a')]

testWithGnuTar('GNU tar reads a copy of its own archive in each format as it reads the original', async (t) => {
  const home = plant(scratch(t), {
    [`d/${'n'.repeat(90)}`]: noise(700_000),
    link: { link: 'd' },
    sparse: 'x',
    empty: null,
  })
  fs.truncateSync(join(home, 'sparse'), 3e6)
  fs.linkSync(join(home, 'sparse'), join(home, 'second'))
  const unpacked = (input, out = scratch(t)) => (tool('tar', ['-xz', '-C', out], { input }), snapshot(out))
  const original = tool('tar', ['-czS', '-C', home, '.'])
  for (const format of ['pax', 'gnu', 'ustar']) {
    const copy = memory()
    const summary = await memory(original).gzip().tar().copyTo(copy.gzip().tar({ format }))
    t.deepEqual(summary, {
      entries: 7,
      bytes: gunzipSync(copy.readSync()).length,
      storedBytes: copy.readSync().length,
      warnings: [],
    })
    t.deepEqual(unpacked(copy.readSync()), unpacked(original))
  }
})

test('a copy keeps pax records, global ones and bytes that are not text, also through map', async (t) => {
  const raw = Buffer.from('ff00fe', 'hex')
  const original = memory(
    archive(
      pax({ comment: 'commit', 'MY.all': raw }, 'g'),
      pax({ mtime: '1.5', 'MY.raw': raw, 'SCHILY.xattr.user.a': raw }),
      member({ name: Buffer.from([0xe4]) }, noise(5)),
      pax({ comment: '' }, 'g'),
      block({ name: 'd', flag: '5' }),
    ),
  ).tar()
  const essence = ({ header: _h, headerOffset: _o, dataOffset: _d, pax: _p, ...rest }) => rest
  for (const map of [undefined, (entry) => ({ ...entry, pax: { ...entry.pax } })]) {
    const copy = memory().tar()
    await original.copyTo(copy, { map })
    t.deepEqual(copy.listSync().map(essence), original.listSync().map(essence))
    t.like(copy.listSync()[0], { binaryPax: { 'MY.raw': raw }, binaryGlobalPax: { 'MY.all': raw }, comment: 'commit' })
  }
})

test('a pax value may be bytes or a number', async (t) => {
  const sink = memory().tar()
  const writer = sink.writer()
  await writer.appendGlobal({ uid: 7 })
  await writer.append({
    path: 'a',
    pax: { 'MY.count': 3, 'MY.big': 2n ** 64n, 'MY.raw': Uint8Array.of(255), 'MY.text': '\ufffd' },
  })
  await writer.finish()
  const [{ uid, pax: records, binaryPax }] = sink.listSync()
  t.deepEqual([uid, records['MY.count'], records['MY.big']], [7, '3', '18446744073709551616'])
  t.deepEqual(binaryPax, { 'MY.raw': Buffer.of(255) })
})

test('paths, globs, filter and map choose and rename, and links follow', async (t) => {
  const copied = async (options, copy = memory().tar()) => (await sinkOf(LINKED).copyTo(copy, options), namesOf(copy))
  t.deepEqual(await copied({ map: ({ path }) => ({ path: `x/${path}` }) }), [
    'x/a',
    'x/d/',
    'x/d/b -> x/a',
    'x/d/c -> x/a',
  ])
  t.deepEqual(await copied({ paths: ['d'] }), ['d/', 'd/b', 'd/c -> d/b'])
  const map = ({ path, linkPath }) => ({ path: `x/${path}`, linkPath: linkPath && `x/${linkPath}` })
  t.deepEqual(await copied({ map, exclude: 'a' }), ['x/d/', 'x/d/b', 'x/d/c -> x/d/b'])
  t.deepEqual(await copied({ map }), ['x/a', 'x/d/', 'x/d/b -> x/a', 'x/d/c -> x/a'])
  t.deepEqual(await copied({ include: 'd/c' }), ['d/c'])
  t.deepEqual(await copied({ filter: ({ type }) => type !== 'hardlink' }), ['a', 'd/'])
  await t.throwsAsync(copied({ paths: ['b'] }), { code: 'ENOENT' })
})

test('a link before its target keeps its place, unless entries may be left out', async (t) => {
  const layer = sinkOf(hardlink('b', 'a'), regular('a'), hardlink('l', 'lower'), regular('.wh.lower', ''))
  const copied = async (options, copy = memory().tar()) => (await layer.copyTo(copy, options), namesOf(copy))
  t.deepEqual(await copied(), ['b -> a', 'a', 'l -> lower', '.wh.lower'])
  t.deepEqual(await copied({ filter: () => true }), ['a', 'b -> a', 'l -> lower', '.wh.lower'])
  t.deepEqual(await copied({ exclude: 'a' }), ['b', 'l -> lower', '.wh.lower'])
})

for (const [name, sourceOf] of Object.entries({
  'a file': (path) => file(path),
  'a file in place': (path) => file(path, { inPlace: true }),
  memory: (path) => memory(fs.readFileSync(path)),
})) {
  testWithGnuTar(`${name} is its own destination, and keeps a second name or, on a failure, everything`, async (t) => {
    const large = regular('large', noise(20e6))
    const root = plant(scratch(t), { 'a.tgz': gzipSync(tarOf(LINKED, large), { level: 1 }), out: null })
    const source = sourceOf(join(root, 'a.tgz'))
    const [sink, before] = [source.gzip({ level: 1 }).tar(), source.readSync()]
    await t.throwsAsync(sink.copyTo(sink, { paths: ['large', 'missing'] }), { code: 'ENOENT' })
    t.true(source.readSync().equals(before))
    await sink.copyTo(sink, { exclude: 'a' })
    tool('tar', ['-xz', '-C', join(root, 'out'), '--exclude=large'], { input: source.readSync() })
    t.deepEqual(contentsOf(join(root, 'out')), { 'd/b': 'shared', 'd/c': 'shared' })
    t.deepEqual(fs.readdirSync(root), ['a.tgz', 'out'])
  })
}

test('edits of one file that overlap take effect in the order of their calls', async (t) => {
  const sink = file(join(plant(scratch(t), { a: tarOf(['1', '2', '3', '4'].map((name) => regular(name))) }), 'a')).tar()
  const edits = [{ exclude: '1' }, { filter: ({ path }) => path !== '2' }, { exclude: '3' }]
  await Promise.all(edits.map((options) => sink.copyTo(sink, options)))
  t.deepEqual(namesOf(sink), ['4'])
})

test('streams and custom stages work at both ends', async (t) => {
  const [output, through] = [new PassThrough(), { encode: () => new PassThrough(), decode: () => new PassThrough() }]
  const from = stream(Readable.from([gzipSync(tarOf(LINKED))]))
    .gzip()
    .through(through)
  const [bytes] = await Promise.all([buffer(output), from.tar().copyTo(stream(output).through(through).tar())])
  t.deepEqual(namesOf(memory(bytes).tar()), namesOf(sinkOf(LINKED)))
  const part = stream(Readable.from([tarOf(LINKED)]))
    .tar()
    .copyTo(memory().tar(), { exclude: 'a' })
  await t.throwsAsync(part, { code: 'ERR_UNSUPPORTED', message: /select 'a' too/ })
})

test('a damaged source changes nothing, and one with no end marker gives a warning', async (t) => {
  const [copy, gzipped] = [memory(tarOf(regular('old'))).tar(), gzipSync(tarOf(LINKED))]
  gzipped[gzipped.length - 6] ^= 1
  await t.throwsAsync(memory(gzipped).gzip().tar().copyTo(copy), { code: 'ERR_CHECKSUM' })
  t.deepEqual(namesOf(copy), ['old'])
  t.deepEqual(codesOf(await memory(tarOf(LINKED).subarray(0, -1024)).tar().copyTo(copy)), ['ERR_TRUNCATED '])
})

test('copyTo adds to another archive, and refuses a wrong destination or option', async (t) => {
  const path = join(plant(scratch(t), { a: tarOf(regular('old')) }), 'a')
  const appending = file(path, { append: true }).tar()
  await sinkOf(regular('new')).copyTo(appending)
  for (const [other, options, message] of [
    [appending, undefined, /added to itself/],
    [memory(), undefined, /must be an archive/],
    [memory().deb().data(), undefined, /must be an archive/],
    [undefined, undefined, /must be an archive/],
    [memory().tar({ exclude: 'old' }), undefined, /pass it to copyTo/],
    [memory().tar(), { strip: 1 }, /in `map`/],
    [memory().tar(), { excludes: ['old'] }, /use `exclude`/],
  ]) {
    await t.throwsAsync(file(path).tar().copyTo(other, options), { code: 'ERR_INVALID_ARG', message })
  }
  t.deepEqual(namesOf(appending), ['old', 'new'])
})

test('verify gives the summary, reads every byte and reports progress', async (t) => {
  const bytes = tarOf(LINKED, regular('large', noise(3e6)))
  let [read, last] = [0]
  const source = ranged({
    size: bytes.length,
    read: (at, length) => ((read += length), bytes.subarray(at, at + length)),
  })
  const summary = await source.tar().verify({ onProgress: (progress) => (last = progress) })
  t.deepEqual(summary, { entries: 5, bytes: bytes.length, storedBytes: bytes.length, warnings: [] })
  t.true(read >= bytes.length)
  t.like(last, { entries: 5, storedBytes: bytes.length, totalBytes: bytes.length })
  t.deepEqual(codesOf(await memory(bytes.subarray(0, -1024)).tar().verify()), ['ERR_TRUNCATED '])
  await t.throwsAsync(memory(bytes.subarray(0, -1024)).tar({ requireEnd: true }).verify(), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(memory(bytes.subarray(0, -2000)).tar().verify(), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(
    memory(bytes)
      .tar({ limits: { maxBytes: 1000 } })
      .verify(),
    { code: 'ERR_LIMIT' },
  )
})

const key = generateKey()

for (const [name, declare] of Object.entries({
  gzip: (source) => source.gzip(),
  'seekable zstd': (source) => source.zstd({ seekable: true }),
  'zstd and a cipher': (source) => source.aead(key).zstd(),
})) {
  test(`behind ${name}, a changed byte fails verify unless every reading is still right`, async (t) => {
    const store = memory()
    await sinkOf(LINKED).copyTo(declare(store).tar())
    const [whole, listing] = [store.readSync(), declare(store).tar().listSync()]
    t.is((await declare(store).tar().verify()).entries, 4)
    let failures = 0
    for (const at of whole.keys()) {
      const sink = declare(memory(whole.map((byte, index) => (index === at ? byte ^ 4 : byte)))).tar()
      if (
        await sink.verify().then(
          () => false,
          ({ code }) => (t.regex(code, /^ERR_(?!INTERNAL)/), true),
        )
      )
        failures++
      else t.deepEqual([sink.listSync(), await sink.openSync().get('d/c').text()], [listing, 'shared'], `byte ${at}`)
    }
    t.true(failures > whole.length * 0.8)
  })
}

test('verify, compare and copyTo stop on an abort, and refuse options that they would ignore', async (t) => {
  const [out, copy] = [scratch(t), memory().tar()]
  const calls = {
    verify: (sink, options) => sink.verify(options),
    compare: (sink, options) => sink.compare(out, options),
    copyTo: (sink, options) => sink.copyTo(copy, options),
  }
  for (const [name, call] of Object.entries(calls)) {
    const [stalled, stop] = [new PassThrough(), new AbortController()]
    stalled.write(tarOf(LINKED).subarray(0, 1024), () => setImmediate(() => stop.abort(new Error('stop'))))
    await t.throwsAsync(call(stream(stalled).tar(), { signal: stop.signal }), { message: 'stop' }, name)
    await t.throwsAsync(call(sinkOf(LINKED), { maxBytes: 1 }), { code: 'ERR_INVALID_ARG', message: /limits/ }, name)
  }
  t.deepEqual(namesOf(copy), [])
  await t.throwsAsync(sinkOf(LINKED).compare(out, { filter: () => true }), { message: /use `include` or `exclude`/ })
})
