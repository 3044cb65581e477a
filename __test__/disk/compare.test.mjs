import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import {
  asPlainUser,
  directory,
  hardlink,
  plant,
  regular,
  sinkOf,
  symlink,
  tarOf,
  testOnLinux,
  testWithGnuTar,
} from '../support/disk.mjs'
import { noise, scratch, testOnUnix, tool } from '../support/index.mjs'
import { rewriteUnnoticed } from '../support/layers.mjs'

const shown = async (comparing) => (await comparing).map(({ path, kind }) => `${kind} ${path}`)

async function extracted(t, ...entries) {
  const [sink, out] = [sinkOf(...entries), scratch(t)]
  await sink.extract(out, { mask: 0 })
  return { sink, out, at: (name) => join(out, name) }
}

testWithGnuTar("each kind of difference from GNU tar's archive, sorted", async (t) => {
  const large = noise(700_000)
  const files = ['both', 'contents', 'first', 'gone/f', 'longer', 'mode', 'mtime', 'same', 'type']
  const home = plant(scratch(t), {
    ...Object.fromEntries(files.map((name) => [name, 'text'])),
    large,
    link: { link: 'same' },
  })
  const at = (name) => join(home, name)
  fs.linkSync(at('first'), at('second'))
  const archive = memory(tool('tar', ['-c', '--sort=name', '-C', home, '.'])).tar()
  t.deepEqual(await archive.compare(home), [])

  rewriteUnnoticed(at('contents'), 'test')
  rewriteUnnoticed(at('large'), large.fill(0, 699_999))
  for (const name of ['longer', 'both']) fs.appendFileSync(at(name), '\0')
  for (const name of ['mode', 'both']) fs.chmodSync(at(name), 0o700)
  fs.utimesSync(at('mtime'), 5, 5)
  for (const name of ['gone', 'type', 'link', 'second']) fs.rmSync(at(name), { recursive: true })
  plant(home, { 'type/new': '', link: { link: 'mode' }, 'extra/f': '' })
  tool('cp', ['-p', at('first'), at('second')])
  t.deepEqual(await shown(archive.compare(home)), [
    'contents both',
    'mode both',
    'contents contents',
    'extra extra',
    'extra extra/f',
    'missing gone',
    'missing gone/f',
    'contents large',
    'link link',
    'contents longer',
    'mode mode',
    'mtime mtime',
    'link second',
    'type type',
    'extra type/new',
  ])
})

test('an extracted archive has no differences, whatever its order and duplicates', async (t) => {
  const entries = [
    hardlink('early', 'a/b/c'),
    regular('a/b/c', '1'),
    regular('/x', '1'),
    hardlink('y', 'x'),
    regular('./x', '2'),
    directory('./'),
  ]
  const { out } = await extracted(t, entries)
  t.deepEqual(
    await stream(Readable.from([tarOf(entries)]))
      .tar()
      .compare(out),
    [],
  )
})

test('a second name is checked against the stored contents, also if the first is left out', async (t) => {
  const { sink, out, at } = await extracted(t, regular('a', 'one'), hardlink('b', 'a'))
  fs.writeFileSync(at('a'), 'two')
  t.deepEqual(await shown(sink.compare(out)), ['contents a', 'contents b'])
  t.deepEqual(await shown(sink.compare(out, { exclude: 'a' })), ['contents b'])
})

test('strip, include and exclude apply to both sides', async (t) => {
  const sink = sinkOf(directory('top'), regular('top/src/a.js'), regular('top/src/b.txt'), regular('top/cache/c.js'))
  const out = plant(scratch(t), { 'src/new.js': '', 'src/new.txt': '', 'cache/d.js': '' })
  const options = { strip: 1, include: '**/*.js', exclude: 'top/cache' }
  t.deepEqual(await shown(sink.compare(out, options)), ['missing src/a.js', 'extra src/new.js'])
})

testOnUnix('no symlink is followed, and no name leads outside', async (t) => {
  const root = plant(scratch(t), {
    'outside/f': 'f',
    'out/d': { link: '../outside' },
    'out/f': { link: '../outside/f' },
  })
  const sink = sinkOf(regular('d/f', 'f'), regular('f', 'f'), regular('../outside/f', 'f'), symlink('l', 'f'))
  t.deepEqual(await shown(sink.compare(join(root, 'out'))), [
    'missing ../outside/f',
    'type d',
    'missing d/f',
    'type f',
    'missing l',
  ])
})

testOnLinux('times count as precisely as they are stored, and holes are zeros', async (t) => {
  const home = plant(scratch(t), { sparse: 'start' })
  const path = join(home, 'sparse')
  fs.truncateSync(path, 2 ** 36)
  fs.utimesSync(path, 0, 100.25)
  const [whole, precise] = [memory().tar(), memory().tar()]
  await whole.pack(home, { sparse: true })
  await precise.pack(home, { sparse: true, preciseTimes: true })
  fs.utimesSync(path, 0, 100.5)
  t.deepEqual([await shown(whole.compare(home)), await shown(precise.compare(home))], [[], ['mtime sparse']])
  const descriptor = fs.openSync(path, 'r+')
  fs.writeSync(descriptor, Buffer.alloc(10), 0, 10, 2 ** 30)
  t.deepEqual(await shown(whole.compare(home)), ['mtime sparse'])
  fs.writeSync(descriptor, 'x', 2 ** 35)
  fs.closeSync(descriptor)
  t.deepEqual(await shown(whole.compare(home)), ['contents sparse'])
})

test('the archive is no extra file of its own folder', async (t) => {
  const home = plant(scratch(t), { a: 'a' })
  const archive = file(join(home, 'self.tar')).tar()
  await archive.pack(home)
  plant(home, { 'd/self.tar': '' })
  t.deepEqual(await shown(archive.compare(home)), ['extra d', 'extra d/self.tar'])
})

testOnLinux('what cannot be read is an error, and never a match', async (t) => {
  const { sink, out, at } = await extracted(t, regular('a', 'a', { mode: 0 }))
  await t.throwsAsync(sink.compare(at('missing')), { code: 'ENOENT' })
  await t.throwsAsync(
    memory(tarOf(regular('a')).subarray(0, 600))
      .tar()
      .compare(out),
    { code: 'ERR_TRUNCATED' },
  )
  await t.throwsAsync(sink.compare(out, { signal: AbortSignal.abort(new Error('stop')) }), { message: 'stop' })
  fs.writeFileSync(at('a.tar'), tarOf(regular('a')))
  t.is(asPlainUser(out, `return file('a.tar').tar().compare('.').catch(({ code }) => code)`), 'EACCES')
})
