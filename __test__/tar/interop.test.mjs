import { closeSync, linkSync, lstatSync, mkdirSync, openSync, readFileSync, readlinkSync } from 'node:fs'
import { symlinkSync, truncateSync, utimesSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'

import { file, memory, stream } from 'rwchain'

import { noise, sameBytes, scratch, sha256 } from '../support/index.mjs'
import { bsdtar, contentsOf, gnuTar, list, python, readByPython, testWithTars, written } from '../support/tar.mjs'

const mtime = new Date('2001-02-03T04:05:06Z')
const body = noise(70_001)
const wide = (length) => '日'.repeat(Math.floor(length / 3)) + 'x'.repeat(length % 3)

for (const format of ['pax', 'gnu', 'ustar', 'v7']) {
  testWithTars(`GNU tar, bsdtar and Python read our ${format}`, async (t) => {
    const isRoomy = format === 'pax' || format === 'gnu'
    const names = ['d/plain', wide(100)]
    if (format !== 'v7') names.push(`d${wide(154)}/${wide(99)}`)
    if (isRoomy) names.push(wide(101), wide(155), wide(255))
    const target = wide(isRoomy ? 255 : 100)
    const common = { mtime, uid: isRoomy ? 3_000_000 : 1000, gid: 20, uname: 'ann', gname: 'staff' }
    const entries = [
      [{ path: 'd', type: 'directory' }],
      ...names.map((path) => [{ path, mode: 0o751 }, body]),
      [{ path: 'hard', type: 'hardlink', linkPath: names.at(-1), mode: 0o751 }].map((info) =>
        isRoomy ? info : { ...info, linkPath: names[0] },
      ),
      [{ path: 'soft', type: 'symlink', linkPath: target }],
    ].map(([info, data]) => [{ ...common, ...info }, data])
    const path = join(scratch(t), 'ours.tar')
    writeFileSync(path, await written(entries, { format }))

    for (const tar of [gnuTar, bsdtar]) {
      const out = scratch(t)
      tar(['-xpf', path, '--no-same-owner', '-C', out])
      for (const name of [...names, 'hard']) {
        sameBytes(t, readFileSync(join(out, name)), body)
        const stats = lstatSync(join(out, name))
        t.deepEqual([stats.mode & 0o777, stats.mtime], [0o751, mtime])
      }
      t.is(lstatSync(join(out, 'hard')).nlink, 2)
      t.is(readlinkSync(join(out, 'soft')), target)
      t.regex(String(tar(['-tvf', path, '--numeric-owner'])), new RegExp(`^drwxr-xr-x .*${common.uid}\\D+20 `))
    }
    t.deepEqual(
      readByPython(path).map((entry) => [
        entry.name,
        entry.linkname,
        entry.uid,
        entry.uname,
        entry.mtime,
        entry.sha256,
      ]),
      entries.map(([info, data]) => {
        const uname = format === 'v7' ? '' : 'ann'
        return [info.path, info.linkPath ?? '', common.uid, uname, mtime / 1000, data ? sha256(data) : null]
      }),
    )
  })
}

testWithTars('others read our records, devices, old times and legacy names', async (t) => {
  const path = join(scratch(t), 'ours.tar')
  const writer = file(path).tar().writer()
  await writer.appendGlobal({ comment: 'for all' })
  await writer.append({
    path: 'f',
    mtimeNs: -1_250_000_000n,
    uname: wide(40),
    xattrs: { 'user.k': 'v' },
    pax: { 'MY.k': 'é' },
  })
  await writer.append({ path: 'sda', type: 'blockDevice', devMajor: 8, devMinor: 1 })
  await writer.append({ path: Buffer.alloc(120, 0xe4) })
  await writer.finish()
  const [first, device, legacy] = readByPython(path, 'latin-1')
  t.like(first, { mtime: -1.25, uname: wide(40), pax: { comment: 'for all', 'SCHILY.xattr.user.k': 'v', 'MY.k': 'é' } })
  t.like(device, { flag: '4', devmajor: 8, devminor: 1 })
  t.is(legacy.name, 'ä'.repeat(120))
  t.regex(String(gnuTar(['-tvvf', path, '--xattrs'])), /x: 1 user\.k[^]* 8,1 [^]*(\\344){120}/)
  t.regex(String(bsdtar(['-tvf', path])), / 8,1 [^]*(\\344){120}/)
})

testWithTars('others find the entry after a body of 8 GiB, and a byte to each side', async (t) => {
  for (const format of ['pax', 'gnu']) {
    for (const size of [2 ** 33 - 1, 2 ** 33, 2 ** 33 + 1]) {
      // Only the headers are taken from the writer. The body is a hole in the file.
      const { readable, writable } = new TransformStream()
      const writer = stream(writable).tar({ format }).writer()
      const appending = writer.append({ path: 'big', size }, new ReadableStream()).catch(() => {})
      const { value: head } = await readable.getReader().read()
      await Promise.all([writer.abort(), appending])
      const path = join(scratch(t), 'big.tar')
      writeFileSync(path, head)
      truncateSync(path, head.length + Math.ceil(size / 512) * 512)
      const adder = file(path, { append: true, durable: false }).tar({ format }).writer()
      await Promise.all([adder.append({ path: 'after' }), adder.finish()])

      for (const tar of [gnuTar, bsdtar])
        t.regex(String(tar(['-tvf', path])), new RegExp(` ${size} .* big\\n.* after\\n$`))
      t.deepEqual(
        readByPython(path).map((entry) => entry.size),
        [size, 0],
      )
    }
  }
})

function tree(t, longName) {
  const folder = scratch(t)
  mkdirSync(join(folder, 'd'))
  writeFileSync(join(folder, 'd', longName), body, { mode: 0o640 })
  utimesSync(join(folder, 'd', longName), mtime, mtime)
  symlinkSync(longName, join(folder, 'soft'))
  linkSync(join(folder, 'd', longName), join(folder, 'hard'))
  return folder
}

const PACK = `
import sys, tarfile
with tarfile.open(fileobj=sys.stdout.buffer, mode='w|', format=getattr(tarfile, sys.argv[1] + '_FORMAT')) as tar:
    for name in sys.argv[2:]: tar.add(name)`

for (const [writer, pack, formats] of [
  [
    'GNU tar',
    (format, names, cwd) => gnuTar(['-cf-', `--format=${format}`, ...names], { cwd }),
    ['v7', 'ustar', 'oldgnu', 'gnu', 'posix'],
  ],
  [
    'bsdtar',
    (format, names, cwd) => bsdtar(['-cf-', `--format=${format}`, ...names], { cwd }),
    ['v7', 'ustar', 'gnutar', 'pax', 'paxr'],
  ],
  ['Python', (format, names, cwd) => python(PACK, [format.toUpperCase(), ...names], { cwd }), ['ustar', 'gnu', 'pax']],
]) {
  testWithTars(`we read every format of ${writer}`, async (t) => {
    for (const format of formats) {
      const name = wide(format === 'v7' || format === 'ustar' ? 90 : 200)
      const bytes = pack(format, ['d', 'soft', 'hard'], tree(t, name))
      const entries = list(bytes)
      t.deepEqual(
        entries.map(({ path, type, linkPath }) => [path, type, linkPath]),
        [
          ['d/', 'directory', undefined],
          [`d/${name}`, 'file', undefined],
          ['soft', 'symlink', name],
          ['hard', 'hardlink', `d/${name}`],
        ],
        format,
      )
      t.like(entries[1], { mode: 0o640, mtime, uid: process.getuid() })
      t.true((await contentsOf(memory(bytes).tar()))[`d/${name}`] === body.toString('latin1'))
    }
  })
}

testWithTars('sparse files pass both ways, in every dialect', async (t) => {
  const [cwd, name] = [scratch(t), `holes-${'n'.repeat(120)}`]
  const descriptor = openSync(join(cwd, name), 'w')
  for (let index = 0; index < 70; index++) writeSync(descriptor, noise(100, index), 0, 100, 9000 + index * 16_384)
  closeSync(descriptor)
  truncateSync(join(cwd, name), 1_500_001)
  const expected = readFileSync(join(cwd, name))
  const dialects = [['-Hgnu'], ...['0.0', '0.1', '1.0'].map((version) => ['-Hposix', `--sparse-version=${version}`])]
  const archives = dialects.map((flags) => gnuTar(['-cSf-', '--hole-detection=raw', ...flags, name], { cwd }))

  for (const bytes of [...archives, bsdtar(['-cf-', name], { cwd })]) {
    for await (const entry of memory(bytes).tar().entries()) {
      t.is(entry.path, name)
      sameBytes(t, await entry.bytes(), expected)
    }
  }
  for (const format of ['pax', 'gnu']) {
    const path = join(scratch(t), 'ours.tar')
    const writer = file(path).tar({ format }).writer()
    for await (const entry of memory(archives[0]).tar().entries()) await writer.append(entry)
    t.true((await writer.finish()).bytes < 400_000)
    for (const tar of [gnuTar, bsdtar]) {
      const out = scratch(t)
      tar(['-xf', path, '-C', out])
      sameBytes(t, readFileSync(join(out, name)), expected)
    }
    t.like(readByPython(path)[0], { name, sha256: sha256(expected) })
  }
})

testWithTars('GNU tar and we take turns adding to one archive', async (t) => {
  const cwd = tree(t, 'f')
  const path = join(scratch(t), 'shared.tar')
  gnuTar(['-cf', path, '--label=Volume', 'd'], { cwd })
  const writer = file(path, { append: true }).tar().writer()
  await Promise.all([writer.append({ path: 'ours' }, 'x'), writer.finish()])
  gnuTar(['-rf', path, 'soft'], { cwd })
  const names = ['Volume', 'd/', 'd/f', 'ours', 'soft']
  t.is(String(gnuTar(['-tf', path])), `${names.join('\n')}\n`)
  t.deepEqual(Object.keys(await contentsOf(file(path).tar())), names)
})
