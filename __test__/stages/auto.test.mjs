import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, detect, file, levelRange, memory, ranged } from 'rwchain'

import { CODECS, DETECTED } from '../support/codecs.mjs'
import { noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'
import { inPieces } from '../support/pieces.mjs'

const auto = chain().auto()
const data = prose(300_000)
/** Tried beside each row's own extensions: those that must stay in the table, other cases, and outer stages. */
const EXTENSIONS = {
  gzip: ['gz', 'TAR.GZ', 'tgz'],
  zstd: ['zst', 'tzst', 'tar.zst.enc'],
  bzip2: ['bz2', 'tbz2', 'Tbz'],
  xz: ['xz', 'txz'],
  lz4: ['lz4'],
  snappy: ['sz'],
}

function skippable(length) {
  const frame = Buffer.concat([Buffer.from('5e2a4d1800000000', 'hex'), noise(length)])
  frame.writeUInt32LE(length, 4)
  return frame
}

for (const { name, extensions } of DETECTED) {
  const codec = chain()[name]()

  test(`${name} is found by its first bytes, whole and a byte at a time`, async (t) => {
    for (const message of ['', 'data']) {
      const stored = codec.encodeSync(message)
      t.is(detect(stored), name)
      t.is(String(auto.decodeSync(stored)), message)
      t.is(String(await inPieces(auto.decoder(), stored, 1)), message)
    }
  })

  test(`${name} is picked by extension`, async (t) => {
    const folder = scratch(t)
    for (const extension of new Set([...extensions, ...(EXTENSIONS[name] ?? [])])) {
      const path = join(folder, `a.b.${extension}`)
      await file(path).auto().write(data.subarray(0, 5000))
      sameBytes(t, codec.decodeSync(readFileSync(path)), data.subarray(0, 5000))
    }
  })

  test(`${name} cut inside its signature is ERR_TRUNCATED, not plain data`, (t) => {
    const stored = codec.encodeSync('data')
    for (let size = name === 'bzip2' ? 4 : 2; size < Math.min(10, stored.length); size++) {
      t.throws(() => auto.decodeSync(stored.subarray(0, size)), { code: 'ERR_TRUNCATED' })
    }
  })
}

testWith(
  'gzip',
  'zstd',
  'bzip2',
  'xz',
  'lz4',
)("it reads each tool's output, twice over", async (t) => {
  for (const [program, ...flags] of [['gzip'], ['zstd'], ['bzip2'], ['xz', '-1'], ['lz4'], ['lz4', '-l']]) {
    const stored = tool(program, ['-c', ...flags], { input: data })
    sameBytes(t, await auto.decode(Buffer.concat([stored, stored])), Buffer.concat([data, data]), program)
  }
})

test('other bytes may follow, unless `trailing` forbids it', (t) => {
  for (const name of ['gzip', 'zstd', 'bzip2', 'xz', 'lz4']) {
    const stored = Buffer.concat([chain()[name]().encodeSync('data'), Buffer.from('some junk')])
    t.is(String(auto.decodeSync(stored)), 'data')
    t.throws(() => chain().auto({ trailing: 'error' }).decodeSync(stored), { code: 'ERR_CORRUPT' })
  }
})

test('skippable frames can come first in zstd and in lz4', async (t) => {
  for (const { name } of CODECS.filter((row) => row.hasSkippableFrames)) {
    const frame = chain()[name]().encodeSync('data')
    const stored = Buffer.concat([skippable(0), skippable(21), frame])
    t.is(detect(stored), name)
    for (const size of [1, 9, stored.length]) t.is(String(await inPieces(auto.decoder(), stored, size)), 'data')
    t.is(
      String(
        await memory(Buffer.concat([skippable(2e6), frame]))
          .auto()
          .read({ offset: 1 }),
      ),
      'ata',
    )
  }
  t.is(auto.decodeSync(skippable(5)).length, 0)
  for (const size of [4, 8, 12])
    t.throws(() => auto.decodeSync(skippable(5).subarray(0, size)), { code: 'ERR_TRUNCATED' })
})

test('anything else passes through, also what nearly is a signature', async (t) => {
  for (const text of ['', 'B', 'BZh', 'BZh9 is how bzip2 starts', 'P*M', '(', '\x1f', 'x^2', 'PK\x03\x04', '<html>']) {
    t.is(String(auto.decodeSync(text)), text)
    t.is(String(await inPieces(auto.decoder(), Buffer.from(text), 1)), text)
  }
  sameBytes(t, await auto.decode(data), data)
})

test('other extensions are written plainly, and options reach the codec', async (t) => {
  const folder = scratch(t)
  for (const name of ['a.tar', 'gz', 'a.gz.txt']) {
    await file(join(folder, name)).auto().write('data')
    t.is(readFileSync(join(folder, name), 'utf8'), 'data')
  }
  await file(join(folder, 'a.gz')).auto({ level: 1 }).write(data)
  sameBytes(t, readFileSync(join(folder, 'a.gz')), chain().gzip({ level: 1 }).encodeSync(data))
  t.throws(() => chain().auto({ maxMemory: 1000 }).decodeSync(chain().xz().encodeSync(data)), { code: 'ERR_LIMIT' })
})

test('a write that has no codec to pick is refused, and leaves nothing', async (t) => {
  const folder = scratch(t)
  await t.throwsAsync(auto.encode('data'), { code: 'ERR_UNSUPPORTED', message: /name a codec/ })
  await t.throwsAsync(file(join(folder, 'a.br')).auto().write('data'), { code: 'ERR_UNSUPPORTED', message: /brotli/ })
  await t.throwsAsync(file(join(folder, 'a.gz')).auto({ level: 19 }).write('data'), { code: 'ERR_INVALID_ARG' })
  t.deepEqual(readdirSync(folder), [])
})

test('it seeks where the stored format can', async (t) => {
  const plain = noise(16 << 20)
  for (const stored of [plain, await chain().zstd({ seekable: true }).encode(plain)]) {
    let fetched = 0
    const read = (offset, length) => ((fetched += length), stored.subarray(offset, offset + length))
    const part = await ranged({ size: stored.length, read }).auto().read({ offset: 15e6, length: 100 })
    sameBytes(t, part, plain.subarray(15e6, 15e6 + 100))
    t.true(fetched < stored.length / 2)
  }
  t.is(String(await memory(gzipSync('data')).auto().read({ offset: 1, length: 2 })), 'at')
})

test('detect and the errors name formats that are not codecs', (t) => {
  const tar = Buffer.alloc(512).fill('ustar', 257, 262)
  for (const [bytes, format, hint] of [
    ['PK\x03\x04rest', 'zip', /zip archive/],
    [Buffer.from('377abcaf271c0004', 'hex'), '7z', /7z archive/],
    ['age-encryption.org/v1\n', 'age', /add \.age\(\)/],
    ['\n<!DOCTYPE HTML><title>404</title>', 'html', /error page/],
    ['!<arch>\ndebian-binary   ', 'deb', /\.deb\(\)/],
    [tar, 'tar', /\.tar\(\)/],
  ]) {
    t.is(detect(bytes), format)
    for (const name of ['gzip', 'zlib', 'deflate']) {
      t.throws(() => chain()[name]().decodeSync(bytes), { code: 'ERR_CORRUPT', message: hint })
    }
  }
  for (const bytes of ['', 'plain text', noise(600)]) t.is(detect(bytes), undefined)
  t.throws(() => detect(7), { code: 'ERR_INVALID_ARG' })
})

test('levelRange gives the bounds that each codec enforces, and its default', (t) => {
  const defaults = { deflate: 6, zlib: 6, gzip: 6, zstd: 3, bzip2: 9, xz: 6, lz4: 1, brotli: 5 }
  for (const [name, level] of Object.entries(defaults)) t.is(levelRange(name).default, level)
  for (const { name, levels } of CODECS.filter((row) => row.levels)) {
    const range = levelRange(name)
    t.deepEqual(range, levels)
    for (const bound of [range.min, range.max]) t.notThrows(() => chain()[name]({ level: bound }))
    for (const beyond of [range.min - 1, range.max + 1]) {
      t.throws(() => chain()[name]({ level: beyond }), { code: 'ERR_INVALID_ARG' })
    }
  }
  for (const name of ['snappy', undefined]) t.throws(() => levelRange(name), { code: 'ERR_INVALID_ARG' })
})
