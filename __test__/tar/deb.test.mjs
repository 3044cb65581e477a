import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import { chunksOf, noise, sameBytes, scratch, testWith, tool } from '../support/index.mjs'
import { ar, archive, block, contentsOf, member } from '../support/tar.mjs'

const CONTROL = `Package: demo
Version: 1:2.0-1
Architecture: all
Maintainer: Zoë Example <zoe@example.org>
Depends: libc6 (>= 2.34), a | b
Description: a summary: with a colon
 The first paragraph.
 .
   An indented line.
`
const DIGEST = 'd41d8cd98f00b204e9800998ecf8427e'

const tarOf = (files) => archive(...Object.entries(files).map(([name, data]) => member({ name: `./${name}` }, data)))
const data = tarOf({ f: 'contents' })
const packageOf = (control, rest = { 'data.tar': data }) =>
  ar({ 'debian-binary': '2.0\n', 'control.tar': control, ...rest })
const simple = tarOf({ control: CONTROL })

const testWithDpkg = process.platform === 'linux' ? testWith('dpkg-deb') : test.skip

for (const codec of ['gzip', 'xz', 'zstd', 'none']) {
  testWithDpkg(`reads a package that dpkg-deb built with ${codec}`, async (t) => {
    const root = scratch(t)
    const control = {
      control: CONTROL,
      conffiles: '/etc/demo.conf\n',
      md5sums: `${DIGEST}  etc/a file\n`,
      triggers: 'activate-noawait ldconfig\n',
      shlibs: 'libdemo 1 demo\n',
      symbols: 'libdemo.so.1 demo #MINVER#\n f@Base 1.0\n',
      postinst: '#!/bin/sh\nexit 0\n',
      templates: 'Template: demo/q\n',
    }
    for (const folder of ['DEBIAN', 'etc']) mkdirSync(join(root, folder), { mode: 0o755 })
    for (const [name, text] of Object.entries(control)) writeFileSync(join(root, 'DEBIAN', name), text)
    chmodSync(join(root, 'DEBIAN/postinst'), 0o755)
    writeFileSync(join(root, 'etc/demo.conf'), noise(300_001))
    symlinkSync('demo.conf', join(root, 'etc', 'l'.repeat(120)))
    const path = join(scratch(t), 'demo.deb')
    tool('dpkg-deb', ['--root-owner-group', `-Z${codec}`, '--build', root, path])

    const { fields, ...files } = await file(path).deb().control()
    t.deepEqual(Object.keys(fields), ['Package', 'Version', 'Architecture', 'Maintainer', 'Depends', 'Description'])
    for (const [name, value] of Object.entries(fields)) t.is(`${value}\n`, String(tool('dpkg-deb', ['-f', path, name])))
    t.deepEqual(files, {
      conffiles: ['/etc/demo.conf'],
      md5sums: { 'etc/a file': DIGEST },
      triggers: control.triggers,
      shlibs: control.shlibs,
      symbols: control.symbols,
      scripts: { postinst: control.postinst },
      other: { templates: Buffer.from(control.templates) },
    })
    const sink = file(path).deb().data()
    t.deepEqual(
      sink.listSync(),
      memory(tool('dpkg-deb', ['--fsys-tarfile', path]))
        .tar()
        .listSync(),
    )
    t.true((await contentsOf(sink))['./etc/demo.conf'] === noise(300_001).toString('latin1'))
    const out = scratch(t)
    await sink.extract(out)
    sameBytes(t, readFileSync(join(out, 'etc/demo.conf')), noise(300_001))
    t.deepEqual([sink.writer, sink.pack], [undefined, undefined])
  })
}

test('reads GNU names, odd sizes and extra members, in any chunks', async (t) => {
  const members = { 'debian-binary/': '2.1\nmore\n', _extra: 'odd', 'control.tar.gz/': gzipSync(simple), _more: '' }
  const bytes = ar({ ...members, 'data.tar/': data, _gpgorigin: 'x' })
  async function* slowly() {
    for (const chunk of chunksOf(bytes, 7)) yield await setImmediate(chunk)
  }
  t.is((await stream(slowly()).deb().control()).fields.Package, 'demo')
  t.deepEqual(await contentsOf(stream(slowly()).deb().data()), { './f': 'contents' })
})

test('linked and compiled scripts are kept', async (t) => {
  const links = [
    block({ name: './prerm', flag: '2', link: 'postrm' }),
    block({ name: './config', flag: '1', link: './prerm' }),
  ]
  const files = tarOf({ control: CONTROL, preinst: Buffer.from([0x7f, 0xff]), postrm: 'script' }).subarray(0, -1024)
  const { scripts, other } = await memory(packageOf(archive(links[0], files, links[1])))
    .deb()
    .control()
  t.deepEqual(scripts, { prerm: 'script', postrm: 'script', config: 'script' })
  t.deepEqual(other, { preinst: Buffer.from([0x7f, 0xff]) })
})

test('a package cut anywhere is ERR_TRUNCATED', async (t) => {
  const bytes = packageOf(simple)
  for (const length of [0, 5, 8, 69, 72, 100, 132, 700, 132 + simple.length, bytes.length - 1]) {
    const deb = memory(bytes.subarray(0, length)).deb()
    await t.throwsAsync(deb.control(), { code: 'ERR_TRUNCATED' }, `${length}`)
    await t.throwsAsync(deb.data().list(), { code: 'ERR_TRUNCATED' })
  }
})

test('what is not a sound package says why', async (t) => {
  for (const [bytes, code, message] of [
    [gzipSync(simple), 'ERR_CORRUPT', /gzip/],
    [ar({ 'object.o': 'code' }), 'ERR_CORRUPT', /debian-binary/],
    [ar({ 'debian-binary': '3.0\n' }), 'ERR_UNSUPPORTED', /version 2/],
    [packageOf(simple).fill('x', 120, 122), 'ERR_CORRUPT', /header/],
    [ar({ 'debian-binary': '2.0\n', 'control.tar.lzma': 'x' }), 'ERR_UNSUPPORTED', /lzma/],
    [packageOf(tarOf({})), 'ERR_CORRUPT', /missing/],
    [packageOf(tarOf({ control: 'Package demo\n' })), 'ERR_CORRUPT', /line 1/],
    [packageOf(tarOf({ control: 'A: 1\na: 2\n' })), 'ERR_CORRUPT', /repeats/],
    [packageOf(tarOf({ control: 'A: 1\n\nB: 2\n' })), 'ERR_CORRUPT', /blank line/],
    [packageOf(tarOf({ control: CONTROL, md5sums: 'nonsense\n' })), 'ERR_CORRUPT', /md5sums/],
  ]) {
    await t.throwsAsync(memory(bytes).deb().control(), { code, message })
  }
})

test('maxBytes bounds the control files', async (t) => {
  const [deb, size] = [memory(packageOf(simple)).deb(), Buffer.byteLength(CONTROL)]
  await t.notThrowsAsync(deb.control({ maxBytes: size }))
  await t.throwsAsync(deb.control({ maxBytes: size - 1 }), { code: 'ERR_LIMIT', message: /maxBytes/ })
})

testWithDpkg('controlTar() is the archive that dpkg-deb gives, and can only be read', async (t) => {
  const control = archive(member({ name: './control' }, CONTROL), member({ name: './postinst', mode: 0o755 }, 'exit'))
  const path = join(scratch(t), 'demo.deb')
  writeFileSync(path, ar({ 'debian-binary': '2.0\n', 'control.tar.gz': gzipSync(control), 'data.tar': data }))
  const [ours, copy] = [file(path).deb().controlTar(), memory().tar()]
  t.deepEqual(
    await ours.list(),
    await memory(tool('dpkg-deb', ['--ctrl-tarfile', path]))
      .tar()
      .list(),
  )
  await ours.copyTo(copy, { paths: ['postinst'] })
  t.like(await copy.list(), [{ path: './postinst', mode: 0o755, size: 4 }])
  t.deepEqual([(await ours.verify()).entries, ours.pack, ours.writer], [2, undefined, undefined])
})
