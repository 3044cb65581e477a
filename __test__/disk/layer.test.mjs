// `layer: true`. Each refused case stands beside its allowed twin.
import fs from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { memory } from 'rwchain'

import {
  asPlainUser,
  besideOutside,
  codesOf,
  contentsOf,
  directory,
  hardlink,
  plant,
  regular,
  sinkOf,
  snapshot,
  symlink,
  tarOf,
  testOnLinux,
} from '../support/disk.mjs'
import { scratch, testOnUnix, testWith } from '../support/index.mjs'
import { changeAtRandom, randomOf, umociImage } from '../support/layers.mjs'

const testWithUmoci = process.platform === 'linux' ? testWith('umoci') : testOnLinux

const empty = (path) => regular(path, '')
const LARGE = 'x'.repeat(300_000)

/** What a folder of `files` holds after the layer. Nothing beside it may change. */
async function applied(t, files, entries, options) {
  const { out, untouched } = besideOutside(t)
  plant(out, files)
  await sinkOf(entries).extract(out, { layer: true, ...options })
  untouched()
  return contentsOf(out)
}

test('a whiteout deletes a file or a tree, and is itself not written', async (t) => {
  const files = { a: 'a', 'd/e/f': 'f', 'd/g': 'g', kept: 'kept' }
  const entries = [
    empty('.wh.a'),
    empty('./d/.wh.e'),
    empty('.wh.missing'),
    empty('no/such/.wh.x'),
    empty('kept/.wh.x'),
  ]
  t.deepEqual(await applied(t, files, entries), { 'd/g': 'g', kept: 'kept' })
  t.deepEqual(await applied(t, { a: 'a' }, [empty('.wh.a')], { layer: false }), { '.wh.a': '', a: 'a' })
})

test('whiteouts and opaque directories spare what their own layer writes, in any order', async (t) => {
  const files = { 'd/old': 'old', 'd/e/old': 'old', 'd/e/both': 'old', other: 'other' }
  const own = [regular('d/e/both', 'new'), regular('d/large', LARGE), directory('d/empty'), hardlink('d/link', 'other')]
  const expected = { 'd/e/both': 'new', 'd/empty': null, 'd/large': LARGE, 'd/link': 'other', other: 'other' }
  for (const marker of ['d/.wh..wh..opq', '.wh.d']) {
    for (let place = 0; place <= own.length; place++) {
      t.deepEqual(await applied(t, files, own.toSpliced(place, 0, empty(marker))), expected)
    }
  }
})

testOnLinux('a name in another case is another file', async (t) => {
  t.deepEqual(await applied(t, { Name: 'old' }, [regular('name', 'new'), empty('.wh.Name')]), { name: 'new' })
})

test('an opaque top empties the folder, and leaves it', async (t) => {
  const out = plant(scratch(t), { a: 'a', 'd/e': 'e' })
  const { ino } = fs.statSync(out)
  await sinkOf(empty('.wh..wh..opq')).extract(out, { layer: true })
  t.deepEqual([fs.readdirSync(out), fs.statSync(out).ino], [[], ino])
})

for (const [refused, allowed, deleted] of [
  [empty('.wh..'), empty('.wh..a'), '.a'],
  [empty('.wh...'), empty('.wh...a'), '..a'],
  [empty('d/.wh...'), empty('d/.wh.e'), 'd/e'],
  [empty('.wh.'), empty('.wh.a'), 'a'],
  [empty('../.wh.outside'), empty('/.wh.a'), 'a'],
  [empty('../.wh.out'), empty('./.wh.a'), 'a'],
  [empty('d/../../.wh..wh..opq'), empty('d/.wh..wh..opq'), 'd/e'],
  [regular('.wh.a', 'a real file'), empty('.wh.a'), 'a'],
  [directory('.wh.a'), hardlink('.wh.a', '.wh..wh.aufs'), 'a'],
  [symlink('.wh.a', 'd'), empty('.wh.a'), 'a'],
  [empty('.wh.d/e'), empty('d/.wh.e'), 'd/e'],
]) {
  test(`the ${refused.type ?? 'file'} ${refused.path} is refused, and ${allowed.path} deletes`, async (t) => {
    const { out, untouched } = besideOutside(t)
    const files = { a: 'a', '.a': 'a', '..a': 'a', 'd/e': 'e' }
    plant(out, files)
    await t.throwsAsync(sinkOf(refused).extract(out, { layer: true }), { code: 'ERR_UNSAFE_ENTRY' })
    const skipped = await sinkOf(refused).extract(out, { layer: true, onUnsafe: 'skip' })
    t.deepEqual([codesOf(skipped), contentsOf(out)], [[`ERR_UNSAFE_ENTRY ${refused.path}`], files])
    await sinkOf(allowed).extract(out, { layer: true })
    t.deepEqual(
      Object.keys(files).filter((name) => !fs.existsSync(join(out, name))),
      [deleted],
    )
    untouched()
  })
}

test('strip and map cannot turn a whiteout on the folder', async (t) => {
  t.deepEqual(await applied(t, { a: 'a' }, [empty('.wh.top')], { strip: 1 }), { a: 'a' })
  t.deepEqual(await applied(t, { a: 'a' }, [empty('top/.wh.a')], { strip: 1 }), {})
  const to = (path) => ({ map: () => ({ path }), onUnsafe: 'skip' })
  t.deepEqual(await applied(t, { a: 'a' }, [empty('.wh.x')], to('../.wh.out')), { a: 'a' })
  t.deepEqual(await applied(t, { a: 'a' }, [empty('.wh.x')], to('.wh.a')), {})
})

testOnUnix('a symlink leads inside, as if the folder were /', async (t) => {
  for (const targetOf of [(outside) => outside, () => '../outside', () => '../../../../outside', () => '/../outside']) {
    const { out, outside, untouched } = besideOutside(t)
    const link = targetOf(outside)
    const twin = (link === outside ? outside : '/outside').slice(1)
    plant(out, { l: { link }, [`${twin}/secret`]: 'twin', [`${twin}/inner/file`]: 'twin', [`${twin}/kept`]: 'kept' })
    const entries = [empty('l/.wh.secret'), empty('l/inner/.wh..wh..opq'), regular('l/new'), hardlink('h', 'l/kept')]
    await sinkOf(entries).extract(out, { layer: true })
    t.deepEqual(contentsOf(join(out, twin)), { inner: null, kept: 'kept', new: 'l/new' })
    t.is(contentsOf(out).h, 'kept')
    untouched()
  }
})

testOnUnix('deleting a symlink, or a tree with one, leaves its target', async (t) => {
  const files = { l: { link: '../outside' }, 'd/l': { link: '../../outside' }, 'e/l': { link: '/kept' }, 'kept/f': 'f' }
  t.deepEqual(await applied(t, files, [empty('.wh.l'), empty('.wh.d'), regular('e')]), { e: 'e', 'kept/f': 'f' })
})

testOnUnix('a whiteout goes through an older symlink, and not through one of its own layer', async (t) => {
  const link = { link: 'usr/lib' }
  t.deepEqual(await applied(t, { lib: link, 'usr/lib/x': 'x' }, [empty('lib/.wh.x')]), { lib: link, 'usr/lib': null })
  const entries = [symlink('lib', 'usr/lib'), empty('lib/.wh.x'), empty('lib/.wh..wh..opq')]
  t.deepEqual(await applied(t, { 'lib/x': 'old', 'usr/lib/x': 'x' }, entries), { lib: link, 'usr/lib/x': 'x' })
})

testOnUnix('a loop of symlinks is an error for a file, and nothing to delete for a whiteout', async (t) => {
  const files = { a: { link: '/b' }, b: { link: '/a' } }
  t.deepEqual(await applied(t, files, [empty('a/.wh.x')]), files)
  await t.throwsAsync(applied(t, files, [regular('a/x')]), { code: 'ELOOP' })
})

testOnUnix('any entry replaces a directory, which without layer is ENOTEMPTY', async (t) => {
  const files = { 'd/e/f': 'old', t: 'target' }
  for (const [entry, found] of [
    [regular('d', 'small'), 'small'],
    [regular('d', LARGE), LARGE],
    [symlink('d', 't'), { link: 't' }],
    [hardlink('d', 't'), 'target'],
    [{ path: 'd', type: 'fifo' }, null],
  ]) {
    t.deepEqual(await applied(t, files, [regular('d/e/queued'), entry]), { d: found, t: 'target' })
    await t.throwsAsync(applied(t, files, [entry], { layer: false }), { code: 'ENOTEMPTY' })
  }
})

test('a directory stays if what would replace it is cut short, or is a link into it', async (t) => {
  const out = plant(scratch(t), { 'd/f': 'old' })
  for (const body of ['small', LARGE]) {
    const cut = tarOf(regular('d', body)).subarray(0, 512 + body.length - 1)
    await t.throwsAsync(memory(cut).tar().extract(out, { layer: true }), { code: 'ERR_TRUNCATED' })
  }
  await t.throwsAsync(sinkOf(hardlink('d', 'd/f')).extract(out, { layer: true }), { code: 'ERR_UNSAFE_ENTRY' })
  t.deepEqual(contentsOf(out), { 'd/f': 'old' })
})

test('a deletion spares what the selection leaves out', async (t) => {
  const files = { 'd/a.js': 'a', 'd/b.txt': 'b', 'e.js': 'e' }
  for (const entries of [[empty('.wh.d'), empty('.wh.e.js')], [empty('.wh..wh..opq')]]) {
    t.deepEqual(await applied(t, files, entries, { paths: ['d/a.js'] }), { 'd/b.txt': 'b', 'e.js': 'e' })
    t.deepEqual(await applied(t, files, entries, { paths: ['d'] }), { 'e.js': 'e' })
    t.deepEqual(await applied(t, files, entries, { include: '**/*.js' }), { 'd/b.txt': 'b' })
    t.deepEqual(await applied(t, files, entries, { exclude: 'd/b.txt' }), { 'd/b.txt': 'b' })
    t.deepEqual(await applied(t, files, entries, { exclude: '**/.*' }), {})
    t.deepEqual(await applied(t, files, entries, { filter: () => false }), files)
  }
  t.deepEqual(await applied(t, files, [empty('top/.wh.d')], { strip: 1, exclude: 'top/d/a.js' }), {
    'd/a.js': 'a',
    'e.js': 'e',
  })
  await t.throwsAsync(applied(t, files, [regular('d')], { exclude: 'd/a.js' }), { code: 'ENOTEMPTY' })
})

testOnUnix('a selection does not reach other files through a symlink', async (t) => {
  const files = { 'data/f.txt': 'kept', d: { link: 'data' }, up: { link: '.' } }
  const entries = [directory('d'), empty('d/.wh..wh..opq'), regular('d/f.txt', 'new')]
  const expected = { ...files, d: undefined, 'd/f.txt': 'new' }
  t.like(await applied(t, files, entries, { paths: ['d/f.txt'] }), expected)
  t.like(await applied(t, { ...files, d: 'file' }, entries, { include: '**/*.txt' }), expected)
  const renamed = entries.map((entry) => ({ ...entry, path: `top/${entry.path}` }))
  t.like(
    await applied(t, files, renamed, { paths: ['top/d/f.txt'], map: ({ path }) => ({ path: path.slice(4) }) }),
    expected,
  )

  t.deepEqual(await applied(t, files, [empty('d/.wh..wh..opq')], { exclude: 'data' }), files)
  t.deepEqual(await applied(t, files, [empty('top/up/.wh..wh..opq')], { paths: ['top/up/data'], strip: 1 }), files)
  t.like(await applied(t, files, [empty('top/d/.wh.f.txt')], { include: 'top/**/*.txt', strip: 1 }), { data: null })
})

test('a link to a lower file keeps that file, and one to a lower directory waits for its target', async (t) => {
  const entries = [hardlink('l', 't'), regular('t', 'new'), hardlink('m', 'l')]
  t.deepEqual(await applied(t, { t: 'old' }, entries), { l: 'old', m: 'old', t: 'new' })
  t.deepEqual(await applied(t, { 't/f': 'old' }, entries), { l: 'new', m: 'new', t: 'new' })
})

test('an entry that is skipped does not save an older file from a whiteout', async (t) => {
  t.deepEqual(await applied(t, { x: 'old' }, [symlink('x', 'y'), empty('.wh.x')], { symlinks: 'skip' }), {})
})

test("AUFS's own files are skipped, and a link to one gets its contents", async (t) => {
  const out = scratch(t)
  const entries = [directory('.wh..wh.plnk'), regular('.wh..wh.plnk/1.2', 'shared'), hardlink('a', '.wh..wh.plnk/1.2')]
  const summary = await sinkOf(entries).extract(out, { layer: true })
  t.deepEqual(codesOf(summary), ['ERR_UNSUPPORTED .wh..wh.plnk', 'ERR_UNSUPPORTED .wh..wh.plnk/1.2'])
  t.deepEqual(contentsOf(out), { a: 'shared' })
})

test('options that a layer cannot keep are refused', async (t) => {
  for (const options of [{ overwrite: false }, { overwrite: 'newer' }, { symlinks: 'inside' }, { layer: 'yes' }]) {
    await t.throwsAsync(applied(t, {}, [], options), { code: 'ERR_INVALID_ARG', message: /layer/ })
  }
})

testOnLinux('without root, a layer changes read-only directories, which keep their modes', (t) => {
  const root = scratch(t)
  const lower = [
    ...['gone', 'gone/in', 'kept', 'kept/in'].map((path, index) => directory(path, { mode: index % 2 ? 0 : 0o555 })),
    ...['gone/in/f', 'kept/in/f', 'kept/f'].map((path) => regular(path)),
  ]
  const upper = [empty('.wh.gone'), empty('kept/in/.wh.f'), regular('kept/new'), regular('gone/again')]
  fs.writeFileSync(join(root, 'lower.tar'), tarOf(lower))
  fs.writeFileSync(join(root, 'upper.tar'), tarOf(upper))
  const modes = asPlainUser(
    root,
    `process.umask(0o022)
    for (const name of ['lower.tar', 'upper.tar']) await file(name).tar().extract('out', { layer: true, preservePermissions: true, mask: 0o022 })
    return ['gone', 'kept', 'kept/in'].map((name) => {
      const mode = (fs.statSync('out/' + name).mode & 0o777).toString(8)
      fs.chmodSync('out/' + name, 0o755)
      return mode
    })`,
  )
  t.deepEqual(modes, ['755', '555', '0'])
  t.deepEqual(Object.keys(contentsOf(join(root, 'out'))), ['gone/again', 'kept/f', 'kept/in', 'kept/new'])
})

testOnLinux('a tree deeper than a path can be long is deleted', async (t) => {
  const out = scratch(t)
  await sinkOf(regular('directory/'.repeat(600) + 'f')).extract(out)
  await sinkOf(empty('.wh.directory')).extract(out, { layer: true })
  t.deepEqual(fs.readdirSync(out), [])
})

/** All but the times, which umoci keeps for a directory that has no entry. */
const withoutTimes = (root) =>
  Object.entries(snapshot(root)).map(([name, state]) => [name, state.split(' ').toSpliced(3, 1)])

testWithUmoci('hand-made layers give what umoci gives', async (t) => {
  const root = scratch(t)
  const [image, out] = [umociImage(root), join(root, 'out')]
  const directories = (...paths) => paths.map((path) => directory(path))
  for (const entries of [
    [
      ...directories('bin', 'etc', 'etc/d', 'lib', 'run', 'usr', 'usr/lib', 'var'),
      ...['bin/sh', 'bin/ls', 'etc/a', 'etc/d/b', 'lib/c', 'run/old', 'file'].map((path) => regular(path)),
      symlink('var/run', '/run'),
      symlink('var/up', '../../..'),
    ],
    [
      regular('var/run/pid'),
      empty('var/run/.wh.old'),
      regular('var/up/top'),
      symlink('lib', 'usr/lib'),
      regular('lib/e'),
    ],
    [directory('etc', { mode: 0o700 }), directory('etc/d'), regular('etc/d/new'), empty('etc/.wh..wh..opq')],
    [hardlink('bin/bash', '/bin/sh'), empty('bin/.wh.sh'), directory('file'), directory('var/run'), regular('usr')],
  ]) {
    image.add(tarOf(entries))
    await sinkOf(entries).extract(out, { layer: true })
    t.deepEqual(withoutTimes(out), withoutTimes(image.unpack()))
  }
})

for (let seed = 1; seed <= Number(process.env.RWCHAIN_SEEDS ?? 6); seed++) {
  testWithUmoci(`the layers that umoci writes give back its tree: seed ${seed}`, async (t) => {
    const root = scratch(t)
    const [image, out, random] = [umociImage(root), join(root, 'out'), randomOf(`umoci ${seed}`)]
    const source = image.unpack()
    for (let count = 0; count < 5; count++) {
      changeAtRandom(source, random, count === 0 ? 50 : 12)
      await memory(image.repack(source)).gzip().tar().extract(out, { layer: true })
    }
    // umoci stores only those names of a linked file that have changed, so links are not compared.
    const withoutLinks = (tree) => withoutTimes(tree).map(([name, state]) => [name, state.toSpliced(4, 1)])
    t.deepEqual(withoutLinks(out), withoutLinks(source))
  })
}
