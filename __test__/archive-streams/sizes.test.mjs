// The `size` of `prepare()`, through every stage and with every option that changes an archive's length.
import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'

import test from 'ava'
import { chain, generateAgeIdentity, generateKey, memory } from 'rwchain'

import { plant, testOnLinux } from '../support/disk.mjs'
import { sameBytes, scratch, testOnUnix, testWith, tool } from '../support/index.mjs'
import { drain, hollow, LONG, site } from './folders.mjs'

const key = generateKey()
const recipients = (count, options) => Array.from({ length: count }, () => generateAgeIdentity(options).recipient)

const STAGES = {
  aead: chain().aead(key),
  'aead with short segments': chain().aead(key, { segmentSize: 57 }),
  'age to one key': chain().age({ recipients: recipients(1) }),
  'age to three keys, in armor': chain().age({ recipients: recipients(3), armor: true }),
  'age to post-quantum keys': chain().age({ recipients: recipients(2, { postQuantum: true }) }),
  'age with a passphrase': chain().age({ passphrase: 'secret', workFactor: 2 }),
  'age with a work factor of two digits': chain().age({ passphrase: 'secret', workFactor: 10, armor: true }),
  chacha20: chain().chacha20(key),
  'chacha20 with a given nonce': chain().chacha20(key, Buffer.alloc(12)),
  salsa20: chain().salsa20(key),
  aes128Ctr: chain().aes128Ctr(key.subarray(0, 16)),
  aes256Ctr: chain().aes256Ctr(key),
  base64: chain().base64(),
  'base64 for URLs': chain().base64({ url: true }),
  'base64 in lines': chain().base64({ wrap: 76 }),
  'base64 in short lines with no padding': chain().base64({ wrap: 1, pad: false }),
  'digests and a buffer': chain().sha256().crc32().buffered(),
  'a stack': chain()
    .base64({ wrap: 64 })
    .sha512()
    .age({ recipients: recipients(1) })
    .aead(key)
    .salsa20(key),
}

/** A zip can have any length, so these put its end on and around the borders of lines and segments. */
const ZIP_LENGTHS = [200, 201, 202, 240, 241, 65_479, 65_480, 65_481, 65_535, 65_536, 65_537, 131_000, 131_072]

for (const [name, stages] of Object.entries(STAGES)) {
  test(`the size is exact through ${name}`, async (t) => {
    const dir = plant(scratch(t), { f: '' })
    const overhead = (await chain().zip({ method: 'store' }).prepare(dir)).size
    for (const length of name.includes('two digits') ? [200] : ZIP_LENGTHS) {
      fs.truncateSync(join(dir, 'f'), length - overhead)
      const prepared = await stages.zip({ method: 'store' }).prepare(dir)
      t.is(prepared.size, stages.encodeSync(Buffer.alloc(length)).length, `${length} bytes`)
      t.deepEqual(await drain(prepared.packer()), { length: prepared.size })
    }
  })
}

/** Checks that the prepared archive is the one that `pack` makes, and as long as it says. */
async function matchesPack(t, format, formatOptions, dir, options) {
  const [prepared, target] = [await chain()[format](formatOptions).prepare(dir, options), memory()]
  const summary = await target[format](formatOptions).pack(dir, options)
  const packer = prepared.packer()
  const bytes = await buffer(packer)
  t.deepEqual([prepared.size, prepared.entries], [summary.storedBytes, summary.entries])
  t.deepEqual({ ...(await packer.result), snapshot: undefined }, { ...summary, snapshot: undefined })
  if (formatOptions?.password) t.is(bytes.length, prepared.size)
  else sameBytes(t, bytes, target.readSync())
  return bytes
}

function withLinks(dir) {
  fs.linkSync(join(dir, 'index.html'), join(dir, 'same.html'))
  fs.linkSync(join(dir, 'assets/large'), join(dir, 'assets/same'))
  return plant(dir, { link: { link: 'index.html' }, folder: { link: 'assets' }, '.ignore': 'empty\nmedium\n' })
}

const WALKS = {
  'no options': {},
  'a prefix': { prefix: 'site-1.0' },
  follow: { follow: true },
  deterministic: { deterministic: true },
  preciseTimes: { preciseTimes: true },
  globs: { include: ['assets', '*.html'], exclude: '**/large' },
  ignoreFiles: { ignoreFiles: ['.ignore'] },
  'paths through a symlink': { paths: ['folder/medium', 'empty'] },
  'no paths': { paths: [] },
  callbacks: { filter: ({ size }) => size !== 600_000, map: ({ path }) => ({ path: `new/${path}`, mode: 0o600 }) },
  'both kinds of warning': { onChange: 'warn', onUnreadable: 'warn', total: true },
}

for (const [name, options] of Object.entries(WALKS)) {
  testOnUnix(`a prepared archive is that of pack, with ${name}`, async (t) => {
    const dir = withLinks(site(t))
    for (const format of ['pax', 'gnu', 'ustar']) await matchesPack(t, 'tar', { format }, dir, options)
    await matchesPack(t, 'zip', { method: 'store' }, dir, options)
  })
}

testOnUnix('long names and links, pax records and global records are counted', async (t) => {
  const dir = plant(withLinks(site(t)), { [`${LONG}x/${'y'.repeat(200)}`]: 'x', far: { link: 'z'.repeat(700) } })
  const map = ({ size }) => ({ uid: 2 ** 40, uname: 'ü'.repeat(40), pax: { comment: 'c'.repeat(size % 1000) } })
  await matchesPack(t, 'tar', { format: 'gnu' }, dir, { hardLinks: false })
  await matchesPack(t, 'tar', {}, dir, { map })
  await matchesPack(t, 'tar', {}, dir, { global: { uname: 'everyone', comment: 'g'.repeat(600) } })
  await t.throwsAsync(chain().tar({ format: 'ustar' }).prepare(dir), { code: 'ERR_FIELD_OVERFLOW' })
})

testOnLinux('holes are counted as the format stores them', async (t) => {
  const dir = scratch(t)
  for (const size of [100_000, 9 << 20]) {
    hollow(join(dir, `${size}`), size)
    fs.writeFileSync(join(dir, `${size}`), 'data', { flag: 'r+' })
  }
  for (const format of ['pax', 'gnu', 'ustar']) {
    const bytes = await matchesPack(t, 'tar', { format }, dir, { sparse: true })
    t.is(bytes.length < 100_000, format !== 'ustar')
  }
})

const testWithXattrs = process.platform === 'linux' ? testWith('setfattr') : testOnLinux

testWithXattrs('extended attributes are counted, and stored as they were', async (t) => {
  const dir = withLinks(site(t))
  const set = (length) =>
    tool('setfattr', ['-n', 'user.note', '-v', 'v'.repeat(length), '.', 'index.html', 'assets'], { cwd: dir })
  set(600)
  const options = { xattrs: true, prefix: 'p' }
  const [bytes, prepared] = [await matchesPack(t, 'tar', {}, dir, options), await chain().tar().prepare(dir, options)]
  t.true(bytes.includes('SCHILY.xattr.user.note'))
  set(2000)
  sameBytes(t, await buffer(prepared.packer()), bytes)
})

testOnLinux('a file that misstates its size is counted by reading it', async (t) => {
  const prepared = await chain()
    .tar()
    .prepare('/proc', { paths: ['version'] })
  const bytes = await buffer(prepared.packer())
  t.is(bytes.length, prepared.size)
  t.deepEqual(memory(bytes).tar().openSync().get('version').bytesSync(), fs.readFileSync('/proc/version'))
})

test('an increment is counted with its whiteouts, and gives the next snapshot', async (t) => {
  const dir = site(t)
  const first = (await chain().tar().prepare(dir, { snapshot: true })).packer()
  await drain(first)
  fs.rmSync(join(dir, 'assets/medium'))
  plant(dir, { added: 'added' })
  const options = { since: (await first.result).snapshot }
  await matchesPack(t, 'zip', { method: 'store' }, dir, options)
  const second = (await chain().tar().prepare(dir, options)).packer()
  const paths = memory(await buffer(second))
    .tar()
    .listSync()
    .map(({ path }) => path)
  t.deepEqual(
    paths.filter((path) => /added|medium/.test(path)),
    ['added', 'assets/.wh.medium'],
  )
  const third = await buffer(
    chain()
      .tar()
      .packer(dir, { since: (await second.result).snapshot }),
  )
  t.false(third.includes('medium'))
})

testOnUnix("a zip's password, comments, name encoding and type marker are counted", async (t) => {
  const dir = plant(withLinks(site(t)), { mimetype: 'application/epub+zip' })
  const map = ({ path }) => ({ comment: `about ${path}` })
  await matchesPack(t, 'zip', { method: 'store', password: 'secret', comment: 'ärchive' }, dir, { map })
  await matchesPack(t, 'zip', { level: 0, nameEncoding: 'shift_jis' }, dir, { map })
  await matchesPack(t, 'zip', { method: 'store' }, dir, { paths: ['mimetype', 'same.html'] })
  await matchesPack(t, 'zip', {}, dir, { map: () => ({ method: 'store' }) })
})

testWith('python3')('a zip of more than 65,535 entries is counted', async (t) => {
  const dir = scratch(t)
  const files = plant(scratch(t), Object.fromEntries(Array.from({ length: 256 }, (_, index) => [index, ''])))
  for (let index = 0; index < 256; index++) fs.symlinkSync(files, join(dir, `${index}`), 'junction')
  const prepared = await chain().zip({ method: 'store' }).prepare(dir, { follow: true })
  const input = await buffer(prepared.packer())
  const count = 'import io, sys, zipfile; print(len(zipfile.ZipFile(io.BytesIO(sys.stdin.buffer.read())).infolist()))'
  t.deepEqual([input.length, Number(tool('python3', ['-c', count], { input }))], [prepared.size, 256 * 257])
})

const testWithHoles = process.platform === 'linux' ? testWith('python3') : testOnLinux

testWithHoles('a zip with a size and an offset over 4 GiB is counted', async (t) => {
  const [dir, path] = [plant(scratch(t), { z: 'last' }), join(scratch(t), 'copy.zip')]
  hollow(join(dir, 'huge'), 2 ** 32 + 5)
  const prepared = await chain().zip({ method: 'store' }).prepare(dir)
  const [copy, zeros] = [fs.openSync(path, 'w'), Buffer.alloc(2 << 20)]
  let length = 0
  for await (const chunk of prepared.packer()) {
    if (!chunk.equals(zeros.subarray(0, chunk.length))) fs.writeSync(copy, chunk, 0, chunk.length, length)
    length += chunk.length
  }
  fs.closeSync(copy)
  const read = "import sys, zipfile; z = zipfile.ZipFile(sys.argv[1]); print(z.getinfo('huge').file_size, z.read('z'))"
  t.is(length, prepared.size)
  t.is(String(tool('python3', ['-c', read, path])), `${2 ** 32 + 5} b'last'\n`)
})

test('there is no size where it depends on the contents', async (t) => {
  const dir = plant(scratch(t), { a: 'a'.repeat(999), b: 'b' })
  const cases = [
    [chain().aead(key).gzip().tar()],
    [chain().zstd({ seekable: true }).tar()],
    [
      chain()
        .through({ encode: () => new PassThrough(), decode: () => new PassThrough() })
        .tar(),
    ],
    [chain().zip()],
    [chain().zip({ method: 'store' }), { map: ({ path }) => (path === 'a' ? { method: 'zstd' } : {}) }],
  ]
  for (const [codec, options] of cases) {
    const prepared = await codec.prepare(dir, options)
    t.deepEqual([prepared.size, prepared.entries], [undefined, 2])
    t.deepEqual(await drain(prepared.packer()), await drain(codec.packer(dir, options)))
  }
})
