import { execFile, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { dirname, join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import { promisify } from 'node:util'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import {
  chunksOf,
  inChild,
  noise,
  projectRoot,
  prose,
  sameBytes,
  scratch,
  testOnUnix,
  tool,
} from '../support/index.mjs'
import { contentsOf, modeOf, plant } from '../support/trees.mjs'
import { until } from '../support/waiting.mjs'
import { brief, listed, pack, read, written, zipOf } from '../support/zip.mjs'

const mtime = new Date('2020-02-02T02:02:03Z')
const MiB = 1 << 20

testOnUnix('the bytes are the same on any number of threads, and deterministic ones in any zone', (t) => {
  const many = Object.fromEntries(Array.from({ length: 400 }, (_, n) => [`d${n % 7}/${n}`, prose(n * 40, n)]))
  const root = plant(scratch(t), { ...many, medium: prose(2 * MiB), large: prose(5 * MiB), noise: noise(5 * MiB) })
  const digests = (threads, TZ) =>
    inChild(
      `import { createHash } from 'node:crypto'
      import { open } from 'node:fs/promises'
      import { configure, memory } from 'rwchain'
      configure({ threads: ${threads} })
      const [root, options] = [${JSON.stringify(root)}, { deterministic: true, map: () => ({ mode: 0o600 }) }]
      for (const method of ['deflate', 'zstd']) {
        const target = memory()
        const writer = target.zip({ method }).writer()
        await writer.appendDirAll('top', root, options)
        await writer.appendFile('by path', root + '/medium', { deterministic: true })
        await writer.appendFile('by handle', await open(root + '/medium'), options)
        await writer.finish()
        console.log(createHash('sha256').update(await target.read()).digest('hex'))
      }`,
      { env: { ...process.env, TZ, SOURCE_DATE_EPOCH: '1700000000' } },
    )
  const expected = digests(1, 'UTC')
  t.is(digests(3, 'Asia/Tokyo'), expected)
  t.is(digests(16, 'America/New_York'), expected)
})

test('the DOS time is local otherwise', (t) => {
  const source = `import { memory } from 'rwchain'
    process.env.TZ = 'Asia/Tokyo'
    const target = memory()
    const writer = target.zip().writer()
    await writer.append({ path: 'f', mtime: new Date(${+mtime}) })
    await writer.finish()
    console.log(target.readSync().readUInt32LE(10))`
  t.is(Number(inChild(source)), (40 << 25) | (2 << 21) | (2 << 16) | (11 << 11) | (2 << 5) | 1)
})

/** Picks from 1,500 colours of four bytes. Deflate halves them, and zstd's fast levels find nothing. */
function paletteImage() {
  const [palette, picks] = [noise(6000), noise(400_000, 1)]
  const colourAt = (index) => (picks.readUInt16LE(2 * index) % 1500) * 4
  return Buffer.concat(
    Array.from({ length: 200_000 }, (_, index) => palette.subarray(colourAt(index), colourAt(index) + 4)),
  )
}

for (const [kind, data, method] of [
  ['text at the border', Buffer.from(prose(4 * MiB)), 'deflate'],
  ['text past the border', Buffer.from(prose(4 * MiB + 1)), 'deflate'],
  ['noise past the border', noise(4 * MiB + 1), 'store'],
  ['noise, and then text', pack(noise(5 * MiB), prose(MiB)), 'deflate'],
  ['short matches in flat noise', paletteImage(), 'deflate'],
  ['a little noise, and then text', pack(noise(200_000), prose(200_000)), 'deflate'],
]) {
  test(`${kind} is written with ${method}, however it arrives`, async (t) => {
    const info = { path: 'f', mtime }
    const bytes = await written([[info, data]])
    t.like(listed(bytes), [{ method, size: data.length }])
    t.deepEqual(await read(memory(bytes).zip()), { f: brief(data) })
    for (const size of [7919, 3 * MiB]) {
      sameBytes(t, await written([[info, Readable.from(chunksOf(data, size))]]), bytes)
      sameBytes(t, await written([[{ ...info, size: data.length }, Readable.from(chunksOf(data, size))]]), bytes)
    }
  })
}

test('a stream of unknown size flows before it ends, and small entries while the writer waits', async (t) => {
  let received = 0
  const writer = stream(new Writable({ write: (chunk, _, done) => ((received += chunk.length), done()) }))
    .zip()
    .writer()
  await writer.append({ path: 'first' }, prose(50_000))
  await until(() => received > 0)
  const [before, body] = [received, new PassThrough()]
  const appending = writer.append({ path: 'second' }, body)
  body.write(prose(9 * MiB))
  await until(() => received > before + 100_000)
  body.end()
  await appending
  t.like(await writer.finish(), { entries: 2, bytes: received })
})

test('`method` and `level` apply to the archive, and `append` and `map` choose for one entry', async (t) => {
  const data = prose(99_999)
  const entries = [undefined, 'store', 'deflate', 'zstd'].map((method) => [{ path: String(method), method }, data])
  const methods = async (options) => listed(await written(entries, options)).map(({ method }) => method)
  t.deepEqual(await methods(), ['deflate', 'store', 'deflate', 'zstd'])
  t.deepEqual(await methods({ method: 'zstd', level: 19 }), ['zstd', 'store', 'deflate', 'zstd'])
  t.deepEqual(await methods({ level: 0 }), ['store', 'store', 'store', 'zstd'])
  const [fast, small] = await Promise.all(
    [1, 9].map((level) => written([[{ path: 'f' }, fs.readFileSync(new URL(import.meta.url))]], { level })),
  )
  t.true(small.length < fast.length)

  const sink = memory().zip()
  const map = ({ path, method }) => (path === 'b' ? { method: 'store', comment: method } : {})
  await sink.pack(plant(scratch(t), { a: data, b: data }), { map })
  t.like(sink.listSync(), [
    { method: 'deflate', comment: undefined },
    { method: 'store', comment: 'deflate' },
  ])
  await t.throwsAsync(sink.pack(plant(scratch(t), { a: '' }), { map: () => ({ method: 'xz' }) }), {
    code: 'ERR_INVALID_ARG',
  })
})

test('times survive to 100 ns, before 1980 and after 2107', async (t) => {
  const times = [0n, -(10n ** 18n), 1_600_000_001_123_456_700n, 3n * 10n ** 18n, 10n ** 19n, -5n * 10n ** 18n]
  const bytes = await written(times.map((mtimeNs) => [{ path: 'f', mtimeNs }]))
  t.deepEqual(
    listed(bytes).map(({ mtimeNs }) => mtimeNs),
    times,
  )
})

test('an entry that zip cannot hold is refused, and the writer goes on', async (t) => {
  const sink = memory().zip()
  const writer = sink.writer()
  for (const [info, code] of [
    [{ path: 'h', type: 'hardlink', linkPath: 'f' }, 'ERR_UNSUPPORTED'],
    [{ path: 'p', type: 'fifo' }, 'ERR_UNSUPPORTED'],
    [{ path: 'n'.repeat(65_536) }, 'ERR_FIELD_OVERFLOW'],
    [{ path: 'c', comment: 'c'.repeat(65_536) }, 'ERR_FIELD_OVERFLOW'],
    [{ path: 't', mtime: new Date('1500-01-01') }, 'ERR_FIELD_OVERFLOW'],
    [{ path: '' }, 'ERR_INVALID_ARG'],
    [{ path: 'f/', type: 'file' }, 'ERR_INVALID_ARG'],
    [{ path: 'l', type: 'symlink' }, 'ERR_INVALID_ARG'],
    [{ path: 'm', method: 'bzip2' }, 'ERR_INVALID_ARG'],
  ]) {
    await t.throwsAsync(writer.append(info), { code })
  }
  await writer.append({ path: 'n'.repeat(65_535) }, prose(9999))
  await t.throwsAsync(writer.appendFile('gone', join(scratch(t), 'gone')), { code: 'ENOENT' })
  await writer.append({ path: 'd', type: 'directory' })
  await writer.finish()
  t.deepEqual(Object.values(await read(sink)), [brief(prose(9999)), ''])
})

testOnUnix('pack stores each name of a linked file, and warns of a FIFO', async (t) => {
  const [root, sink] = [plant(scratch(t), { a: 'same' }), memory().zip()]
  fs.linkSync(join(root, 'a'), join(root, 'b'))
  tool('mkfifo', [join(root, 'pipe')])
  t.like((await sink.pack(root)).warnings, [{ code: 'ERR_UNSUPPORTED', path: 'pipe' }])
  t.deepEqual(await read(sink), { a: 'same', b: 'same' })
})

test('a stored file that changes after its CRC was taken is an error', async (t) => {
  const root = plant(scratch(t), { f: noise(20 * MiB) })
  const { atime, mtime: modified } = fs.statSync(join(root, 'f'))
  fs.utimesSync(join(root, 'f'), atime, modified)
  const tamper = () => {
    const fd = fs.openSync(join(root, 'f'), 'r+')
    fs.writeSync(fd, 'changed', 20 * MiB - 7)
    fs.closeSync(fd)
    fs.utimesSync(join(root, 'f'), atime, modified)
  }
  const target = new Writable({ write: (_, __, done) => (tamper(), done()) })
  await t.throwsAsync(stream(target).zip().pack(root), { code: 'ERR_FILE_CHANGED' })
})

test('`total` is exact for stored entries, and otherwise ends at the true size', async (t) => {
  const root = plant(scratch(t), { a: prose(MiB), 'd/é': prose(999) })
  for (const options of [{ method: 'store', comment: 'c' }, { method: 'store', password: 'p' }, {}]) {
    const totals = []
    const onProgress = ({ totalBytes }) => totalBytes !== undefined && totals.push(totalBytes)
    const { bytes } = await memory().zip(options).pack(root, { total: true, onProgress })
    t.deepEqual(options.method ? [...new Set(totals)] : totals.slice(-1), [bytes])
  }
})

test('increments in zip restore the last state', async (t) => {
  const [root, out] = [plant(scratch(t), { kept: 'k', 'gone/f': 'f' }), scratch(t)]
  const [full, next] = [memory().zip(), memory().zip()]
  const { snapshot } = await full.pack(root, { snapshot: true })
  fs.rmSync(join(root, 'gone'), { recursive: true })
  await next.pack(plant(root, { added: 'a' }), { since: snapshot })
  for (const layer of [full, next]) await layer.extract(out, { layer: true })
  t.deepEqual(contentsOf(out), { added: 'a', kept: 'k' })
})

test('an append that is aborted or refused leaves the zip as it was', async (t) => {
  const [path, old] = [join(scratch(t), 'a.zip'), zipOf([{ name: 'old', data: 'x' }], { comment: 'c' })]
  fs.writeFileSync(path, old)
  for (const inPlace of [false, true]) {
    const writer = file(path, { append: true, inPlace }).zip().writer()
    await writer.append({ path: 'new' }, noise(3 * MiB))
    await until(() => fs.readdirSync(dirname(path)).some((name) => fs.statSync(join(dirname(path), name)).size > MiB))
    t.is(fs.readFileSync(path).equals(old), !inPlace)
    await writer.abort()
    t.deepEqual([fs.readFileSync(path), fs.readdirSync(dirname(path))], [old, ['a.zip']])
  }
  t.throws(() => file(path, { append: true }).gzip().zip().packSync(scratch(t)), { code: 'ERR_UNSUPPORTED' })
  for (const [bytes, code] of [
    [pack(old, 'signature'), 'ERR_UNSUPPORTED'],
    [old.subarray(0, -5), 'ERR_TRUNCATED'],
  ]) {
    fs.writeFileSync(path, bytes)
    t.throws(() => file(path, { append: true }).zip().packSync(scratch(t)), { code })
    t.deepEqual(fs.readFileSync(path), bytes)
  }
})

for (const [ending, inPlace] of [
  ["process.kill(process.pid, 'SIGKILL')", false],
  ['process.exit(0)', true],
]) {
  testOnUnix(`an append that ends in ${ending} loses nothing, and the next one works`, async (t) => {
    const [root, old] = [scratch(t), zipOf([{ name: 'old', data: 'x' }])]
    const path = join(plant(root, { 'a.zip': old }), 'a.zip')
    const source = `import fs from 'node:fs'
      import { file } from 'rwchain'
      process.chdir(${JSON.stringify(root)})
      await file('a.zip', { append: true, inPlace: ${inPlace} }).zip().writer().append({ path: 'new', method: 'store' }, Buffer.alloc(1e6))
      setInterval(() => fs.readdirSync('.').some((name) => fs.statSync(name).size > 1e5) && ${ending}, 5)`
    const { status, signal } = spawnSync(process.execPath, ['--input-type=module', '-e', source], { cwd: projectRoot })
    t.is(signal ?? status, inPlace ? 0 : 'SIGKILL')
    t.deepEqual(fs.readFileSync(path), old)
    await file(path, { append: true })
      .zip()
      .pack(plant(scratch(t), { next: 'y' }))
    t.deepEqual([await read(file(path).zip()), fs.readdirSync(root)], [{ old: 'x', next: 'y' }, ['a.zip']])
  })
}

testOnUnix('appends from several processes at once all land, and keep the mode', async (t) => {
  const path = join(scratch(t), 'a.zip')
  fs.writeFileSync(path, zipOf([]), { mode: 0o640 })
  const source = (name) => `import { file } from 'rwchain'
    for (let count = 0; count < 15; count++) {
      const writer = file(${JSON.stringify(path)}, { append: true, durable: false, mode: 0o600 }).zip().writer()
      await writer.append({ path: '${name}' + count })
      await writer.finish()
    }`
  const run = (name) =>
    promisify(execFile)(process.execPath, ['--input-type=module', '-e', source(name)], { cwd: projectRoot })
  await Promise.all(['a', 'b', 'c'].map(run))
  t.deepEqual([Object.keys(await read(file(path).zip())).length, modeOf(path)], [45, '640'])
})

testOnUnix('an append does not undo what someone else did to the file meanwhile', async (t) => {
  const other = zipOf([{ name: 'other' }])
  for (const [change, left] of [
    [
      (root) => fs.renameSync(join(plant(root, { new: other }), 'new'), join(root, 'a.zip')),
      { 'a.zip': String(other) },
    ],
    [(root) => fs.rmSync(join(root, 'a.zip')), {}],
  ]) {
    const root = plant(scratch(t), { 'a.zip': zipOf([{ name: 'old' }]) })
    const writer = file(join(root, 'a.zip'), { append: true }).zip().writer()
    await writer.appendDir('d', root)
    change(root)
    await t.throwsAsync(writer.finish(), { code: 'ERR_FILE_CHANGED' })
    t.deepEqual(contentsOf(root), left)
  }
})

test("a folder's own zip is not packed into itself by an append", async (t) => {
  const root = plant(scratch(t), { f: 'x', 'a.zip': zipOf([{ name: 'old' }]) })
  await file(join(root, 'a.zip'), { append: true }).zip().pack(root)
  t.deepEqual(await read(file(join(root, 'a.zip')).zip()), { old: '', f: 'x' })
})

test("a handle with `map` gets the sink's method", async (t) => {
  const [sink, handle] = [memory().zip({ method: 'store' }), await fs.promises.open(new URL(import.meta.url))]
  const writer = sink.writer()
  await writer.appendFile('f', handle, { map() {} }).finally(() => handle.close())
  await writer.finish()
  t.like(sink.listSync(), [{ method: 'store' }])
})

testOnUnix('without a temporary folder, large noise is deflated, and only storing it fails', (t) => {
  const source = `import { randomBytes } from 'node:crypto'
    import { memory } from 'rwchain'
    for (const method of ['deflate', 'store']) {
      const sink = memory().zip({ method })
      const writer = sink.writer()
      const writing = writer.append({ path: 'f' }, randomBytes(5 << 20)).then(() => writer.finish())
      console.log(await writing.then(() => sink.verify()).then(() => sink.listSync()[0].method, ({ code }) => code))
    }`
  t.is(inChild(source, { env: { ...process.env, TMPDIR: join(scratch(t), 'missing') } }), 'deflate\nENOENT\n')
})

test('only a first `mimetype` loses its exact time', async (t) => {
  const entries = ['mimetype', 'mimetype'].map((path) => [{ path, mtime }, 'text'])
  t.deepEqual(
    listed(await written(entries)).map((entry) => mtime - entry.mtime),
    [1000, 0],
  )
})

test('options that zip cannot hold, or that belong elsewhere, name the cure', async (t) => {
  const [sink, root] = [memory().zip(), scratch(t)]
  for (const [call, message] of [
    [() => sink.pack(root, { xattrs: true }), /zip cannot hold/],
    [() => sink.pack(root, { hardLinks: true }), /zip cannot hold/],
    [() => sink.pack(root, { password: 'p' }), /not be encrypted: pass `password` to zip/],
    [() => sink.extract(root, { preserveOwner: true }), /zip cannot hold owners/],
    [() => sink.extract(root, { maxBytes: 1 }), /zip\(\{ limits/],
    [() => memory().zip({ zlib: { level: 9 } }), /level/],
    [() => memory().zip({ store: true }), /method: 'store'/],
    [() => memory().zip({ passphrase: 'p' }), /`password`/],
    [() => memory().zip({ pasword: 'p' }), /`password`/],
    [() => memory().zip({ password: '' }), /empty/],
    [() => memory().zip({ method: 'xz' }), /deflate/],
    [() => memory().zip({ level: 10 }), /level/],
    [() => memory().zip({ comment: 'PK\x05\x06' }), /comment/],
  ]) {
    await t.throwsAsync(async () => call(), { code: 'ERR_INVALID_ARG', message })
  }
})
