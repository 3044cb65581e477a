// `onUnreadable`, `hardLinks`, `total`, and the times and owners that `filter` and `map` see and set.
import fs from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'

import test from 'ava'
import { file, memory } from 'rwchain'

import { asPlainUser, isRoot, plant, testOnLinux, testWithGnuTar } from '../support/disk.mjs'
import { scratch, tool } from '../support/index.mjs'

async function listed(home, options) {
  const archive = memory().tar()
  await archive.pack(home, options)
  return archive.list()
}

testOnLinux("onUnreadable: 'warn' leaves out what cannot be read, once, but never the folder", (t) => {
  const results = asPlainUser(
    scratch(t),
    `for (const name of ['closed', 'blind']) fs.mkdirSync('home/' + name, { recursive: true })
    for (const name of ['a', 'closed/f', 'blind/f', 'z']) fs.writeFileSync('home/' + name, 'x')
    fs.writeFileSync('home/large', Buffer.alloc(400_000), { mode: 0 })
    fs.linkSync('home/a', 'home/b')
    fs.symlinkSync('closed/f', 'home/link')
    for (const [name, mode] of [['a', 0], ['closed', 0], ['blind', 0o400]]) fs.chmodSync('home/' + name, mode)
    const pack = async (dir, options) => {
      const archive = memory().tar()
      const { warnings } = await archive.pack(dir, { onUnreadable: 'warn', ...options })
      return [archive.listSync().map(({ path }) => path).join(), warnings.map(({ code, path }) => code + ' ' + path).join()]
    }
    const results = []
    for (const [dir, options] of [
      ['home'], ['home', { total: true, xattrs: true, filter: () => true }], ['home', { follow: true, include: 'link' }],
      ['home', { paths: ['closed/f', 'z'] }], ['home', { paths: ['missing'] }], ['home/closed'], ['home', { onUnreadable: 'error' }],
    ]) results.push(await pack(dir, options).catch(({ code }) => code))
    for (const name of ['closed', 'blind']) fs.chmodSync('home/' + name, 0o755)
    return results`,
  )
  const all = ['link,z', 'EACCES a,EACCES b,EACCES blind,EACCES closed,EACCES large']
  t.deepEqual(results, [all, all, ['', 'EACCES link'], ['z', 'EACCES closed/f'], 'ENOENT', 'EACCES', 'EACCES'])
})

test('hardLinks: false stores every name as a file', async (t) => {
  const home = plant(scratch(t), { a: 'small', c: Buffer.alloc(300_000) })
  fs.linkSync(join(home, 'a'), join(home, 'b'))
  fs.linkSync(join(home, 'c'), join(home, 'd'))
  const sizes = async (options) => (await listed(home, options)).map(({ type, size }) => `${type} ${size}`)
  t.deepEqual(await sizes({ hardLinks: false }), ['file 5', 'file 5', 'file 300000', 'file 300000'])
  t.deepEqual(await sizes(), ['file 5', 'hardlink 0', 'file 300000', 'hardlink 0'])
})

testOnLinux('total gives the exact size from the first report on, and changes no byte', async (t) => {
  const root = scratch(t)
  const home = plant(join(root, 'home'), {
    ['n'.repeat(120)]: 'long',
    'd/é': 'x',
    link: { link: 'd' },
    sparse: 'start',
    large: Buffer.alloc(3e6, 1),
  })
  fs.truncateSync(join(home, 'sparse'), 5e6)
  fs.linkSync(join(home, 'large'), join(home, 'd/second'))
  const { snapshot } = await memory().tar().pack(home, { snapshot: true })
  fs.rmSync(join(home, 'd/é'))
  fs.appendFileSync(join(home, 'large'), 'more')
  const map = ({ path }) => ({ path: `mapped/${path}` })
  for (const options of [
    {},
    { sparse: true, preciseTimes: true },
    { map, prefix: 'p', global: { a: 'b' } },
    { since: snapshot },
    { follow: true },
  ]) {
    const [plain, counted, totals] = [memory(), memory(), new Set()]
    await plain.tar().pack(home, options)
    // The callback is slow, so that a report is due while the files are written.
    const filter = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15)
    const onProgress = ({ bytes, totalBytes }) => totals.add(`${bytes < totalBytes} ${totalBytes}`)
    const { bytes } = await counted.tar().pack(home, { ...options, filter, total: true, onProgress })
    t.deepEqual([...totals], [`true ${bytes}`, `false ${bytes}`])
    t.true(counted.readSync().equals(plain.readSync()))
  }
})

test('total ends at the true size if a file grows, and counts only what an append adds', async (t) => {
  const root = scratch(t)
  const [home, archive] = [plant(join(root, 'home'), { a: 'a' }), file(join(root, 'a.tar'), { append: true }).tar()]
  for (const filter of [undefined, () => (fs.appendFileSync(join(home, 'a'), Buffer.alloc(5000)), true)]) {
    let last
    const { bytes } = await archive.pack(home, {
      total: true,
      filter,
      onChange: 'warn',
      onProgress: (progress) => (last = progress),
    })
    t.like(last, { bytes, totalBytes: bytes })
  }
})

test('with total, the callbacks are asked again about a file that has changed since', async (t) => {
  const home = plant(scratch(t), { a: 'a', b: 'b', c: 'c', 'd/last': '' })
  const map = ({ path, size }) => {
    if (path === 'd/last') plant(home, { a: 'too large for the filter', b: 'grown' })
    return { uid: size }
  }
  const found = await listed(home, { total: true, map, filter: ({ type, size }) => type !== 'file' || size < 10 })
  t.like(found, [{ path: 'b', uid: 5, size: 5 }, { path: 'c', uid: 1 }, { path: 'd/' }, { path: 'd/last' }])
})

const [WHOLE, TRUE] = [1_700_000_000_000_000_000n, 1_700_000_000_750_000_000n]

function dated(t) {
  const home = plant(scratch(t), { a: 'a' })
  fs.utimesSync(join(home, 'a'), 0, 1_700_000_000.75)
  return home
}

/** Each way to store the file `a` with these options. */
const WAYS = {
  pack: (home, options) => listed(home, options),
  'pack with a plan': (home, options) => listed(home, { ...options, total: true }),
  appendFile: (home, options) => written((writer) => writer.appendFile('a', join(home, 'a'), options)),
  async 'appendFile of a handle'(home, options) {
    const handle = await open(join(home, 'a'))
    return written((writer) => writer.appendFile('a', handle, options)).finally(() => handle.close())
  },
}

async function written(add) {
  const archive = memory().tar()
  const writer = archive.writer()
  await add(writer)
  await writer.finish()
  return archive.list()
}

for (const [way, store] of Object.entries(WAYS)) {
  test(`${way}: map sees the true time, which is stored only if it is asked for`, async (t) => {
    const home = dated(t)
    for (const [options, change, stored] of [
      [{}, () => {}, WHOLE],
      [{}, (entry) => ({ ...entry, mode: 0o600 }), WHOLE],
      [{}, ({ mtime }) => ({ mtime: new Date(Math.min(mtime, Date.now())) }), WHOLE],
      [{}, ({ mtimeNs }) => ({ mtimeNs }), TRUE],
      [{}, ({ mtime }) => void mtime.setTime(5000), 5_000_000_000n],
      [{ preciseTimes: true }, (entry) => entry, TRUE],
      [{ preciseTimes: true }, () => ({ mtimeNs: undefined }), WHOLE],
      [{ deterministic: true }, (entry) => ({ ...entry }), 0n],
      [{ deterministic: true }, (entry) => ({ ...entry, pathBytes: undefined }), 0n],
      [{ deterministic: true }, ({ mtime, mtimeNs }) => ({ mtime, mtimeNs }), 0n],
      [{ deterministic: true }, () => ({ mtime: new Date(1_700_000_000_750) }), WHOLE],
    ]) {
      let seen
      const map = (entry) => ((seen = [entry.mtimeNs, entry.mtime.getTime(), entry.size]), change(entry))
      const [{ mtimeNs }] = await store(home, { ...options, map })
      t.deepEqual([seen, mtimeNs], [[TRUE, 1_700_000_000_750, 1], stored], `${change}`)
    }
  })

  test(`${way}: map renames, and an id without a name drops the old name`, async (t) => {
    const home = dated(t)
    const [{ uname, gname }] = await store(home, {})
    for (const [map, expected] of [
      [() => ({ path: 'b', uid: 77 }), { path: 'b', uid: 77, uname: '', gname, size: 1 }],
      [(entry) => ({ ...entry, gid: 77 }), { gid: 77, uname, gname: '' }],
      [(entry) => ({ ...entry, pathBytes: undefined, uid: 77 }), { uname: '' }],
      [(entry) => void (entry.uid = 77), { uname: '' }],
      [() => ({ uid: 77, uname: 'new', gid: 78, gname }), { uname: 'new', gname }],
      [({ uid }) => ({ uid }), { uname }],
    ]) {
      t.like((await store(home, { map }))[0], expected)
    }
  })
}

test('filter sees the true time, and the whole second is stored', async (t) => {
  const home = dated(t)
  for (const [deterministic, mtimeNs] of [
    [false, WHOLE],
    [true, 0n],
  ]) {
    t.like(await listed(home, { deterministic, filter: (entry) => entry.mtimeNs === TRUE }), [
      { mtimeNs, format: 'ustar' },
    ])
  }
})

test('appendDir takes map', async (t) => {
  const map = ({ path, type }) => ({ path: `${type}/${path}`, mode: 0o700 })
  t.like(await written((writer) => writer.appendDir('d', scratch(t), { map })), [{ path: 'directory/d/', mode: 0o700 }])
})

;(isRoot ? testWithGnuTar : test.skip)('GNU tar, as root, restores the owner that map gave', async (t) => {
  const [store, out] = [memory(), scratch(t)]
  await store.tar().pack(dated(t), { map: () => ({ uid: 4242, gid: 4343 }) })
  tool('tar', ['-x', '-C', out], { input: store.readSync() })
  t.like(fs.statSync(join(out, 'a')), { uid: 4242, gid: 4343 })
})
