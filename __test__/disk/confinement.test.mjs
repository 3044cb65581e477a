import fs from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

import test from 'ava'
import { stream } from 'rwchain'

import {
  besideOutside,
  codesOf,
  contentsOf,
  directory,
  hardlink,
  plant,
  regular,
  sinkOf,
  symlink,
  tarOf,
} from '../support/disk.mjs'
import { testOnUnix } from '../support/index.mjs'

const UNSAFE = { code: 'ERR_UNSAFE_ENTRY' }
const link = (target) => ({ link: target })

/** Each refused archive stands beside the nearest one that is allowed. `outside` is an absolute path. */
const PAIRS = {
  'a leading ..': {
    refused: () => [regular('../outside/new')],
    allowed: [regular('..outside/new', 'x')],
    gives: { '..outside/new': 'x' },
  },
  'an inner ..': {
    refused: () => [regular('a/../../outside/new')],
    allowed: [regular('a/.../new', 'x')],
    gives: { 'a/.../new': 'x' },
  },
  'a directory named ..': { refused: () => [directory('../', { mode: 0o777 })], allowed: [directory('./')], gives: {} },
  'a file in place of the folder': {
    refused: () => [symlink('.', '../outside')],
    allowed: [symlink('./a', 'b')],
    gives: { a: link('b') },
  },
  'a file through a relative symlink': {
    refused: () => [symlink('a', '../outside'), regular('a/secret')],
    allowed: [directory('b'), symlink('a', 'b'), regular('a/secret', 'x')],
    gives: { a: link('b'), 'b/secret': 'x' },
  },
  'a directory through an absolute symlink': {
    refused: (outside) => [symlink('a', outside), directory('a/inner', { mode: 0o700 })],
    allowed: [symlink('a', '.'), directory('a/inner')],
    gives: { a: link('.'), inner: null },
  },
  'a chain of symlinks that looks harmless as text': {
    refused: () => [symlink('a', '.'), symlink('b', 'a/..'), regular('b/outside/new')],
    allowed: [directory('c'), symlink('a', 'c'), symlink('b', 'a/..'), regular('b/new', 'x')],
    gives: { a: link('c'), b: link('a/..'), c: null, new: 'x' },
  },
  'a symlink that replaces a directory just used': {
    refused: () => [directory('a'), symlink('a', '../outside'), regular('a/new')],
    allowed: [directory('a'), symlink('a', 'b'), regular('a/new', 'x')],
    gives: { a: link('b'), 'b/new': 'x' },
  },
  'a symlink that is pointed elsewhere': {
    refused: () => [symlink('a', 'b'), regular('a/1'), symlink('a', '../outside'), regular('a/2')],
    allowed: [symlink('a', 'b'), regular('a/1', 'x'), symlink('a', 'c'), regular('a/2', 'y')],
    gives: { a: link('c'), 'b/1': 'x', 'c/2': 'y' },
  },
  'a symlink that was there before': {
    before: { old: link('../outside'), near: link('sub') },
    refused: () => [regular('old/secret')],
    allowed: [regular('near/secret', 'x')],
    gives: { old: link('../outside'), near: link('sub'), 'sub/secret': 'x' },
  },
  'a hard link with ..': {
    refused: () => [hardlink('a', '../outside/secret')],
    allowed: [regular('b', 'x'), hardlink('a', './b')],
    gives: { a: 'x', b: 'x' },
  },
  'a hard link to an absolute path': {
    refused: (outside) => [hardlink('a', join(outside, 'secret'))],
    allowed: [regular('/b', 'x'), hardlink('/a', '/b')],
    gives: { a: 'x', b: 'x' },
  },
  'a hard link through a symlink': {
    refused: () => [symlink('s', '../outside'), hardlink('a', 's/secret')],
    allowed: [regular('d/b', 'x'), symlink('s', 'd'), hardlink('a', 's/b')],
    gives: { a: 'x', 'd/b': 'x', s: link('d') },
  },
  'a .. that strip uncovers': {
    options: { strip: 1 },
    refused: () => [regular('a/../outside/new')],
    allowed: [regular('../new', 'x')],
    gives: { new: 'x' },
  },
  'a .. that map adds': {
    options: { map: ({ path }) => ({ path: path === 'bad' ? '../outside/new' : 'mended' }) },
    refused: () => [regular('bad')],
    allowed: [regular('../bad', 'x')],
    gives: { mended: 'x' },
  },
  "a link that climbs out, with 'inside'": {
    options: { symlinks: 'inside' },
    refused: () => [symlink('d/a', '../../outside')],
    allowed: [symlink('d/a', '../b')],
    gives: { 'd/a': link('../b') },
  },
  "an absolute link, with 'inside'": {
    options: { symlinks: 'inside' },
    refused: (outside) => [symlink('a', outside)],
    allowed: [directory('d'), symlink('a', 'd/../b')],
    gives: { a: link('d/../b'), d: null },
  },
  "a link that a later one would lead out, with 'inside'": {
    options: { symlinks: 'inside' },
    refused: () => [symlink('a', 'later/..'), symlink('later', '.')],
    allowed: [symlink('a', 'later/b'), symlink('later', '.')],
    gives: { a: link('later/b'), later: link('.') },
  },
  "a link moved up by a hard link, with 'inside'": {
    options: { symlinks: 'inside' },
    refused: () => [symlink('d/a', '../outside'), hardlink('a', 'd/a')],
    allowed: [symlink('d/a', '../b'), hardlink('e/a', 'd/a')],
    gives: { 'd/a': link('../b'), 'e/a': link('../b') },
  },
}

for (const [title, { before, options, refused, allowed, gives }] of Object.entries(PAIRS)) {
  testOnUnix(`refuses ${title}, and allows its twin`, async (t) => {
    const { out, outside, untouched } = besideOutside(t)
    const fresh = () => (fs.rmSync(out, { recursive: true, force: true }), plant(out, before))
    const error = await t.throwsAsync(sinkOf(refused(outside)).extract(fresh(), options), UNSAFE)
    const skipping = await sinkOf(refused(outside), regular('z/last', 'x')).extract(fresh(), {
      ...options,
      onUnsafe: 'skip',
    })
    t.deepEqual(codesOf(skipping), [`ERR_UNSAFE_ENTRY ${error.path}`])
    t.true(Object.values(contentsOf(out)).includes('x'))
    t.deepEqual((await sinkOf(allowed).extract(fresh(), options)).warnings, [])
    t.deepEqual(contentsOf(out), gives)
    untouched()
  })
}

testOnUnix('an absolute name loses its slash', async (t) => {
  const { out, outside, untouched } = besideOutside(t)
  await sinkOf(regular(join(outside, 'secret'), 'x')).extract(out)
  t.deepEqual(contentsOf(out), { [join(outside.slice(1), 'secret')]: 'x' })
  untouched()
})

for (const name of ['a', 'a/', 'a/.', 'a//./']) {
  testOnUnix(`an entry named '${name}' replaces a symlink, and does not follow it`, async (t) => {
    const { out, untouched } = besideOutside(t)
    const options = { preservePermissions: true, preserveOwner: true }
    const stranger = { mode: 0o707, uid: 1234, gid: 1234, mtime: 1 }
    for (const target of ['../outside', '../outside/secret', '../outside/missing']) {
      for (const entry of [
        directory(name, stranger),
        regular(name, '', stranger),
        { ...stranger, path: name, type: 'fifo' },
      ]) {
        fs.rmSync(out, { recursive: true, force: true })
        await sinkOf(symlink('a', target, stranger), entry).extract(out, options)
        t.false(fs.lstatSync(join(out, 'a')).isSymbolicLink())
      }
    }
    untouched()
  })
}

testOnUnix("a directory's late mode and time do not follow the symlink that replaced it", async (t) => {
  const { out, untouched } = besideOutside(t)
  await sinkOf(directory('a', { mode: 0o700, mtime: 1 }), symlink('a', '../outside')).extract(out)
  t.deepEqual(contentsOf(out), { a: link('../outside') })
  untouched()
})

testOnUnix('a hard link to a symlink does not reach what that leads to', async (t) => {
  const { out, untouched } = besideOutside(t)
  await sinkOf(symlink('s', '../outside/secret'), hardlink('h', 's', { mode: 0o777 })).extract(out)
  t.deepEqual(contentsOf(out), { h: link('../outside/secret'), s: link('../outside/secret') })
  untouched()
})

testOnUnix('a file that is also linked from outside is not written into', async (t) => {
  const { out, outside } = besideOutside(t)
  fs.linkSync(join(outside, 'secret'), join(plant(out), 'a'))
  await sinkOf(regular('a', 'x')).extract(out)
  t.deepEqual([contentsOf(out).a, contentsOf(outside).secret], ['x', 'secret'])
})

testOnUnix('a symlink that is swapped in meanwhile is not followed', async (t) => {
  const { out, untouched } = besideOutside(t)
  async function* swapping() {
    yield tarOf(directory('a', { mode: 0o700 }), regular('a/first')).subarray(0, -1024)
    while (!fs.existsSync(join(out, 'a/first'))) await sleep(2)
    fs.renameSync(join(out, 'a'), join(out, 'moved'))
    fs.symlinkSync('../outside', join(out, 'a'))
    yield tarOf(regular('a/secret'), regular('elsewhere'), regular('a/late'))
  }
  await t.throwsAsync(stream(swapping()).tar().extract(out), { ...UNSAFE, message: /a\/late/ })
  t.deepEqual(fs.readdirSync(join(out, 'moved')).toSorted(), ['first', 'secret'])
  untouched()
})

testOnUnix('a loop of symlinks ends', async (t) => {
  const { out } = besideOutside(t)
  await t.throwsAsync(sinkOf(symlink('a', 'b'), symlink('b', 'a'), regular('a/x')).extract(out), { code: 'ELOOP' })
})

testOnUnix("symlinks: 'skip' reports each, and 'keep' keeps any target", async (t) => {
  const { out, outside } = besideOutside(t)
  const sink = sinkOf(symlink('a', outside), regular('b'))
  t.deepEqual(codesOf(await sink.extract(out, { symlinks: 'skip' })), ['ERR_UNSUPPORTED a'])
  t.deepEqual(contentsOf(out), { b: 'b' })
  await sink.extract(out)
  t.deepEqual(contentsOf(out), { a: link(outside), b: 'b' })
})

test('names that are special on Windows are refused there, and plain elsewhere', async (t) => {
  const { out, untouched } = besideOutside(t)
  for (const name of ['C:evil', '..\\outside\\new', 'file:stream', 'NUL', 'com1.txt', 'dot.']) {
    const extraction = sinkOf(regular(name)).extract(out)
    if (process.platform === 'win32') await t.throwsAsync(extraction, UNSAFE)
    else t.is(await extraction.then(() => contentsOf(out)[name]), name)
  }
  untouched()
})
