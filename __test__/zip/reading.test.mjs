import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { crc32, gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, generateKey, memory, ranged, stream } from 'rwchain'

import { chunksOf, inChild, noise, prose, sameBytes, scratch } from '../support/index.mjs'
import { contentsOf } from '../support/trees.mjs'
import { until } from '../support/waiting.mjs'
import { brief, DOS, field, listed, pack, read, UNIX, unixMode, written, zipOf } from '../support/zip.mjs'

const PLAIN = [{ name: 'a', data: 'first' }, { name: 'd/' }, { name: 'd/b', data: 'second '.repeat(9), method: 8 }]
const CONTENTS = { a: 'first', 'd/': '', 'd/b': 'second '.repeat(9) }
const withDescriptor = (descriptor) => PLAIN.map((entry) => ({ ...entry, descriptor }))
const inner = zipOf([{ name: 'inner', data: 'x' }])

for (const [shape, bytes] of Object.entries({
  'nothing special': zipOf(PLAIN),
  Zip64: zipOf(PLAIN, { zip64: true }),
  'signed descriptors': zipOf(withDescriptor('signed')),
  'descriptors with no signature': zipOf(withDescriptor('bare')),
  'a program before it': pack('#!/bin/sh\n', noise(200_000), zipOf(PLAIN)),
  'a program before it, and Zip64': pack('MZ', zipOf(PLAIN, { zip64: true })),
  'another zip before it': pack(inner, zipOf(PLAIN)),
  'another zip and padding before it': pack(inner, Buffer.alloc(100), zipOf(PLAIN)),
  'another zip and a line before it': pack(inner, '\n', zipOf(PLAIN)),
  'zeros before it': pack(Buffer.alloc(1024), zipOf(PLAIN)),
  "a program that has zip's signatures in it": pack('MZ PK\x03\x04', noise(99), 'PK\x05\x06', noise(99), zipOf(PLAIN)),
  'its program taken away': zipOf([{ name: 'program' }, ...PLAIN], {
    order: (records) => records.slice(1),
    end: { count: 3 },
  }).subarray(37),
  'a program before it and much after it': pack('MZ', zipOf(PLAIN), noise(100_000)),
  'bytes after it': pack(zipOf(PLAIN), 'a signature'),
  'a megabyte after it': pack(zipOf(PLAIN), noise(1 << 20)),
  'the longest comment': zipOf(PLAIN, { comment: 'c'.repeat(65_535) }),
  'an end record in its comment': zipOf(PLAIN, { comment: zipOf([]) }),
  'a zip in its comment': zipOf(PLAIN, { comment: inner }),
  'a wrong size of its directory': zipOf(PLAIN, { end: { size: 100 } }),
  'padding among its extra fields': zipOf(PLAIN.map((entry) => ({ ...entry, extra: Buffer.alloc(3) }))),
  'other names in its local headers': zipOf(PLAIN.map((entry) => ({ ...entry, local: { name: Buffer.from('../x') } }))),
  'zeros in its local headers': zipOf(PLAIN.map((entry) => ({ ...entry, local: { crc: 0, size: 0, storedSize: 0 } }))),
})) {
  test(`reads a zip with ${shape}, from every kind of source`, async (t) => {
    const path = join(scratch(t), 'a.zip')
    fs.writeFileSync(path, bytes)
    const sources = [
      () => file(path),
      () => memory(bytes),
      () => memory(gzipSync(bytes)).gzip(),
      () => stream(Readable.from(chunksOf(bytes, 1 + (bytes.length >> 4)))),
      () => ranged({ size: bytes.length, read: async (offset, length) => bytes.subarray(offset, offset + length) }),
    ]
    for (const source of sources) {
      t.deepEqual(await read(source().zip()), CONTENTS)
      t.deepEqual(await read(source().archive()), CONTENTS)
      const archive = await source().zip().open()
      t.is(await archive.get('d/b').text(), CONTENTS['d/b'])
      await archive.close()
      t.like(await source().zip().verify(), { entries: 3, bytes: bytes.length })
    }
  })
}

test('an entry has the common fields and those of zip, and no others', (t) => {
  const extra = field(0x5455, [1, 1], [4, 1e9])
  const entry = { name: 'f', data: 'x'.repeat(50), method: 8, extra, attributes: unixMode(0o100_750), comment: 'note' }
  t.deepEqual(listed(zipOf([entry])), [
    {
      path: 'f',
      pathBytes: Buffer.from('f'),
      type: 'file',
      size: 50,
      storedSize: 6,
      mode: 0o750,
      mtime: new Date(1e12),
      mtimeNs: 10n ** 18n,
      linkPath: undefined,
      method: 'deflate',
      crc32: crc32(entry.data),
      encrypted: false,
      comment: 'note',
    },
  ])
})

test("entries come in the directory's order, and an empty zip has none", async (t) => {
  const reversed = zipOf(PLAIN, { order: (records) => records.toReversed() })
  t.deepEqual(Object.entries(await read(memory(reversed).zip())), Object.entries(CONTENTS).toReversed())
  t.deepEqual(listed(zipOf([])), [])
})

test('a count that wrapped around or stopped at 65,535 is accepted', (t) => {
  const entries = Array.from({ length: 65_540 }, (_, number) => ({ name: String(number) }))
  const bytes = zipOf(entries)
  t.is(listed(bytes).length, 65_540)
  t.is(listed(bytes.fill(0xff, bytes.length - 14, bytes.length - 10)).length, 65_540)
})

const hex = (text) => Buffer.from(text, 'hex')
const unicodePath = (stored, text) => field(0x7075, [1, 1], [4, crc32(stored)], text)

for (const [why, entry, nameEncoding, path] of [
  ['the UTF-8 flag wins', { name: 'é', flags: 0x800, madeBy: DOS }, 'gbk', 'é'],
  ['unflagged UTF-8', { name: 'é世界' }, undefined, 'é世界'],
  ['unflagged UTF-8 from Unix, beside an encoding', { name: '世界' }, 'gbk', '世界'],
  ['CP437', { name: hex('82e1ff'), madeBy: DOS }, undefined, 'éß\u00a0'],
  ['CP437 by name', { name: 'é', madeBy: DOS }, 'cp437', '├⌐'],
  ['the Unicode field', { name: '?', extra: unicodePath('?', 'ř') }, 'gbk', 'ř'],
  ['a Unicode field that is out of date', { name: 'new', extra: unicodePath('old', 'ř') }, undefined, 'new'],
  ['GBK that is valid UTF-8 too', { name: hex('d2bb'), madeBy: DOS }, 'gbk', '一'],
  ['Shift_JIS with a backslash in a character', { name: hex('955c5c61'), madeBy: DOS }, 'shift_jis', '表/a'],
  ['a backslash from Windows', { name: 'a\\b\\', madeBy: 10 << 8 }, undefined, 'a/b/'],
  ['a backslash from Unix', { name: 'a\\b' }, undefined, 'a\\b'],
]) {
  test(`names: ${why}`, (t) => {
    const sink = memory(zipOf([entry])).zip({ nameEncoding })
    t.like(sink.listSync()[0], { path, pathBytes: Buffer.from(entry.name) })
    t.is(sink.openSync().get(path).path, path)
  })
}

test('names: every byte of CP437 is a character of its own', async (t) => {
  const name = Buffer.from(Array.from({ length: 128 }, (_, index) => 128 + index))
  const [{ path }] = listed(zipOf([{ name }]))
  t.is(new Set(path).size, 128)
  t.deepEqual(listed(await written([[{ path }]], { nameEncoding: 'cp437' }))[0].pathBytes, name)
})

for (const [why, entry, expected] of [
  [
    'a Unix symlink',
    { data: '../to', attributes: unixMode(0o120_777) },
    { type: 'symlink', linkPath: '../to', size: 0 },
  ],
  ['a deflated symlink', { data: 'to', method: 8, attributes: unixMode(0o120_755) }, { linkPath: 'to', mode: 0o755 }],
  ['what zip read from a pipe', { data: 'x', attributes: unixMode(0o010_600) }, { type: 'file', mode: 0o600 }],
  ['no Unix mode', { madeBy: UNIX }, { type: 'file', mode: 0o644 }],
  ['read-only on Windows', { madeBy: DOS, attributes: 1 }, { type: 'file', mode: 0o444 }],
  ['a directory by its attribute', { madeBy: DOS, attributes: 0x10 }, { type: 'directory', mode: 0o755 }],
  ['a mode from a writer that says DOS', { madeBy: DOS, attributes: unixMode(0o100_755) }, { mode: 0o755 }],
  ["Windows's own high attributes", { madeBy: DOS, attributes: 0x8_0020 }, { mode: 0o644 }],
  [
    'an NTFS time',
    { extra: field(10, [4, 0], field(1, [8, 116_444_736_001_234_567n], [8, 0], [8, 0])) },
    { mtimeNs: 123_456_700n },
  ],
  ['a time before 1970', { extra: field(0x5455, [1, 1], [4, -5]) }, { mtime: new Date(-5000) }],
  ['a time after 2038', { dos: 70 << 25, extra: field(0x5455, [1, 1], [4, 2.6e9]) }, { mtime: new Date(2.6e12) }],
  ["Info-ZIP's older time", { extra: field(0x5855, [4, 1], [4, 2]) }, { mtime: new Date(2000) }],
]) {
  test(`attributes: ${why}`, (t) => t.like(listed(zipOf([{ name: 'e', ...entry }]))[0], expected))
}

test('a DOS time alone is local, also after the zone changes', (t) => {
  const dos = (month, day, hour) => ((41 << 25) | (month << 21) | (day << 16) | (hour << 11) | (30 << 5)) >>> 0
  // In New York, the clocks skipped the second of these and repeated the fourth.
  const days = [
    [1, 9, 12],
    [3, 14, 2],
    [7, 1, 0],
    [11, 7, 1],
  ]
  const bytes = zipOf(days.map((day) => ({ name: 'f', dos: dos(...day) })))
  const seen = inChild(`import { memory } from 'rwchain'
    for (const zone of ['America/New_York', 'Asia/Kathmandu', 'Australia/Lord_Howe']) {
      process.env.TZ = zone
      const times = memory(Buffer.from('${bytes.toString('hex')}', 'hex')).zip().listSync().map(({ mtime }) => +mtime)
      console.log(String(times) === String(${JSON.stringify(days)}.map(([m, d, h]) => +new Date(2021, m - 1, d, h, 30))), times[0])
    }`)
  const expected = ['17:30', '06:45', '01:30'].map((time) => `true ${Date.parse(`2021-01-09T${time}Z`)}\n`)
  t.is(seen, expected.join(''))
})

test('an unknown method fails only the read of its entry, by name', async (t) => {
  const sink = memory(zipOf([{ name: 'odd', data: 'abc', method: 98 }, ...PLAIN])).zip()
  t.is((await sink.list())[0].method, 'unknown')
  t.deepEqual(await read(sink), { odd: 'ERR_UNSUPPORTED', ...CONTENTS })
  const expected = { code: 'ERR_UNSUPPORTED', message: /'odd'.*PPMd/ }
  await t.throwsAsync((await sink.open()).get('odd').bytes(), expected)
  await t.throwsAsync(sink.extract(scratch(t)), expected)
  await t.throwsAsync(sink.verify(), expected)
  for (const options of [{ exclude: 'odd' }, { filter: ({ method }) => method !== 'unknown' }, { paths: ['a', 'd'] }]) {
    const out = scratch(t)
    await sink.extract(out, options)
    t.deepEqual(contentsOf(out), { a: 'first', 'd/b': CONTENTS['d/b'] })
    t.deepEqual(
      await sink.compare(out, { exclude: 'odd' }).then((all) => all.filter(({ kind }) => kind !== 'mode')),
      [],
    )
  }
})

test('an open zip has a tree, a comment, and ranges of its entries', async (t) => {
  const [text, random] = [prose(9 << 20), noise(5 << 20)]
  const entries = [
    { name: 'x/y/text', data: text, method: 8 },
    { name: 'x/random', data: random },
    { name: 'x/small', data: '0123456789', method: 8 },
  ]
  const archive = await memory(zipOf(entries, { comment: 'née' }))
    .zip()
    .open()
  t.is(archive.comment, 'née')
  t.deepEqual(
    archive.get('x').children.map(({ path, implied }) => [path, implied]),
    [
      ['x/y/', true],
      ['x/random', false],
      ['x/small', false],
    ],
  )
  for (const { name, data } of entries) {
    const bytes = Buffer.from(data)
    sameBytes(t, archive.get(name).bytesSync(), bytes)
    sameBytes(t, await archive.get(name).bytes(), bytes)
    for (const [offset, length] of [
      [3, 4],
      [2 << 20, 2 << 20],
      [bytes.length - 1, 9],
      [0, 0],
    ]) {
      sameBytes(t, await buffer(archive.get(name).stream({ offset, length })), bytes.subarray(offset, offset + length))
    }
  }
})

function remote(bytes) {
  const reads = []
  const source = ranged({
    size: bytes.length,
    read: async (at, length) => (reads.push(length), bytes.subarray(at, at + length)),
  })
  return { source, reads, total: () => reads.reduce((sum, length) => sum + length, 0) }
}

test('a remote zip takes few requests, and only what is chosen is fetched', async (t) => {
  const entries = Array.from({ length: 3000 }, (_, number) => ({ name: `folder/${number}`, data: noise(3000, number) }))
  const bytes = zipOf(entries)
  const opened = remote(bytes)
  sameBytes(t, await (await opened.source.zip().open()).get('folder/1500').bytes(), entries[1500].data)
  t.is(opened.reads.length, 3)
  const chosen = remote(bytes)
  t.like(await chosen.source.zip().extract(scratch(t), { paths: ['folder/7'] }), { entries: 1 })
  t.true(Math.max(opened.total(), chosen.total()) < bytes.length / 20)
  const whole = remote(bytes)
  await whole.source.zip().verify()
  t.true(whole.reads.length < 20, `${whole.reads.length} requests`)
})

test('the targets of a remote zip are read side by side, without the files between them', async (t) => {
  const pair = (_, n) => [
    { name: `f${n}`, data: noise(100_000) },
    { name: `l${n}`, data: `f${n}`, attributes: unixMode(0o120_777) },
  ]
  const bytes = zipOf(Array.from({ length: 64 }, pair).flat())
  let [total, running, most] = [0, 0, 0]
  const fetch = async (at, length) => {
    ;[total, most] = [total + length, Math.max(most, ++running)]
    // The read of a target is answered only once several are under way.
    if (length < 100) await until(() => most > 4)
    return (running--, bytes.subarray(at, at + length))
  }
  t.is((await ranged({ size: bytes.length, read: fetch }).zip().open()).get('l63').linkPath, 'f63')
  t.true(total < 100_000, `${total} bytes`)
})

test('a zip in a cipher that seeks is not read whole', async (t) => {
  const [key, data] = [generateKey(), noise(6 << 20)]
  const sealed = chain()
    .aead(key)
    .encodeSync(zipOf([{ name: 'large', data }, ...PLAIN]))
  const { source, total } = remote(sealed)
  t.is(await (await source.aead(key).zip().open()).get('a').text(), 'first')
  t.true(total() < sealed.length / 2)
})

test('a large stream gives what the file gives, also after open()', async (t) => {
  const entries = [
    { name: 'a', data: noise(5 << 20) },
    { name: 'b', data: prose(6 << 20), method: 8 },
    { name: 'c', data: noise(999) },
  ]
  const source = () => stream(Readable.from(chunksOf(zipOf(entries), 70_001)))
  t.deepEqual(await read(source().zip()), Object.fromEntries(entries.map(({ name, data }) => [name, brief(data)])))
  sameBytes(t, (await source().zip().open()).get('a').bytesSync(), entries[0].data)
  await t.throwsAsync(
    source()
      .zip()
      .open({ maxBytes: 1 << 20 }),
    { code: 'ERR_LIMIT', message: /`maxBytes`/ },
  )
})

// It runs alone, since other tests have spools too.
const testAloneOnLinux = process.platform === 'linux' ? test.serial : test.skip

testAloneOnLinux('the spool has no name, and nothing of the archive in the clear', async (t) => {
  const isSpool = (fd) => /rwchain-spool.*\(deleted\)$/.test(fs.readlinkSync(fd))
  const spools = () =>
    fs
      .readdirSync('/proc/self/fd')
      .map((fd) => `/proc/self/fd/${fd}`)
      .filter((fd) => fs.existsSync(fd) && isSpool(fd))
  const bytes = zipOf([{ name: 'secret', data: 'secret '.repeat(1 << 20) }])
  const archive = await stream(Readable.from([bytes]))
    .zip()
    .open()
  const spooled = fs.readFileSync(spools()[0])
  t.true(spooled.length > 2 << 20)
  t.false(spooled.includes('secret'))
  await archive.close()
  await until(() => spools().length === 0)
})

test('progress ends at the size of the archive, and an abort stops the reading', async (t) => {
  const bytes = zipOf(Array.from({ length: 2000 }, (_, number) => ({ name: String(number), data: noise(2000) })))
  let last
  await memory(bytes)
    .zip()
    .extract(scratch(t), { onProgress: (progress) => (last = progress) })
  t.like(last, { entries: 2000, bytes: bytes.length, storedBytes: bytes.length, totalBytes: bytes.length })
  const stop = new AbortController()
  const filter = () => (stop.abort(new Error('enough')), true)
  await t.throwsAsync(memory(bytes).zip().extract(scratch(t), { signal: stop.signal, filter }), { message: 'enough' })
})
