// Small archives that describe more objects than a heap can hold. Each is read by a child with a small heap.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { chain } from 'rwchain'

import { inChild, scratch } from '../support/index.mjs'
import { ar, archive, END, member, pax } from '../support/tar.mjs'

const MiB = 1 << 20
const flags = ['--max-old-space-size=48', '--max-semi-space-size=1']
const zstd = (bytes) => chain().zstd().encodeSync(bytes)
const repeated = (bytes, count) => Buffer.concat(Array(count).fill(bytes))
const emptyFile = member({ name: 'f' })
const withRecords = (records) => Buffer.concat([pax(records), emptyFile])

/** For each expression on `source`, its value or its error's code and message. */
function outcomes(t, stored, expressions) {
  const path = join(scratch(t), 'input')
  writeFileSync(path, stored)
  const script = `
    import { file } from 'rwchain'
    const source = file(${JSON.stringify(path)})
    const count = async (items) => { let seen = 0; for await (const _ of items) seen++; return seen }
    for (const action of [${expressions.map((expression) => `async () => ${expression}`).join()}])
      console.log(await action().then(String, (error) => error.code + ': ' + error.message))`
  return inChild(script, { flags }).trimEnd().split('\n')
}

const REFUSED = /^ERR_LIMIT: .*heap.*--max-old-space-size/
const tinyRecords = Object.fromEntries(Array.from({ length: 20_000 }, (_, number) => [`k${number}`, 'v']))

for (const [what, blocks, entriesInEach, count] of [
  ['long comments', withRecords({ comment: 'x'.repeat(MiB) }), 1, 70],
  ['long xattrs, which lie outside the heap', withRecords({ 'SCHILY.xattr.user.a': 'x'.repeat(MiB) }), 1, 70],
  ['many tiny records', withRecords(tinyRecords), 1, 40],
  ['many plain entries', repeated(emptyFile, 1000), 1000, 120],
]) {
  test(`listing ${what} is refused before the heap is full, and entries() reads them`, (t) => {
    const stored = Buffer.concat([repeated(zstd(blocks), count), zstd(END)])
    const calls = ['list()', 'listSync()', 'openSync().entries'].map((call) => `source.zstd().tar().${call}`)
    const seen = outcomes(t, stored, [...calls, 'count(source.zstd().tar().entries())'])
    t.is(seen.pop(), String(entriesInEach * count))
    t.deepEqual(
      seen.map((outcome) => REFUSED.test(outcome) || outcome),
      [true, true, true],
    )
  })
}

test('a listing that fits is not refused, however often it is made', (t) => {
  const stored = zstd(archive(repeated(emptyFile, 7000)))
  const calls = ['listSync()', 'openSync().entries'].map((call) => `source.zstd().tar().${call}.length`)
  t.deepEqual(outcomes(t, stored, Array(5).fill(calls).flat()), Array(10).fill('7000'))
})

const control = member({ name: 'control' }, 'Package: demo\n')
const longLink = (number) =>
  Buffer.concat([pax({ linkpath: 'x'.repeat(MiB) }), member({ name: `link${number}`, flag: '2' })])

for (const [what, members] of [
  ['a field of endless lines', () => [member({ name: 'control' }, `Package: demo\n${' a\n'.repeat(2 * MiB)}`)]],
  ['a list of endless lines', () => [control, member({ name: 'conffiles' }, '/a\n'.repeat(2 * MiB))]],
  ['long links', () => [control, ...Array.from({ length: 70 }, (_, number) => longLink(number))]],
]) {
  test(`control files with ${what} are refused before the heap is full`, (t) => {
    const stored = ar({ 'debian-binary': '2.0\n', 'control.tar.zst': zstd(archive(...members())), 'data.tar': END })
    t.regex(outcomes(t, stored, ['source.deb().control()'])[0], REFUSED)
  })
}
