import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import { setTimeout } from 'node:timers/promises'

import test from 'ava'
import { file, memory, ranged, stream } from 'rwchain'

import { chunksOf, inChild, noise, sameBytes, scratch, sha256, testOnLinux } from '../support/index.mjs'
import { archive, block, contentsOf, GNU, list, member, pax, written } from '../support/tar.mjs'

const hex = (text) => Buffer.from(text, 'hex')
const link = (linkPath) => ({ type: 'symlink', linkPath })
const one = async (info, options) => list(await written([[{ path: 'f', ...info }]], options), options)[0]

/** A multibyte name of exactly `length` bytes. */
const wide = (length) => 'é'.repeat(length >> 1) + 'x'.repeat(length & 1)

test('an entry has plain defaults', async (t) => {
  const before = Date.now() - 1000
  const bytes = await written([
    [{ path: 'f' }, 'é'],
    [{ path: 'd/' }],
    [{ path: 'e', type: 'directory' }],
    [{ path: 'l', ...link('f') }],
  ])
  t.deepEqual(
    list(bytes).map(({ path, type, mode, size, uid, uname }) => [path, type, mode, size, uid, uname]),
    [
      ['f', 'file', 0o644, 2, 0, ''],
      ['d/', 'directory', 0o755, 0, 0, ''],
      ['e/', 'directory', 0o755, 0, 0, ''],
      ['l', 'symlink', 0o777, 0, 0, ''],
    ],
  )
  t.true(list(bytes)[0].mtime >= before)
  t.is(bytes.length, 7 * 512)
  t.deepEqual(await written([]), Buffer.alloc(1024))
})

test('pax adds a record only where ustar cannot hold the value', async (t) => {
  for (const [info, keys] of [
    [{ path: 'n'.repeat(100) }, []],
    [{ path: 'n'.repeat(101) }, ['path']],
    [{ path: `${'p'.repeat(155)}/${'n'.repeat(100)}` }, []],
    [{ path: `${'p'.repeat(156)}/n` }, ['path']],
    [{ path: `/${'n'.repeat(100)}` }, ['path']],
    [{ path: 'é' }, ['path']],
    [link('l'.repeat(100)), []],
    [link('l'.repeat(101)), ['linkpath']],
    [link('é'), ['linkpath']],
    [{ uname: 'u'.repeat(32), gname: 'g'.repeat(33) }, ['gname']],
    [{ uname: 'é' }, ['uname']],
    [{ uid: 2_097_151, gid: 2_097_152 }, ['gid']],
    [{ mtime: new Date(8_589_934_591_000) }, []],
    [{ mtime: new Date(8_589_934_592_000) }, ['mtime']],
    [{ mtime: new Date(-1000) }, ['mtime']],
    [{ mtimeNs: 5_000_000_000n }, []],
    [{ mtimeNs: -1n }, ['mtime']],
    [{ atime: new Date(1500), ctimeNs: 7n }, ['atime', 'ctime']],
    [{ charset: 'BINARY', comment: 'a\nb' }, ['charset', 'comment']],
    [{ xattrs: { 'user.a=%': hex('00ff') } }, ['SCHILY.xattr.user.a%3D%25']],
    [{ pax: { 'MY.key': 'v' } }, ['MY.key']],
    [{ type: 'blockDevice', devMajor: 8, devMinor: 2_097_152 }, ['SCHILY.devminor']],
  ]) {
    const entry = await one(info)
    t.like(entry, info)
    t.deepEqual(Object.keys(entry.pax), keys)
  }
})

test('oversized numbers are in the header too', async (t) => {
  const info = { uid: 2 ** 40, mtime: new Date(-5000) }
  for (const format of ['pax', 'gnu']) {
    const { header } = await one(info, { format })
    t.deepEqual({ uid: header.uid, mtime: header.mtime }, info)
  }
})

test('a Date gives mtime in whole seconds, and wins over a stale mtimeNs', async (t) => {
  t.like(await one({ mtime: new Date(1999) }), { mtimeNs: 1_000_000_000n, format: 'ustar' })
  t.is((await one({ mtime: new Date(1999), mtimeNs: 1_999_000_001n })).mtimeNs, 1_999_000_001n)
  t.is((await one({ mtime: new Date(7000), mtimeNs: 1_999_000_001n })).mtimeNs, 7_000_000_000n)
})

test('a value is stored whole or refused, never cut short', async (t) => {
  const [all, notV7, roomy] = ['pax gnu ustar v7', 'pax gnu ustar', 'pax gnu']
  for (const [info, formats] of [
    [{ path: wide(99) }, all],
    [{ path: wide(100) }, all],
    [{ path: wide(101) }, roomy],
    [{ path: wide(155) }, roomy],
    [{ path: `${wide(155)}/x` }, notV7],
    [{ path: `${wide(156)}/x` }, roomy],
    [{ path: `${wide(154)}/${wide(100)}` }, notV7],
    [{ path: `${wide(155)}/${wide(100)}` }, notV7],
    [{ path: `${wide(153)}/${wide(101)}` }, roomy],
    [{ path: wide(255) }, roomy],
    [{ path: wide(512) }, roomy],
    [link(wide(100)), all],
    [link(wide(101)), roomy],
    [{ uid: 2_097_151 }, all],
    [{ uid: 2_097_152 }, roomy],
    [{ mtime: new Date(-1000) }, roomy],
    [{ type: 'fifo' }, notV7],
  ]) {
    for (const format of all.split(' ')) {
      if (formats.includes(format)) t.like(await one(info, { format }), info, format)
      else await t.throwsAsync(one(info, { format }), { code: 'ERR_FIELD_OVERFLOW', message: /'pax'/ })
    }
  }
  await t.throwsAsync(one({ uname: 'u'.repeat(33) }, { format: 'gnu' }), { code: 'ERR_FIELD_OVERFLOW' })
  await t.throwsAsync(written([[{ path: 'f', size: 2 ** 33 }, []]], { format: 'ustar' }), {
    code: 'ERR_FIELD_OVERFLOW',
  })
})

test('the older formats leave out what they have no field for', async (t) => {
  const info = { uname: 'ann', mtimeNs: 1_500_000_000n, atime: new Date(5), comment: 'c', xattrs: { 'user.a': 'b' } }
  for (const format of ['gnu', 'ustar', 'v7']) {
    const entry = await one(info, { format })
    t.like(entry, { format, headerOffset: 0, mtimeNs: 1_000_000_000n, atime: undefined, comment: undefined })
    t.is(entry.uname, format === 'v7' ? '' : 'ann')
  }
})

test('nameEncoding also encodes, where the format has no encoding of its own', async (t) => {
  const options = { format: 'gnu', nameEncoding: 'koi8-r' }
  t.like(await one({ path: 'файл' }, options), { path: 'файл', pathBytes: hex('c6c1cacc') })
  await t.throwsAsync(one({ path: '表' }, options), { code: 'ERR_FIELD_OVERFLOW' })
  t.deepEqual((await one({ path: 'файл' }, { ...options, format: 'pax' })).pathBytes, Buffer.from('файл'))
})

test('a refused entry leaves the writer usable', async (t) => {
  const store = memory()
  const writer = store.tar({ format: 'ustar' }).writer()
  await t.throwsAsync(writer.append({ path: 'n'.repeat(300) }, 'x'), { code: 'ERR_FIELD_OVERFLOW' })
  await t.throwsAsync(writer.appendGlobal({ comment: 'c' }), { code: 'ERR_UNSUPPORTED' })
  for (const [info, data] of [
    ['f'],
    [{}],
    [{ path: '' }],
    [{ path: 'a\0b' }],
    [{ path: 'f/', type: 'file' }],
    [{ path: 'd/' }, 'contents'],
    [{ path: 'f', type: 'socket' }],
    [{ path: 'f', type: 'other' }],
    [{ path: 'f', type: 'symlink' }],
    [{ path: 'f', size: 2 }, 'abc'],
    [{ path: 'f', size: 2 }],
    [{ path: 'f', uid: -1 }],
    [{ path: 'f', mtime: 1700000000 }],
    [{ path: 'f', mtime: new Date(NaN) }],
    [{ path: 'f', pax: new Map() }],
    [{ path: 'f' }, 42],
  ]) {
    await t.throwsAsync(writer.append(info, data), { code: 'ERR_INVALID_ARG' }, JSON.stringify(info))
  }
  await writer.append({ path: 'good' }, 'x')
  t.deepEqual(await writer.finish(), { entries: 1, bytes: 2048, storedBytes: 2048 })
  t.deepEqual(await contentsOf(store.tar()), { good: 'x' })
  await t.throwsAsync(writer.append({ path: 'late' }), { code: 'ERR_INVALID_ARG', message: /finish/ })
})

test('global records hold for entries that do not say otherwise', async (t) => {
  const store = memory()
  const writer = store.tar().writer()
  await t.throwsAsync(writer.appendGlobal({ size: '1' }), { code: 'ERR_INVALID_ARG' })
  await t.throwsAsync(writer.appendGlobal({ mtime: 'today' }), { code: 'ERR_INVALID_ARG' })
  await writer.appendGlobal({ comment: 'v1', uname: 'ann', mtime: '5.5' })
  await writer.append({ path: 'a' })
  await writer.append({ path: 'b', uname: 'bob', mtime: new Date(9000) })
  await writer.appendGlobal({ comment: '', uname: '' })
  await writer.append({ path: 'c' })
  await writer.finish()
  t.deepEqual(
    store
      .tar()
      .listSync()
      .map(({ uname, comment, mtime }) => [uname, comment, Number(mtime)]),
    [
      ['ann', 'v1', 5500],
      ['bob', 'v1', 9000],
      ['', undefined, 5500],
    ],
  )
})

test('data is bytes or any stream, with or without a size, and calls keep their order unawaited', async (t) => {
  const store = memory()
  const writer = store.gzip({ level: 1 }).tar().writer()
  const expected = []
  for (const size of [0, 100, 24_575, 24_576, 300_000, 4_500_000]) {
    const bytes = noise(size, size)
    const chunks = () => chunksOf(bytes, 70_001)
    for (const [data, info] of [
      [bytes],
      [new Uint8Array(bytes).buffer],
      [Readable.from(chunks())],
      [Readable.toWeb(Readable.from(chunks())), { size }],
      [chunks(), { size }],
    ].slice(0, size > 1e6 ? 3 : 5)) {
      void writer.append({ path: String(expected.push(sha256(bytes))), ...info }, data)
    }
  }
  t.is((await writer.finish()).entries, expected.length)
  const found = []
  for await (const entry of store.gzip().tar().entries()) found.push(sha256(await entry.bytes()))
  t.deepEqual(found, expected)
})

test('a buffer may be reused once its append has resolved', async (t) => {
  for (const size of [10, 2_000_000]) {
    const [store, buffer] = [memory(), Buffer.alloc(size)]
    const writer = store.tar().writer()
    for (const path of 'abc') await writer.append({ path }, buffer.fill(path))
    await writer.finish()
    for await (const entry of store.tar().entries()) sameBytes(t, await entry.bytes(), Buffer.alloc(size, entry.path))
  }
})

const broken = new Error('the source broke')
for (const [title, info, data, expectation] of [
  [
    'fails',
    {},
    async function* () {
      yield noise(5_000_000)
      throw broken
    },
    { is: broken },
  ],
  ['is short', { size: 4 }, () => ['abc'], { code: 'ERR_INVALID_ARG', message: /4 bytes.* given 3/ }],
  ['is long', { size: 2 }, () => ['abc'], { code: 'ERR_INVALID_ARG', message: /given more/ }],
]) {
  test(`a stream that ${title} fails the archive, and leaves the old file`, async (t) => {
    const folder = scratch(t)
    writeFileSync(join(folder, 'a.tar'), 'old')
    const writer = file(join(folder, 'a.tar')).tar().writer()
    const queued = new PassThrough()
    const calls = [writer.append({ path: 'f', ...info }, data()), writer.append({ path: 'g' }, queued), writer.finish()]
    await Promise.all(calls.map((call) => t.throwsAsync(call, expectation)))
    t.true(queued.destroyed)
    t.deepEqual(readdirSync(folder), ['a.tar'])
    t.is(readFileSync(join(folder, 'a.tar'), 'utf8'), 'old')
  })
}

test('abort, a signal and disposal each stop a waiting append and leave nothing', async (t) => {
  for (const way of ['abort', 'signal', 'dispose']) {
    const [folder, controller, input] = [scratch(t), new AbortController(), new PassThrough()]
    const writer = file(join(folder, 'a.tar')).tar().writer({ signal: controller.signal })
    await writer.append({ path: 'f' }, noise(100_000))
    const waiting = t.throwsAsync(writer.append({ path: 'g' }, input), { name: 'AbortError', any: true })
    if (way === 'signal') controller.abort()
    else await (way === 'abort' ? writer.abort() : writer[Symbol.asyncDispose]())
    await waiting
    await t.throwsAsync(writer.finish(), { name: 'AbortError', any: true })
    t.true(input.destroyed)
    t.deepEqual(readdirSync(folder), [])
  }
})

test('a destination that cannot be written fails the next call', async (t) => {
  await t.throwsAsync(
    file(join(scratch(t), 'no/a.tar'))
      .tar()
      .writer()
      .finish(),
    { code: 'ENOENT' },
  )
  const readOnly = ranged({ size: 0, read: () => Buffer.alloc(0) })
  await t.throwsAsync(readOnly.tar().writer().finish(), { code: 'ERR_UNSUPPORTED' })
  const writer = stream(new Writable({ write: (_chunk, _encoding, done) => done(broken) }))
    .tar()
    .writer()
  await t.throwsAsync(writer.append({ path: 'f' }, Buffer.alloc(20e6)), { is: broken })
})

test('a stalled destination stops the appends, and gets each entry without waiting for the next', async (t) => {
  const output = new PassThrough()
  const writer = stream(output).tar().writer()
  await writer.append({ path: 'first' }, 'x')
  await new Promise((resolve) => output.once('readable', resolve))
  let count = 0
  const appending = t.throwsAsync(
    async () => {
      for (; count < 50_000; count++) await writer.append({ path: 'f' }, 'x')
    },
    { is: broken },
  )
  for (let before; before !== count; await setTimeout(200)) before = count
  t.true(count < 8000, `${count} entries were taken`)
  await writer.abort(broken)
  await appending
})

testOnLinux('a spooled stream is unlinked, private and encrypted', (t) => {
  const folder = scratch(t)
  const output = inChild(
    `import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs'
    import { memory } from 'rwchain'
    const spools = () => readdirSync('/proc/self/fd').map((fd) => '/proc/self/fd/' + fd).filter((path) => {
      try { return readlinkSync(path).startsWith(process.env.TMPDIR) } catch { return false }
    })
    async function* secret() {
      for (let count = 0; count < 8; count++) yield Buffer.alloc(1 << 20, 'secret')
      const [spool] = spools()
      const bytes = readFileSync(spool)
      console.log(bytes.length > 1 << 20, bytes.includes('secretsecret'), statSync(spool).mode & 0o777, readdirSync(process.env.TMPDIR))
    }
    const writer = memory().tar().writer()
    await writer.append({ path: 'f' }, secret())
    await writer.finish()
    console.log(spools())`,
    { env: { ...process.env, TMPDIR: folder } },
  )
  t.is(output, `true false ${0o600} []\n[]\n`)
})

async function copied(bytes, options, change = (entry) => [entry]) {
  const store = memory()
  const writer = store.tar(options).writer()
  for await (const entry of memory(bytes).tar().entries()) await writer.append(...change(entry))
  await writer.finish()
  return store.readSync()
}

const holes = (size) =>
  member({ ...GNU, name: 's', flag: 'S', 386: 512, 398: 512, 410: 4096, 422: 3, 483: size }, noise(515))

test('a copied entry keeps all its metadata', async (t) => {
  const records = { mtime: '-1.000000001', atime: '2.5', ctime: '3', charset: 'BINARY', 'MY.raw': hex('ff00fe') }
  const original = archive(
    pax({ comment: 'commit', gname: 'all' }, 'g'),
    pax({ ...records, 'SCHILY.xattr.user.a': hex('00ff'), 'LIBARCHIVE.xattr.user.b': 'AP8', uid: '9999999' }),
    member({ name: hex('e4'), mode: 0o4755, uname: hex('f6') }, noise(400_000)),
    pax({ comment: '', 'MY.later': 'x' }, 'g'),
    pax({ gname: 'own', linkpath: Buffer.alloc(200, 0xe4) }),
    block({ name: 'l', flag: '2' }),
    block({ name: 'd', flag: '5' }),
    block({ name: 'c', flag: '3', major: 1, minor: 3 }),
    block({ name: 'label', flag: 'V' }),
    holes(2 ** 32),
  )
  const copy = await copied(original)
  const essence = ({ pax: _p, header: _h, headerOffset: _o, dataOffset: _d, format: _f, ...rest }) => rest
  t.deepEqual(list(copy).map(essence), list(original).map(essence))
  t.true(copy.includes(Buffer.concat([Buffer.from('MY.raw='), hex('ff00fe0a')])))
  t.is(list(copy, { nameEncoding: 'latin1' })[0].uname, 'ö')
  t.true(copy.includes(noise(400_000)))
})

test('a copied entry can be changed on the way', async (t) => {
  const original = archive(pax({ path: 'é', comment: 'c', 'SCHILY.xattr.user.a': 'b' }), member({ name: 'e' }, 'body'))
  const change = (entry) => [{ ...entry, path: 'new', comment: undefined, xattrs: {} }, entry]
  const copy = await copied(original, {}, change)
  t.deepEqual(await contentsOf(memory(copy).tar()), { new: 'body' })
  t.deepEqual(list(copy)[0].pax, {})
})

test('holes become zeros in a format that has none', async (t) => {
  const original = archive(holes(700_000))
  const expected = await contentsOf(memory(original).tar())
  for (const format of ['pax', 'gnu', 'ustar', 'v7']) {
    const copy = await copied(original, { format })
    t.true((await contentsOf(memory(copy).tar())).s === expected.s)
    t.is(list(copy)[0].storedSize, format === 'pax' || format === 'gnu' ? 515 : 700_000)
  }
})

async function add(path, name, options) {
  const writer = file(path, { append: true }).tar(options).writer()
  await writer.append({ path: name, uname: 'own' }, name)
  return writer.finish()
}

test('append adds to an archive however it ends, and creates a missing one', async (t) => {
  const old = Buffer.concat([pax({ uname: 'global' }, 'g'), member({ name: 'old' }, Buffer.alloc(2048))])
  for (const trailer of [0, 512, 1024, 10_240]) {
    const path = join(scratch(t), 'a.tar')
    writeFileSync(path, Buffer.concat([old, Buffer.alloc(trailer)]))
    await Promise.all([add(path, 'a'), add(path, 'b')])
    t.deepEqual(await contentsOf(file(path).tar()), { old: '\0'.repeat(2048), a: 'a', b: 'b' })
    t.is(file(path).tar().listSync()[1].uname, 'own')
  }
  const path = join(scratch(t), 'new.tar')
  t.like(await add(path, 'a'), { entries: 1 })
  t.deepEqual(await contentsOf(file(path).tar()), { a: 'a' })
})

test('a failed append leaves the archive as it was', async (t) => {
  const path = join(scratch(t), 'a.tar')
  const old = archive(member({ name: 'old' }, 'x'))
  writeFileSync(path, old)
  const writer = file(path, { append: true }).tar().writer()
  await writer.append({ path: 'new' }, noise(3_000_000))
  await t.throwsAsync(writer.append({ path: 'short', size: 9 }, ['x']), { code: 'ERR_INVALID_ARG' })
  t.deepEqual(readFileSync(path), old)
})

test('append refuses what it would damage or hide', async (t) => {
  const path = join(scratch(t), 'a.tar')
  const old = archive(member({ name: 'old' }, 'x'))
  for (const [bytes, code] of [
    [old.subarray(0, 600), 'ERR_TRUNCATED'],
    [noise(2000), 'ERR_CORRUPT'],
    [Buffer.concat([old, old]), 'ERR_UNSUPPORTED'],
  ]) {
    writeFileSync(path, bytes)
    await t.throwsAsync(add(path, 'a'), { code })
    t.deepEqual(readFileSync(path), bytes)
  }
  await add(path, 'a', { ignoreZeros: true })
  t.is(file(path).tar({ ignoreZeros: true }).listSync().length, 3)

  const compressed = file(`${path}.gz`, { append: true }).gzip()
  await t.throwsAsync(compressed.tar().writer().finish(), { code: 'ERR_UNSUPPORTED', message: /ignoreZeros/ })
  for (const name of 'ab') {
    const writer = compressed.tar({ ignoreZeros: true }).writer()
    await Promise.all([writer.append({ path: name }, name), writer.finish()])
  }
  t.deepEqual(await contentsOf(compressed.tar({ ignoreZeros: true })), { a: 'a', b: 'b' })
})
