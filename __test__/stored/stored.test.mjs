// What a release has stored must open in every later one. Add to fixtures.json; never change what is in it.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'

import test from 'ava'
import { file, memory, ranged } from 'rwchain'

import { noise, scratch } from '../support/index.mjs'
import { plant } from '../support/trees.mjs'
import { BYTES, ENTRIES, FORMATS, TEXT, VALUE } from './formats.mjs'

const fixtures = JSON.parse(readFileSync(new URL('fixtures.json', import.meta.url), 'utf8'))
const stored = (name) => Buffer.from(fixtures[name], 'base64')

const CHECKS = {
  bytes: async (t, source) => t.deepEqual(await source.read(), BYTES),
  text: async (t, sink) => t.is(await sink.load(), TEXT),
  value: async (t, sink) => t.deepEqual(await sink.load(), VALUE),
  values: async (t, sink) => t.deepEqual(await sink.load(), [VALUE, VALUE]),
  async archive(t, sink) {
    const found = []
    for await (const entry of sink.entries()) found.push([entry.path, entry.type, entry.mtime, await entry.text()])
    t.deepEqual(
      found,
      ENTRIES.map(([{ path, type = 'file', mtime }, text = '']) => [path, type, mtime, text]),
    )
  },
}

test('every format has a fixture, and every fixture a format', (t) => {
  t.deepEqual(Object.keys(fixtures), Object.keys(FORMATS))
})

for (const [name, [kind, declare]] of Object.entries(FORMATS)) {
  test(`${name} still opens`, (t) => CHECKS[kind](t, declare(memory(stored(name)))))
}

test('version 1 of the archive index is still used, not passed over', async (t) => {
  const bytes = stored('tar, indexed, version 1')
  const offsets = []
  const read = (offset, length) => (offsets.push(offset), bytes.subarray(offset, offset + length))
  const archive = await ranged({ size: bytes.length, read }).zstd().tar().open()
  // The seek table, then the annex: a scan would read the first frame instead.
  t.is(bytes.toString('latin1', offsets[1] + 8, offsets[1] + 15), 'rwchain')
  t.is(offsets.length, 2)
  for (const [{ path }, text] of ENTRIES) t.is(await archive.get(path).text(), text ?? '')
})

for (const name of Object.keys(FORMATS).filter((name) => name.endsWith('checksum of its table'))) {
  test(`the checksum in '${name}' is still accepted, and still checked`, async (t) => {
    const bytes = stored(name)
    const range = { offset: 3, length: 20 }
    t.deepEqual(await memory(bytes).zstd().read(range), memory(bytes).zstd().readSync().subarray(3, 23))
    bytes[bytes.indexOf('rwtable') + 8] ^= 1
    await t.throwsAsync(memory(bytes).zstd().read(range), { code: 'ERR_CORRUPT', message: /seek table.*checksum/ })
  })
}

// Each is gzipped once more, for its run of zeros.
const repairs = JSON.parse(readFileSync(new URL('repairs.json', import.meta.url), 'utf8'))

for (const [moment, packed] of Object.entries(repairs)) {
  test(`a log's repair that was killed ${moment} is still completed`, async (t) => {
    const path = join(scratch(t), 'log.gz')
    writeFileSync(path, gunzipSync(Buffer.from(packed, 'base64')))
    await file(path, { append: true }).gzip().write('later\n')
    t.is(String(gunzipSync(readFileSync(path))), 'old\nflushed\nlater\n')
  })
}

const snapshots = JSON.parse(readFileSync(new URL('snapshots.json', import.meta.url), 'utf8'))

// It describes top/{dir/{gone,kept},linked,old/file,second}, and the file `moved` as top/dir/renamed.
test('a snapshot of version 1 still says what has been stored', async (t) => {
  const [home, increment] = [plant(scratch(t), { 'dir/kept': '', linked: '' }), memory().tar()]
  await increment.pack(home, { prefix: 'top', since: Buffer.from(snapshots['version 1'], 'base64') })
  t.deepEqual(
    increment.listSync().map(({ path }) => path),
    [
      'top/',
      'top/.wh.old',
      'top/.wh.second',
      'top/dir/',
      'top/dir/.wh.gone',
      'top/dir/.wh.renamed',
      'top/dir/kept',
      'top/linked',
    ],
  )
})

// Each archive holds `noise`, `lines` and `last`, and its index has a checkpoint inside `lines`.
const indexes = JSON.parse(readFileSync(new URL('indexes.json', import.meta.url), 'utf8'))

for (const [name, fixture] of Object.entries(indexes)) {
  test(`what archive.index() gave is still used (${name})`, async (t) => {
    const [bytes, index] = [fixture.archive, fixture.index].map((text) => Buffer.from(text, 'base64'))
    const offsets = []
    const read = (offset, length) => (offsets.push(offset), bytes.subarray(offset, offset + length))
    const archive = await ranged({ size: bytes.length, read }).auto().tar().open({ index })
    offsets.length = 0
    t.is(await archive.get('last').text(), 'the end')
    t.true(offsets.length === 1 && offsets[0] > 6000, `it read at ${offsets}`)
    t.true((await archive.get('noise').bytes()).equals(noise(6000)))
    t.true((await archive.get('lines').text()) === 'one line\n'.repeat(70_000))
  })
}
