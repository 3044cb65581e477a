// What `prepare()` reports early, and what its streams do when the folder changes.
import fs from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'

import test from 'ava'
import { chain, memory } from 'rwchain'

import { AS_PLAIN_USER, FAILURE, restricted } from '../disk/children.mjs'
import { codesOf, plant, testOnLinux } from '../support/disk.mjs'
import { sameBytes, scratch, testOnUnix } from '../support/index.mjs'
import { drain, hollow, huge, openIn, site } from './folders.mjs'

const tar = chain().tar()
const CODECS = [tar, chain().zip({ method: 'store' }), chain().gzip().tar()]
const contentOf = (bytes, name) => memory(bytes).archive().openSync().get(name).bytesSync().toString()

test('a missing folder or path, a chain that cannot write and an abort reject prepare', async (t) => {
  const dir = plant(scratch(t), { a: 'a' })
  await t.throwsAsync(tar.prepare(join(dir, 'missing')), { code: 'ENOENT' })
  await t.throwsAsync(tar.prepare(dir, { paths: ['missing'] }), { code: 'ENOENT' })
  await t.throwsAsync(chain().auto().tar().prepare(dir), { code: 'ERR_UNSUPPORTED' })
  await t.throwsAsync(tar.prepare(dir, { since: Buffer.from('no snapshot') }), { code: 'ERR_CORRUPT' })
  await t.throwsAsync(tar.prepare(dir, { exlude: 'a' }), { code: 'ERR_INVALID_ARG', message: /^prepare: .*`exclude`/ })
  await t.throwsAsync(tar.prepare(dir, { signal: AbortSignal.abort(new Error('stop')) }), { message: 'stop' })
  const prepared = await tar.prepare(dir)
  t.throws(() => prepared.packer({ exclude: 'a' }), { code: 'ERR_INVALID_ARG', message: /pass it to prepare/ })
})

testOnUnix('an unreadable file shows in prepare, and one that becomes so is a change', (t) => {
  const root = scratch(t)
  fs.chmodSync(root, 0o777)
  const body = `${AS_PLAIN_USER}
    fs.mkdirSync('site')
    fs.writeFileSync('site/open', 'open')
    fs.writeFileSync('site/secret', 'secret', { mode: 0 })
    const refused = await chain().gzip().tar().prepare('site')${FAILURE}
    const prepared = await chain().tar().prepare('site', { onUnreadable: 'warn' })
    fs.chmodSync('site/secret', 0o644)
    const { storedBytes, warnings } = await prepared.packer().resume().result
    fs.chmodSync('site/open', 0)
    const later = await prepared.packer().resume().result${FAILURE}
    return [refused, prepared.entries, prepared.size - storedBytes, warnings.map(({ code }) => code), later]`
  t.deepEqual(restricted([], root, body), [
    ['EACCES', join(root, 'site/secret')],
    1,
    0,
    ['EACCES'],
    ['ERR_FILE_CHANGED', join(root, 'site/open')],
  ])
})

const replace = (path, make) => (fs.rmSync(path, { recursive: true }), make(path))

function saveLonger(path) {
  const { ctimeMs } = fs.statSync(path)
  do fs.writeFileSync(`${path}.new`, 'a file that is longer than the old one')
  while (fs.statSync(`${path}.new`).ctimeMs === ctimeMs)
  fs.renameSync(`${path}.new`, path)
}

/** Each with the name that it changes, and whether `onChange: 'warn'` lets it pass. */
const CHANGES = {
  'a small file grows': ['index.html', (path) => fs.appendFileSync(path, 'more'), true],
  'an empty file grows': ['empty', (path) => fs.appendFileSync(path, 'more'), true],
  'a large file grows': ['assets/large', (path) => fs.appendFileSync(path, 'more'), true],
  'a file gets another time': ['index.html', (path) => fs.utimesSync(path, 1e9, 1e9), true],
  'a small file shrinks': ['index.html', (path) => fs.truncateSync(path, 3)],
  'a large file shrinks': ['assets/large', (path) => fs.truncateSync(path, 3)],
  'a file vanishes': ['assets/medium', fs.rmSync],
  'an empty directory vanishes': ['assets/none', fs.rmdirSync],
  'a file becomes a directory': ['empty', (path) => replace(path, fs.mkdirSync)],
  'a directory becomes a file': ['assets', (path) => replace(path, () => fs.writeFileSync(path, ''))],
  'a longer file takes the name': ['index.html', saveLonger],
  'the folder vanishes': ['', (path) => fs.rmSync(path, { recursive: true })],
}

for (const [what, [name, change, isTolerated]] of Object.entries(CHANGES)) {
  test(`after prepare, ${what}`, async (t) => {
    const dir = site(t)
    const prepareAll = (options) => Promise.all(CODECS.map((codec) => codec.prepare(dir, options)))
    const [strict, tolerant] = [await prepareAll(), await prepareAll({ onChange: 'warn' })]
    const before = isTolerated && fs.readFileSync(join(dir, name), 'utf8')
    change(join(dir, name))
    for (const prepared of isTolerated ? strict : [...strict, ...tolerant]) {
      const packer = prepared.packer()
      for (const { length, error } of [await drain(packer), await drain(prepared.webPacker())]) {
        t.like(error, { code: 'ERR_FILE_CHANGED', path: join(dir, name) })
        t.true(length < (prepared.size ?? Infinity))
      }
      await t.throwsAsync(packer.result, { code: 'ERR_FILE_CHANGED' })
    }
    for (const prepared of isTolerated ? tolerant.slice(0, 2) : []) {
      const packer = prepared.packer()
      const bytes = await buffer(packer)
      t.deepEqual([bytes.length, codesOf(await packer.result)], [prepared.size, [`ERR_FILE_CHANGED ${name}`]])
      t.true(contentOf(bytes, name) === before)
    }
  })
}

testOnUnix('a second name or a symlink that changes fails the stream too', async (t) => {
  for (const name of ['second', 'symlink']) {
    const dir = plant(scratch(t), { first: 'same', symlink: { link: 'first' } })
    fs.linkSync(join(dir, 'first'), join(dir, 'second'))
    const prepared = await tar.prepare(dir)
    replace(join(dir, name), (path) =>
      name === 'second' ? fs.writeFileSync(path, 'other') : fs.symlinkSync('x', path),
    )
    t.like((await drain(prepared.packer())).error, { code: 'ERR_FILE_CHANGED', path: join(dir, name) })
  }
})

/** Two folders with the same names and sizes. They mostly have the same times too, since a disk's clock is coarse. */
function twins(t) {
  const root = plant(scratch(t), { 'site/sub/a': 'public', 'secret/sub/a': 'secret' })
  return (path) => join(root, path)
}

const linkInstead = (at, path, target) => {
  fs.renameSync(at(path), at('old'))
  fs.symlinkSync(at(target), at(path))
}

/** Each with the name that it changes, and the options of `prepare`. */
const WAYS_OUT = {
  'the folder becomes a symlink': ['site', (at) => linkInstead(at, 'site', 'secret')],
  'a directory becomes a symlink': ['site/sub', (at) => linkInstead(at, 'site/sub', 'secret/sub')],
  'a directory above a named path becomes a symlink': [
    'site/sub',
    (at) => linkInstead(at, 'site/sub', 'secret/sub'),
    { paths: ['sub/a'] },
  ],
  'a file becomes a symlink': ['site/sub/a', (at) => linkInstead(at, 'site/sub/a', 'secret/sub/a')],
  'a file becomes a hard link': [
    'site/sub/a',
    (at) => (fs.renameSync(at('site/sub/a'), at('old')), fs.linkSync(at('secret/sub/a'), at('site/sub/a'))),
  ],
}

for (const [what, [name, change, options]] of Object.entries(WAYS_OUT)) {
  testOnUnix(`nothing outside is read after ${what}`, async (t) => {
    for (const onChange of ['error', 'warn']) {
      const at = twins(t)
      const prepared = await tar.prepare(at('site'), { ...options, onChange })
      change(at)
      t.like(await drain(prepared.packer()), { length: 0, error: { code: 'ERR_FILE_CHANGED', path: at(name) } })
    }
  })
}

testOnLinux('another file with the same size and times fails the stream', async (t) => {
  const at = twins(t)
  const prepared = await tar.prepare(at('site'))
  fs.renameSync(at('site/sub'), at('old'))
  fs.renameSync(at('secret/sub'), at('site/sub'))
  t.like((await drain(prepared.packer())).error, { code: 'ERR_FILE_CHANGED', path: at('site/sub/a') })
})

testOnLinux('data that is put in a hole fails the stream, also if the time is set back', async (t) => {
  const path = join(scratch(t), 'sparse')
  hollow(path, 1 << 20)
  fs.utimesSync(path, 1e9, 1e9)
  const [prepared, { ctimeMs }] = [await tar.prepare(join(path, '..'), { sparse: true }), fs.statSync(path)]
  fs.writeFileSync(path, 'data', { flag: 'r+' })
  do fs.utimesSync(path, 1e9, 1e9)
  while (fs.statSync(path).ctimeMs === ctimeMs)
  t.like((await drain(prepared.packer())).error, { code: 'ERR_FILE_CHANGED' })
})

test('a file that changes while it is being sent fails the stream short of its size', async (t) => {
  const dir = huge(t)
  const prepared = await tar.prepare(dir)
  const packer = prepared.packer()
  await packer.iterator({ destroyOnReturn: false }).next()
  fs.truncateSync(join(dir, 'a/huge'), 64 << 20)
  const { length, error } = await drain(packer)
  t.deepEqual([length <= 65 << 20, error.code], [true, 'ERR_FILE_CHANGED'])
})

test('the last bytes are held back if the chain fails at its very end', async (t) => {
  const prepared = await chain()
    .sha256({ expect: '0'.repeat(64) })
    .tar()
    .prepare(site(t))
  for (const stream of [prepared.packer(), prepared.webPacker()]) {
    const { length, error } = await drain(stream)
    t.deepEqual([length > 0, length < prepared.size, error.code], [true, true, 'ERR_CHECKSUM'])
  }
})

testOnUnix('every stream has the same bytes, whatever is added, and no callback runs again', async (t) => {
  const [dir, seen] = [site(t), []]
  const prepared = await tar.prepare(dir, { preciseTimes: true, prefix: 'p', filter: ({ path }) => seen.push(path) })
  const first = await buffer(prepared.packer())
  plant(dir, { added: 'added', 'assets/none/added': 'added' })
  fs.linkSync(join(dir, 'index.html'), join(dir, 'assets/linked'))
  fs.chmodSync(join(dir, 'empty'), 0o600)
  const streams = [prepared.packer(), prepared.packer(), prepared.webPacker()]
  for (const bytes of await Promise.all(streams.map(buffer))) sameBytes(t, bytes, first)
  t.is(seen.length, prepared.entries)
})

test('a change of the working directory does not matter', (t) => {
  const body = `const prepared = await chain().tar().prepare('assets')
    process.chdir('..')
    return (await prepared.packer().resume().result).entries`
  t.is(restricted([], site(t), body), 3)
})

testOnLinux('a prepared archive holds no descriptor', async (t) => {
  const dir = site(t)
  const prepared = await tar.prepare(dir)
  t.is(openIn(dir), 0)
  await drain(prepared.packer())
  t.is(openIn(dir), 0)
})

test("a stream reports its total, and takes prepare's options unless it has its own", async (t) => {
  const [shared, own, controller] = [[], [], new AbortController()]
  const options = { signal: controller.signal, onProgress: (progress) => shared.push(progress) }
  const prepared = await chain().base64().tar().prepare(site(t), options)
  shared.length = 0
  await drain(prepared.packer())
  const { bytes } = shared.at(-1)
  t.like(shared.at(-1), { storedBytes: prepared.size, entries: prepared.entries })
  controller.abort(new Error('stop'))
  t.is((await drain(prepared.packer())).error.message, 'stop')
  await drain(
    prepared.webPacker({ signal: new AbortController().signal, onProgress: (progress) => own.push(progress) }),
  )
  t.is(own.at(-1).bytes, bytes)
  t.true([...shared, ...own].every(({ totalBytes }) => totalBytes === bytes))
})
