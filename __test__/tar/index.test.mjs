// `archive.index()` and `open({ index })`: what they work on, and the index as input.
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, generateKey, memory, stream } from 'rwchain'

import { withBitFlipped } from '../support/ciphers.mjs'
import { noise, prose, sameBytes } from '../support/index.mjs'
import { FILES, indexOf, metered, TAR, tarOfFiles } from '../support/seeking.mjs'
import { ar, archive, END, member } from '../support/tar.mjs'

const key = generateKey()
const OTHER_BYTES = { code: 'ERR_INVALID_ARG', message: /`index` was made for other bytes/ }
const TAR_GZ = gzipSync(TAR)
const SMALL = archive(member({ name: 'a/b/c' }, 'one'), member({ name: 'd' }, 'two'))

/** Gives an index that was changed the checksum which fits it. gzip's trailer has the same CRC-32. */
function resealed(index) {
  const body = index.subarray(0, -4)
  return Buffer.concat([body, gzipSync(body).subarray(-8, -4)])
}

const SEEKING_CHAINS = {
  'no stage': (source) => source,
  aead: (source) => source.aead(key),
  'seekable zstd': (source) => source.zstd({ seekable: true }),
}

for (const [name, staged] of Object.entries(SEEKING_CHAINS)) {
  test(`an index saves the scan of the headers on a chain that seeks (${name})`, async (t) => {
    const stored = staged(chain()).encodeSync(TAR)
    const { source, cost } = metered(stored)
    const sink = staged(source).tar()
    const index = await indexOf(sink)
    const { result, reads, bytes } = await cost(async () => (await sink.open({ index })).get('part/1').bytes())
    sameBytes(t, result, FILES.get('part/1'))
    t.true(reads <= 5 && bytes < stored.length / 10, `${reads} reads, ${bytes} bytes`)
  })
}

test('an archive that was opened with its index has the same entries, and gives the same index', async (t) => {
  const sink = memory(TAR_GZ).gzip().tar()
  const index = await indexOf(sink)
  const given = Buffer.from(index)
  const opening = sink.open({ index: given })
  given.fill(0)
  const opened = await opening
  const comparable = (info) => ({ ...info, header: Buffer.from(info.header.bytes) })
  t.deepEqual(opened.entries.map(comparable), sink.listSync().map(comparable))
  t.deepEqual(await opened.index(), index)
  await t.throwsAsync(opened.index({ signal: AbortSignal.abort(new Error('enough')) }), { message: 'enough' })
  await t.throwsAsync(opened.index({ abortSignal: {} }), { code: 'ERR_INVALID_ARG', message: /`signal`/ })
  await opened.close()
  await t.throwsAsync(opened.index(), { code: 'ERR_INVALID_ARG', message: /closed/ })
})

test('an archive with no entries has an index', async (t) => {
  for (const sink of [memory(END).tar(), memory(gzipSync(END)).gzip().tar(), memory(gzipSync('')).gzip().tar()]) {
    t.deepEqual((await sink.open({ index: await indexOf(sink) })).entries, [])
  }
})

test('an index can be made from a stream, and used on one', async (t) => {
  const index = await indexOf(stream([TAR_GZ]).gzip().tar())
  t.deepEqual(index, await indexOf(memory(TAR_GZ).gzip().tar()))
  for (const sink of [stream([TAR_GZ]).gzip().tar(), stream([TAR_GZ]).auto().archive()]) {
    t.is(await (await sink.open({ index })).get('last').text(), 'the last entry')
  }
  await t.throwsAsync(indexOf(stream([TAR_GZ]).auto().archive()), { code: 'ERR_UNSUPPORTED', message: /\.tar\(\)/ })
})

test('a zip has no use for an index', async (t) => {
  const store = memory()
  const writer = store.zip().writer()
  await writer.append({ path: 'a' }, 'one')
  await writer.finish()
  const [index, unsupported] = [await indexOf(memory(SMALL).tar()), { code: 'ERR_UNSUPPORTED', message: /directory/ }]
  await t.throwsAsync(indexOf(store.zip()), unsupported)
  await t.throwsAsync(indexOf(store.archive()), unsupported)
  await t.throwsAsync(store.zip().open({ index }), unsupported)
  await t.throwsAsync(store.archive().open({ index }), OTHER_BYTES)
})

test('each archive of a Debian package has an index of its own', async (t) => {
  const deb = memory(ar({ 'debian-binary': '2.0\n', 'control.tar': SMALL, 'data.tar.gz': TAR_GZ })).deb()
  const index = await indexOf(deb.data())
  t.is(await (await deb.data().open({ index })).get('last').text(), 'the last entry')
  await t.throwsAsync((await deb.controlTar().open({ index })).get('last').text(), OTHER_BYTES)
})

test('an index for other bytes, another chain or other options is refused by open()', async (t) => {
  const index = await indexOf(memory(TAR_GZ).gzip().tar())
  for (const stored of [TAR_GZ.subarray(0, -1), withBitFlipped(TAR_GZ, 4), withBitFlipped(TAR_GZ, TAR_GZ.length - 6)]) {
    await t.throwsAsync(memory(stored).gzip().tar().open({ index }), OTHER_BYTES)
  }
  await t.throwsAsync(memory(withBitFlipped(TAR_GZ, 4)).crc32().gzip().tar().open({ index }), OTHER_BYTES)
  const source = memory(TAR_GZ)
  await t.throwsAsync(source.tar().open({ index }), OTHER_BYTES)
  for (const staged of [source.zlib(), source.xz(), source.bzip2(), source.zstd(), source.lz4()]) {
    await t.throwsAsync(staged.tar().open({ index }), { code: 'ERR_INVALID_ARG', message: /another codec/ })
  }
  for (const options of [{ ignoreZeros: true }, { nameEncoding: 'latin1' }]) {
    await t.throwsAsync(source.gzip().tar(options).open({ index }), { code: 'ERR_INVALID_ARG', message: /ignoreZeros/ })
  }
  for (const wrong of ['text', 7, null, Promise.resolve(index), TAR_GZ]) {
    await t.throwsAsync(source.gzip().tar().open({ index: wrong }), { code: 'ERR_INVALID_ARG', message: /index\(\)/ })
    t.throws(() => source.gzip().tar().openSync({ index: wrong }), { code: 'ERR_INVALID_ARG' })
  }
  await t.throwsAsync(source.gzip().tar().open({ indx: index }), { code: 'ERR_INVALID_ARG', message: /`index`/ })
})

test('an index keeps the entries that `ignoreZeros` and `nameEncoding` give', async (t) => {
  const joined = Buffer.concat([SMALL, archive(member({ name: Buffer.from('caf\xe9', 'latin1') }, 'three'))])
  const sink = memory(gzipSync(joined)).gzip().tar({ ignoreZeros: true, nameEncoding: 'latin1' })
  t.is(await (await sink.open({ index: await indexOf(sink) })).get('café').text(), 'three')
})

test('other bytes with the same length, start and end are refused by the read that meets them', async (t) => {
  const padding = (name) => member({ name }, noise(600_000, name))
  const tarWith = (text, link) =>
    archive(
      member({ name: 'x' }, 'x'),
      member({ name: 'y' }, 'y'),
      padding('first'),
      member({ name: 'middle' }, text),
      member({ name: 'link', flag: '1', link }),
      padding('last'),
    )
  const [indexed, other] = [tarWith('one', 'x'), tarWith('two', 'y')]
  const [packed, otherPacked] = [indexed, other].map((tar) => gzipSync(tar, { level: 0 }))
  packed.copy(otherPacked, packed.length - 8, packed.length - 8)
  for (const [sink, otherSink] of [
    [memory(indexed).tar(), memory(other).tar()],
    [memory(packed).gzip().tar(), memory(otherPacked).gzip().tar()],
  ]) {
    const opened = await otherSink.open({ index: await indexOf(sink) })
    t.is(await opened.get('x').text(), 'x')
    for (const path of ['middle', 'link']) {
      await t.throwsAsync(opened.get(path).bytes(), OTHER_BYTES)
      t.throws(() => opened.get(path).bytesSync(), OTHER_BYTES)
    }
  }
})

test('a difference deep in a body is found, also where bytesSync() could give a view', async (t) => {
  const other = withBitFlipped(TAR, TAR.length - 1_000_000)
  const opened = memory(other)
    .tar()
    .openSync({ index: await indexOf(memory(TAR).tar()) })
  t.throws(() => opened.get('large').bytesSync(), OTHER_BYTES)
  await t.throwsAsync(opened.get('large').bytes(), OTHER_BYTES)
})

test('`limits` and `requireEnd` apply to an index', async (t) => {
  const index = await indexOf(memory(SMALL).tar())
  for (const limits of [{ maxEntries: 1 }, { maxDepth: 2 }]) {
    const message = new RegExp(Object.keys(limits)[0])
    await t.throwsAsync(memory(SMALL).tar({ limits }).open({ index }), { code: 'ERR_LIMIT', message })
  }
  t.is((await memory(SMALL).tar({ requireEnd: true }).open({ index })).entries.length, 2)
  const cut = memory(SMALL.subarray(0, -1024))
  await t.throwsAsync(cut.tar({ requireEnd: true }).open({ index: await indexOf(cut.tar()) }), {
    code: 'ERR_TRUNCATED',
  })
})

test('a small index cannot make open() hold any amount of headers', async (t) => {
  const index = await indexOf(memory(SMALL).tar())
  const frame = chain()
    .zstd()
    .encodeSync(Buffer.alloc(1 << 20))
  const pieces = Array(100).fill(Buffer.concat([Buffer.of(frame.length), frame]))
  const headersStart = index.indexOf(frame.subarray(0, 4))
  const start = index.subarray(0, headersStart - (index[headersStart - 2] > 127 ? 2 : 1))
  const bomb = resealed(Buffer.concat([start, ...pieces, Buffer.alloc(4)]))
  const sink = memory(SMALL).tar({ limits: { maxMetadata: 1 << 18 } })
  await t.throwsAsync(sink.open({ index: bomb }), { code: 'ERR_LIMIT', message: /maxMetadata/ })
})

test('an index of a later version is refused as such', async (t) => {
  const index = await indexOf(memory(SMALL).tar())
  t.is(index.toString('latin1', 0, 8), 'rwindex\x01')
  index[7] = 2
  await t.throwsAsync(
    memory(SMALL)
      .tar()
      .open({ index: resealed(index) }),
    { code: 'ERR_UNSUPPORTED' },
  )
})

// They compress well, and a window of the first file does too. So checkpoints are cheap, and the index is short.
const files = new Map([
  ['a', Buffer.concat([noise(20_000), Buffer.alloc(270_000), prose(300)])],
  ['b', Buffer.alloc(260_000, 'b')],
  ['c', prose(1000)],
])
const inTwo = (codec) =>
  Buffer.concat([[0, 262_144], [262_144]].map((range) => codec.encodeSync(tarOfFiles(files).subarray(...range))))
const CODECS = {
  gzip: inTwo(chain().gzip()),
  xz: inTwo(chain().xz()),
  bzip2: inTwo(chain().bzip2()),
  zstd: inTwo(chain().zstd()),
}

for (const [codec, stored] of Object.entries(CODECS)) {
  const sink = memory(stored)[codec]().tar()

  test(`every truncation and bit flip of an index is refused (${codec})`, async (t) => {
    const index = await indexOf(sink)
    t.true(index.includes(codec), 'it has a checkpoint')
    for (let at = 0; at < index.length; at++) {
      t.throws(() => sink.openSync({ index: index.subarray(0, at) }), { code: 'ERR_CORRUPT', message: /`index`/ })
      for (let bit = 0; bit < 8; bit++) {
        const code = at < 'rwindex'.length ? 'ERR_INVALID_ARG' : 'ERR_CORRUPT'
        t.throws(() => sink.openSync({ index: index.with(at, index[at] ^ (1 << bit)) }), { code })
      }
    }
  })

  test(`a change that the checksum of an index misses gives an error or the right bytes (${codec})`, async (t) => {
    const index = await indexOf(sink)
    for (let at = 8; at < index.length - 4; at++) {
      for (const change of [1, 8, 128]) {
        let contents
        try {
          const opened = sink.openSync({ index: resealed(index.with(at, index[at] ^ change)) })
          contents = opened.entries.slice(1).map((entry) => [entry.path, entry.bytesSync()])
        } catch (error) {
          t.regex(error.code, /^ERR_(CORRUPT|CHECKSUM|TRUNCATED|INVALID_ARG|LIMIT|UNSUPPORTED)$/, error.message)
          continue
        }
        for (const [path, bytes] of contents) t.true(bytes.equals(files.get(path)), `byte ${at}`)
      }
    }
  })
}
