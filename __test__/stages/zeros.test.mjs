// Zeros between members: padding is skipped, and what may be a lost member is an error.
import test from 'ava'
import { chain, gzipMembers, memory } from 'rwchain'

import { decodeBytewise } from '../support/bytewise.mjs'
import { filter, JOINED } from '../support/codecs.mjs'
import { paddedTo, readUntilError } from '../support/damage.mjs'
import { noise, projectRoot, testWith, tool } from '../support/index.mjs'
import { archive, member } from '../support/tar.mjs'

const LOST = { code: 'ERR_CORRUPT', message: /ignoreZeros/ }
/** The shortest member of each format. For one that is not listed, it is taken to be the empty one that we write. */
const SHORTEST = { gzip: 20, zstd: 9, bzip2: 14, xz: 18, lz4: 11, snappy: 9 }
const zeros = (length) => Buffer.alloc(length)
const join = (...parts) => Buffer.concat(parts)

for (const name of JOINED) {
  const codec = chain()[name]()
  const shortest = SHORTEST[name] ?? codec.encodeSync('').length
  const [one, two, three] = ['one', 'two', 'three'].map((word) => codec.encodeSync(word))
  /** Each way to read `stored`: by name and through `auto`, whole, a byte at a time and as a range. */
  const readings = (stored, options) =>
    [name, 'auto'].flatMap((stage) => [
      () => chain()[stage](options).decode(stored),
      () => decodeBytewise((source) => source[stage](options), stored),
      () => memory(stored)[stage](options).read({ offset: 0, length: 100 }),
    ])
  const reads = async (t, stored, text, options) => {
    for (const read of readings(stored, options)) t.is(String(await read()), text, `${stored.length} bytes`)
  }

  test(`${name}: zeros that could have been a member are an error, unless ignoreZeros is set`, async (t) => {
    // A multiple of four is xz's own padding.
    for (const length of [shortest, two.length + (name === 'xz' ? 1 : 0), 1027]) {
      const stored = join(one, zeros(length), three)
      for (const read of readings(stored)) await t.throwsAsync(read, LOST)
      await reads(t, stored, 'onethree', { ignoreZeros: true })
      const { bytes, error } = await readUntilError(memory(stored)[name]().reader())
      t.deepEqual([String(bytes), error.offset], ['one', one.length])
    }
    t.throws(() => chain()[name]({ ignoreZeros: 'yes' }), { code: 'ERR_INVALID_ARG' })
  })

  test(`${name}: zeros at the end, or too few for a member, are padding`, async (t) => {
    await reads(t, join(one, three, zeros(777)), 'onethree')
    for (let length = 1; length < shortest; length++) await reads(t, join(one, zeros(length), three), 'onethree')
  })

  test(`${name}: files that were each padded to tar blocks can be joined`, async (t) => {
    await reads(t, join(paddedTo(512, join(one, two)), paddedTo(1024, join(two, one)), three), 'onetwotwoonethree')
    await reads(t, join(one, paddedTo(512, two), paddedTo(512, join(one, two)), three), 'onetwoonetwothree')
    t.is(String(codec.decodeSync(join(paddedTo(1 << 20, one), three))), 'onethree')
    t.throws(() => codec.decodeSync(join(paddedTo(512, one), zeros(1), three)), LOST)
  })

  test(`${name}: a lost block that ends inside a member does not pass for trailing bytes`, async (t) => {
    const long = codec.encodeSync(Buffer.from(noise(900).toString('base64')))
    const stored = join(one, long, three).fill(0, one.length, 512)
    for (const read of readings(stored, { trailing: 'ignore' })) await t.throwsAsync(read, LOST)
    await reads(t, stored, 'one', { trailing: 'ignore', ignoreZeros: true })
    await reads(t, join(one, zeros(100), Buffer.from('a signature')), 'one', { trailing: 'ignore' })
  })
}

for (const name of ['gzip', 'bzip2', 'xz', 'zstd', 'lz4']) {
  testWith('bsdtar')(`${name}: archives that bsdtar wrote to a pipe can be joined`, (t) => {
    const pack = (path, blocks) => tool('bsdtar', [`--${name}`, '-b', blocks, '-cf', '-', path], { cwd: projectRoot })
    const parts = [pack('package.json', '20'), pack('Cargo.toml', '128'), pack('README.md', '1')]
    t.true(parts[1].subarray(-512).equals(zeros(512)))
    const entries = memory(join(...parts))
      .auto()
      .tar({ ignoreZeros: true })
      .listSync()
    t.deepEqual(
      entries.map(({ path }) => path),
      ['package.json', 'Cargo.toml', 'README.md'],
    )
  })
}

testWith('xz')('xz allows any number of zero words after a stream, and .lzma does not', (t) => {
  const [stream, alone] = [filter('xz', 'one'), filter('xz --format=lzma', 'one')]
  const padded = join(stream, zeros(1004), stream)
  t.deepEqual(chain().xz().decodeSync(padded), filter('xz -d', padded))
  t.throws(
    () =>
      chain()
        .xz()
        .decodeSync(join(alone, zeros(1004), alone)),
    LOST,
  )
})

testWith('lz4')('zeros after a legacy lz4 frame are judged like any others', (t) => {
  const [lz4, legacy] = [chain().lz4(), filter('lz4 -l', 'one')]
  t.is(String(lz4.decodeSync(join(paddedTo(512, legacy), legacy, zeros(2), legacy))), 'oneoneone')
  t.throws(() => lz4.decodeSync(join(legacy, zeros(legacy.length), legacy)), LOST)
})

test('auto counts the skippable frames before the first member, to tell padding', (t) => {
  const frame = chain().zstd().encodeSync('one')
  const skippable = join(Buffer.from('502a4d1858020000', 'hex'), noise(600))
  const stored = join(paddedTo(512, join(skippable, skippable, frame, frame)), frame)
  t.is(String(chain().auto().decodeSync(stored)), 'oneoneone')
})

test('gzipMembers tells a zeroed member, and takes ignoreZeros', (t) => {
  const one = chain().gzip().encodeSync('one')
  const stored = join(one, zeros(one.length), one)
  t.throws(() => gzipMembers(stored), LOST)
  t.is(gzipMembers(stored, { ignoreZeros: true }).length, 2)
})

test('deb tells a zeroed member of its data, and takes ignoreZeros', async (t) => {
  const gzip = (bytes) => chain().gzip().encodeSync(bytes)
  const tar = archive(member({ name: 'a' }, 'one'), member({ name: 'b' }, 'two'))
  const data = join(gzip(tar.subarray(0, 1024)), zeros(101), gzip(tar.subarray(1024)))
  const members = Object.entries({ 'debian-binary': Buffer.from('2.0\n'), 'control.tar': tar, 'data.tar.gz': data })
  const stored = members.flatMap(([name, body]) => [`${name.padEnd(48)}${String(body.length).padEnd(10)}\`\n`, body])
  const source = memory(join(...['!<arch>\n', ...stored].map((part) => Buffer.from(part))))
  await t.throwsAsync(source.deb().data().list(), LOST)
  t.is((await source.deb({ ignoreZeros: true }).data().list()).length, 2)
})

test('a zeroed frame of a seekable file fails the reads that need it', async (t) => {
  const data = noise(3072)
  const stored = chain()
    .zstd({ seekable: { frameSize: 1024 } })
    .encodeSync(data)
  const magic = stored.subarray(0, 4)
  const second = stored.indexOf(magic, 4)
  const source = memory(stored.fill(0, second, stored.indexOf(magic, second + 4))).zstd()
  await t.throwsAsync(source.read(), LOST)
  await t.throwsAsync(source.read({ offset: 1100, length: 10 }), { code: 'ERR_CORRUPT' })
})
