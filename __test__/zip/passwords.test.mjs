import fs from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { memory } from 'rwchain'

import { noise, prose, scratch } from '../support/index.mjs'
import { contentsOf, plant } from '../support/trees.mjs'
import { listed, read, sh, testWithZips, written, zipOf } from '../support/zip.mjs'

const password = 'right'
const ENTRIES = [
  [{ path: 'd/' }],
  [{ path: 'f' }, 'secret text'],
  [{ path: 'empty' }],
  [{ path: 'link', type: 'symlink', linkPath: 'secret target' }],
]

test('nothing of the contents is in the clear, not even their CRC, and no two bodies are alike', async (t) => {
  const [one, two] = [await written(ENTRIES, { password }), await written(ENTRIES, { password })]
  t.false(one.includes('secret'))
  t.notDeepEqual(one, two)
  t.deepEqual(
    listed(one).map(({ encrypted, crc32 }) => [encrypted, crc32]),
    [
      [false, 0],
      [true, 0],
      [true, 0],
      [true, 0],
    ],
  )
  t.deepEqual(await read(memory(one).zip({ password: Buffer.from(password) })), {
    'd/': '',
    f: 'secret text',
    empty: '',
    link: 'secret target',
  })
})

for (const [given, message] of [
  [undefined, /give `password`/],
  ['wrong', /`password` is wrong/],
]) {
  test(`with ${given ?? 'no'} password, names are listed and each read is ERR_AUTH`, async (t) => {
    const [sink, out] = [memory(await written(ENTRIES, { password })).zip({ password: given }), scratch(t)]
    t.deepEqual(await read(sink), { 'd/': '', f: 'ERR_AUTH', empty: 'ERR_AUTH', link: 'ERR_AUTH' })
    for (const path of ['f', 'empty', 'link']) {
      await t.throwsAsync(sink.extract(out, { paths: [path] }), { code: 'ERR_AUTH', message })
      await t.throwsAsync((await sink.open()).get(path).unpackIn(out), { code: 'ERR_AUTH', message })
    }
    t.deepEqual(contentsOf(out), {})
  })
}

test('a change to any byte of an AES body is ERR_AUTH', async (t) => {
  const bytes = await written([[{ path: 'f' }, prose(200)]], { password })
  for (let at = 31 + bytes.readUInt16LE(28); at < bytes.lastIndexOf('PK\x01\x02'); at++) {
    const changed = Buffer.from(bytes)
    changed[at] ^= 1
    t.deepEqual(await read(memory(changed).zip({ password })), { f: 'ERR_AUTH' }, `at ${at}`)
  }
})

for (const [kind, data] of Object.entries({ text: prose(5 << 20), noise: noise(5 << 20) })) {
  test(`the tag of large ${kind} is checked, also by a read of a part`, async (t) => {
    const bytes = await written([[{ path: 'f' }, data]], { password })
    const end = 31 + bytes.readUInt16LE(28) + listed(bytes)[0].storedSize
    for (const at of [end - 1, end - 999]) {
      const [changed, out] = [Buffer.from(bytes), scratch(t)]
      changed[at] ^= 1
      const sink = memory(changed).zip({ password })
      await t.throwsAsync(sink.extract(out), { code: 'ERR_AUTH', message: /'f'/ })
      t.deepEqual(contentsOf(out), {})
      await t.throwsAsync((await sink.open()).get('f').stream({ length: 9 }).toArray(), { code: 'ERR_AUTH' })
    }
  })
}

testWithZips("a wrong password that passes ZipCrypto's one check byte is still ERR_AUTH", async (t) => {
  const root = plant(scratch(t), { f: prose(999) })
  sh(`zip -q -P ${password} a.zip f`, root)
  const bytes = fs.readFileSync(join(root, 'a.zip'))
  for (let guess = 0; ; guess++) {
    const error = t.throws(
      () =>
        memory(bytes)
          .zip({ password: String(guess) })
          .openSync()
          .get('f')
          .bytesSync(),
      { code: 'ERR_AUTH' },
    )
    if (error.message.includes('or the entry is damaged')) break
  }
})

test("PKWARE's strong encryption is named, and a body too short for its cipher is damage", async (t) => {
  const bytes = zipOf([
    { name: 'strong', data: 'x', flags: 0x41 },
    { name: 'short', data: 'x', flags: 1 },
  ])
  t.deepEqual(await read(memory(bytes).zip({ password })), { strong: 'ERR_UNSUPPORTED', short: 'ERR_CORRUPT' })
})
