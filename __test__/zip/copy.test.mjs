import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { deflateRawSync } from 'node:zlib'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import { noise, prose, scratch } from '../support/index.mjs'
import { directory, hardlink, plant, regular, symlink, tarOf } from '../support/trees.mjs'
import {
  brief,
  DOS,
  field,
  listed,
  pack,
  read,
  readByJava,
  sh,
  testWithZips,
  unixMode,
  written,
  zipOf,
} from '../support/zip.mjs'

const [TEXT, LARGE] = [prose(9999), prose(5 << 20)]
const poorly = (data) => ({ data, method: 8, stored: deflateRawSync(data, { level: 1 }) })

async function copied(bytes, from, to, options) {
  const target = memory()
  await memory(bytes).zip(from).copyTo(target.zip(to), options)
  return target.read()
}

test('a copy between zips keeps all that was stored, byte for byte', async (t) => {
  const entries = [
    { name: 'small', ...poorly(TEXT), extra: field(0xcafe), comment: 'note' },
    { name: 'large', ...poorly(LARGE) },
    { name: Buffer.from('5c82', 'hex'), madeBy: DOS, attributes: 0x21 },
    { name: 'odd', data: 'not for us', method: 98 },
    { name: 'link', data: 'small', attributes: unixMode(0o120_777) },
  ]
  const bytes = zipOf(entries, { comment: 'all' })
  t.true(bytes.equals(await copied(bytes, {}, { method: 'zstd', level: 19 })))
})

test('`map` changes a copied entry, and only another `method` compresses it again', async (t) => {
  const bytes = zipOf(['a', 'b', 'c'].map((name) => ({ name, ...poorly(TEXT), descriptor: 'signed' })))
  const changes = { a: { path: 'é', mode: 0o600, mtime: new Date(1e12), comment: 'new' }, b: { method: 'zstd' }, c: {} }
  const copy = await copied(bytes, {}, { comment: 'own' }, { map: ({ path }) => changes[path] })
  const { storedSize, mtime } = listed(bytes)[0]
  t.like(listed(copy), [
    { ...changes.a, storedSize },
    { method: 'zstd', mtime },
    { storedSize, mtime },
  ])
  t.deepEqual(await read(memory(copy).zip()), { é: brief(TEXT), b: brief(TEXT), c: brief(TEXT) })
  t.is(memory(copy).zip().openSync().comment, 'own')
})

test("a copied name reads the same in the destination's encoding", async (t) => {
  const bytes = zipOf([{ name: Buffer.from('93fa967b', 'hex'), madeBy: DOS }])
  for (const nameEncoding of [undefined, 'gbk', 'shift_jis']) {
    const copy = await copied(bytes, { nameEncoding: 'shift_jis' }, { nameEncoding })
    t.deepEqual([listed(copy, { nameEncoding })[0].path, copy.equals(bytes)], ['日本', nameEncoding === 'shift_jis'])
  }
})

test('an EPUB stays one when `map` sets its times', async (t) => {
  const bytes = await written([[{ path: 'mimetype' }, 'application/epub+zip']])
  const copy = await copied(bytes, {}, {}, { map: () => ({ mtime: new Date(1e12) }) })
  t.is(copy.toString('latin1', 28, 58), '\0\0mimetypeapplication/epub+zip')
})

test('a program before the archive is not copied, with a warning', async (t) => {
  const { warnings } = await memory(pack('#!/bin/sh\n', zipOf([{ name: 'f' }])))
    .zip()
    .copyTo(memory().zip())
  t.like(warnings, [{ code: 'ERR_UNSUPPORTED', path: '' }])
  t.regex(warnings[0].message, /10 bytes before/)
})

test("from tar, `map` sets zip's own fields", async (t) => {
  const [source, target] = [memory(tarOf(regular('f', TEXT), hardlink('h', 'f'))).tar(), memory().zip()]
  await source.copyTo(target, { map: () => ({ method: 'store', comment: 'c' }) })
  t.deepEqual(
    target.listSync().map(({ method, comment }) => `${method} ${comment}`),
    ['store c', 'store c'],
  )
  await t.throwsAsync(source.copyTo(target, { map: () => ({ method: 'junk' }) }), { code: 'ERR_INVALID_ARG' })
})

test('a directory whose local header is damaged is written anew', async (t) => {
  const copy = await copied(zipOf([{ name: 'd/', local: { method: 8 } }]))
  t.deepEqual([listed(copy)[0].path, copy.readUInt16LE(8)], ['d/', 0])
})

test('a copy onto itself deletes entries', async (t) => {
  const path = join(scratch(t), 'a.zip')
  fs.writeFileSync(
    path,
    zipOf([
      { name: 'a', data: 'a' },
      { name: 'b', data: 'b' },
    ]),
  )
  await file(path).zip().copyTo(file(path).zip(), { exclude: 'a' })
  t.deepEqual(await read(file(path).zip()), { b: 'b' })
})

test("a copy has the destination's password, or keeps a cipher that neither sink has the password of", async (t) => {
  const entries = [
    [{ path: 'd/' }],
    [{ path: 'f' }, TEXT],
    [{ path: 'large' }, LARGE],
    [{ path: 'l', type: 'symlink', linkPath: 'f' }],
  ]
  const expected = { 'd/': '', f: brief(TEXT), large: brief(LARGE), l: 'f' }
  const [plain, locked] = [await written(entries, { level: 1 }), await written(entries, { level: 1, password: 'old' })]
  for (const [bytes, from, to, needed] of [
    [plain, undefined, 'new', 'new'],
    [locked, 'old', undefined, undefined],
    [locked, 'old', 'new', 'new'],
    [locked, 'old', 'old', 'old'],
    [locked, undefined, undefined, 'old'],
  ]) {
    const copy = await copied(bytes, { password: from }, { password: to })
    t.deepEqual(await read(memory(copy).zip({ password: needed })), expected)
    t.like(listed(copy)[1], { encrypted: Boolean(needed), storedSize: listed(needed ? locked : plain)[1].storedSize })
  }
  await t.throwsAsync(copied(locked, {}, { password: 'new' }), { code: 'ERR_AUTH' })
  await t.throwsAsync(copied(locked, { password: 'bad' }, { password: 'bad' }), { code: 'ERR_AUTH' })
})

testWithZips('other tools read a copy of their methods and ciphers', async (t) => {
  const root = plant(scratch(t), { f: TEXT, noise: noise(999) })
  sh('zip -q -P old locked.zip f; 7zz a -mm=LZMA lzma.zip f; zip -q -0 - noise | cat > piped.zip', root)
  const copy = (name, from, to, into = name) =>
    file(join(root, name))
      .zip(from)
      .copyTo(file(join(root, into)).zip(to), { map: () => ({ mtime: new Date(1e12) }) })
  await copy('locked.zip', { password: 'old' }, { password: 'old' }, 'aes.zip')
  await Promise.all(['locked.zip', 'lzma.zip', 'piped.zip'].map((name) => copy(name)))
  sh('unzip -p -P old locked.zip | cmp - f; 7zz x -so lzma.zip | cmp - f; 7zz x -so -pold aes.zip | cmp - f', root)
  t.regex(sh('7zz l -slt aes.zip; 7zz l -slt lzma.zip', root), /AES-256[^]*LZMA/)
  t.deepEqual(readByJava(join(root, 'piped.zip')), { noise: brief(noise(999)) })
})

const LINKED = tarOf(
  hardlink('early', 'd/f'),
  directory('d'),
  regular('d/f', TEXT),
  hardlink('second', 'd/f'),
  symlink('s', 'd'),
  hardlink('s2', 's'),
  hardlink('replaced', 'd/f'),
  regular('replaced', 'later'),
  { path: 'pipe', type: 'fifo' },
)

test('from tar, each hard link becomes a file of its own, and a FIFO a warning', async (t) => {
  const [target, text] = [memory().zip(), brief(TEXT)]
  const expected = { early: text, 'd/': '', second: text, s: 'd', s2: 'd', replaced: 'later' }
  t.like((await memory(LINKED).tar().copyTo(target)).warnings, [{ code: 'ERR_UNSUPPORTED', path: 'pipe' }])
  t.deepEqual(await read(target), { ...expected, 'd/f': text })
  await memory(LINKED).tar().copyTo(target, { exclude: 'd/f' })
  t.deepEqual(await read(target), expected)
  await t.throwsAsync(
    stream(Readable.from([LINKED]))
      .tar()
      .copyTo(target),
    { code: 'ERR_UNSUPPORTED', message: /file\(\)/ },
  )
})

test('entries keep their fields from zip to tar and back, by copyTo and by append', async (t) => {
  const mtime = new Date(1e12)
  const entries = [
    [{ path: 'd/', mode: 0o700, mtime }],
    [{ path: 'd/é', mode: 0o751, mtime }, TEXT],
    [{ path: 'l', type: 'symlink', linkPath: 'd', mtime }],
  ]
  const bytes = await written(entries)
  const byAppend = async (from, to) => {
    const writer = to.writer()
    for await (const entry of from.entries()) await writer.append(entry)
    await writer.finish()
  }
  for (const copy of [(from, to) => from.copyTo(to), byAppend]) {
    const [tar, back] = [memory().tar(), memory()]
    await copy(memory(bytes).zip(), tar)
    await copy(tar, back.zip())
    t.deepEqual(await back.read(), bytes)
  }
})
