// `.archive()`, which takes tar or zip.
import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, detect, file, memory, stream } from 'rwchain'

import { chunksOf, noise, scratch, sha256, testOnUnix } from '../support/index.mjs'
import { contentsOf, hardlink, plant, regular, tarOf } from '../support/trees.mjs'
import { pack, read, zipOf } from '../support/zip.mjs'

const ZIP = zipOf([{ name: 'd/f', data: 'text', method: 8, comment: 'note' }])
const ARCHIVES = { zip: ZIP, tar: tarOf(regular('d/f', 'text', { uid: 7 })) }

for (const [format, plain] of Object.entries(ARCHIVES)) {
  for (const [packing, bytes] of Object.entries({ plain, gzipped: gzipSync(plain) })) {
    test(`a ${packing} ${format} reads as it does by its own sink, from a file or a stream`, async (t) => {
      const path = join(plant(scratch(t), { download: bytes }), 'download')
      for (const source of [() => file(path), () => stream(Readable.from(chunksOf(bytes, 100)))]) {
        const [sink, out] = [() => source().auto().archive(), scratch(t)]
        t.deepEqual(await sink().list(), memory(plain)[format]().listSync())
        t.deepEqual(await read(sink()), { 'd/f': 'text' })
        const archive = await sink().open()
        t.is(await archive.get('d').children[0].text(), 'text')
        await archive.close()
        t.like(await sink().verify(), { entries: 1, bytes: plain.length, storedBytes: bytes.length })
        await sink().extract(out, { map: (entry) => ({ path: `${entry.path}2` }) })
        t.deepEqual(contentsOf(out), { 'd/f2': 'text' })
      }
    })
  }

  test(`a digest before a ${format} is checked`, async (t) => {
    const sink = (expect) => memory(plain).sha256({ expect }).archive()
    for (const call of ['list', 'open', 'verify']) {
      await t.throwsAsync(sink(sha256('other'))[call](), { code: 'ERR_CHECKSUM' })
      await t.notThrowsAsync(sink(sha256(plain))[call]())
    }
  })

  test(`\`map\` keeps the fields of a ${format} in a copy`, async (t) => {
    const target = memory()[format]()
    await memory(plain)
      .archive()
      .copyTo(target, { map: () => ({ path: 'new' }) })
    t.like(target.listSync(), [format === 'zip' ? { path: 'new', comment: 'note' } : { path: 'new', uid: 7 }])
  })
}

test('a tar is not taken for the zip that it ends with, or is named like', async (t) => {
  const bytes = tarOf(regular('PK\x03\x04', ZIP), hardlink('second', 'PK\x03\x04'))
  t.deepEqual(Object.keys(await read(memory(bytes).archive())), ['PK\x03\x04', 'second'])
})

test('nor is one whose first header is damaged', async (t) => {
  for (const filler of [0, 0x55]) {
    const bytes = tarOf(regular('a'), regular('z.zip', ZIP), regular('b')).fill(filler, 0, 512)
    await t.throwsAsync(memory(bytes).archive().list(), { code: 'ERR_CORRUPT', message: /tar/ })
  }
})

test('an empty tar has no entries', async (t) => {
  for (const source of [() => memory(tarOf()), () => stream(Readable.from([tarOf()]))]) {
    t.deepEqual([await source().archive().list(), (await source().archive().open()).entries], [[], []])
  }
})

test('what is neither is an error that says what it is', async (t) => {
  for (const [bytes, expected] of [
    [noise(9999), { code: 'ERR_CORRUPT', message: /neither a tar nor a zip/ }],
    [gzipSync(ZIP), { code: 'ERR_CORRUPT', message: /gzip/ }],
    [Buffer.from('<html>Not found</html>'), { code: 'ERR_CORRUPT', message: /HTML/ }],
    [ZIP.subarray(0, -1), { code: 'ERR_TRUNCATED' }],
    [pack('MZ', ZIP.subarray(0, -1)), { code: 'ERR_TRUNCATED' }],
    [Buffer.alloc(0), { code: 'ERR_TRUNCATED' }],
  ]) {
    await t.throwsAsync(memory(bytes).archive().list(), expected)
    await t.throwsAsync(
      stream(Readable.from([bytes]))
        .archive()
        .list(),
      expected,
    )
  }
})

test('a write goes by the extension', async (t) => {
  const [root, source] = [scratch(t), plant(scratch(t), { f: 'text' })]
  for (const [name, format] of Object.entries({
    'a.ZIP': 'zip',
    'a.1.jar': 'zip',
    'a.zip.gz': 'zip',
    'a.tar': 'tar',
    'a.tgz': 'tar',
    'a.zip.tar.zst': 'tar',
  })) {
    const sink = file(join(root, name)).auto().archive()
    const writes = [() => sink.pack(source), () => sink.packSync(source), () => sink.copyTo(sink)]
    for (const write of writes) {
      await write()
      t.is(
        detect(
          chain()
            .auto()
            .decodeSync(fs.readFileSync(join(root, name))),
        ),
        format,
        name,
      )
      t.deepEqual(await read(sink), { f: 'text' })
    }
  }
  for (const target of [file(join(root, 'a.gz')), file(join(root, 'zip')), memory()]) {
    t.throws(() => target.archive().writer(), { code: 'ERR_UNSUPPORTED', message: /extension/ })
  }
})

test('a password is never dropped because the file is a tar', async (t) => {
  const root = scratch(t)
  await t.throwsAsync(file(join(root, 'a.tar')).archive({ password: 'p' }).pack(root), { code: 'ERR_INVALID_ARG' })
  await file(join(root, 'a.zip'))
    .archive({ password: 'p' })
    .pack(plant(scratch(t), { f: 'text' }))
  t.deepEqual(await read(file(join(root, 'a.zip')).archive()), { f: 'ERR_AUTH' })
})

testOnUnix('`preserveOwner` leaves the files of a zip to the user', async (t) => {
  const out = scratch(t)
  const { warnings } = await memory(ZIP)
    .archive()
    .extract(out, { preserveOwner: true, map: () => ({ uid: 7 }) })
  t.deepEqual([warnings, fs.statSync(join(out, 'd/f')).uid], [[], process.getuid()])
})
