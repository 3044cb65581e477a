import fs from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'

import test from 'ava'
import { file, memory } from 'rwchain'

import {
  besideOutside,
  contentsOf,
  directory,
  hardlink,
  modeOf,
  plant,
  regular,
  secondsOf,
  sinkOf,
  symlink,
  testOnLinux,
} from '../support/disk.mjs'
import { noise, sameBytes, scratch, testOnUnix } from '../support/index.mjs'

testOnUnix('unpackIn gives false for what is unsafe, and true for the rest', async (t) => {
  const { out, untouched } = besideOutside(t)
  const safe = [
    directory('d', { mode: 0o700 }),
    regular('d/a'),
    regular('empty', ''),
    hardlink('h', 'd/a'),
    symlink('s', '../outside'),
  ]
  const unsafe = [regular('../outside/new'), regular('s/new'), hardlink('stolen', '../outside/secret')]
  const [results, warnings] = [[], []]
  for await (const entry of sinkOf(safe, unsafe).entries()) {
    results.push(await entry.unpackIn(out, { onWarning: ({ path }) => warnings.push(path) }))
  }
  t.deepEqual(results, [...safe.map(() => true), ...unsafe.map(() => false)])
  t.deepEqual(
    warnings,
    unsafe.map(({ path }) => path),
  )
  t.deepEqual(contentsOf(out), { 'd/a': 'd/a', empty: '', h: 'd/a', s: { link: '../outside' } })
  t.deepEqual([modeOf(out, 'd'), secondsOf(out, 'd/a')], ['700', 1_600_000_000])
  untouched()
})

test('unpack writes to the path that it is given, whatever the name', async (t) => {
  const root = plant(scratch(t), { 'new/0': 'old' })
  const bodies = [noise(2 << 20), noise(10)]
  const started = []
  // Not awaited one by one: the iterator waits for a body that is being unpacked.
  for await (const entry of sinkOf(bodies.map((body) => regular('../evil', body))).entries()) {
    started.push(entry.unpack(join(root, `new/${started.length}`)))
  }
  await Promise.all(started)
  for (const [index, body] of bodies.entries()) sameBytes(t, fs.readFileSync(join(root, `new/${index}`)), body)
  t.deepEqual(Object.keys(contentsOf(root)), ['new/0', 'new/1'])
})

test('an entry that was passed over cannot be unpacked', async (t) => {
  const [root, entries] = [scratch(t), []]
  for await (const entry of sinkOf(regular('a'), regular('b')).entries()) entries.push(entry)
  await t.throwsAsync(entries[0].unpackIn(root), { code: 'ERR_INVALID_ARG' })
  t.deepEqual(contentsOf(root), {})
})

testOnLinux('appendFile and unpack keep holes', async (t) => {
  const root = plant(scratch(t), { holes: 'start' })
  fs.truncateSync(join(root, 'holes'), 20e9)
  fs.appendFileSync(join(root, 'holes'), 'end')
  const sink = memory().tar()
  const writer = sink.writer()
  await writer.appendFile('holes', join(root, 'holes'), { sparse: true })
  await writer.finish()
  for await (const entry of sink.entries()) await entry.unpack(join(root, 'copy'))
  const copy = await open(join(root, 'copy'))
  const [{ size, blocks }, { buffer }] = [await copy.stat(), await copy.read(Buffer.alloc(4), 0, 4, 20e9 - 1)]
  await copy.close()
  t.deepEqual([size, blocks < 20_000, buffer.toString()], [20e9 + 3, true, '\0end'])
})

test('a writer adds files and folders in the order of the calls', async (t) => {
  const root = plant(scratch(t), { 'tree/a': 'a', 'tree/d/b': 'b', 'tree/d/c.log': 'c', large: noise(600_000) })
  fs.utimesSync(join(root, 'large'), 1000, 1000)
  const handle = await open(join(root, 'large'))
  const sink = file(join(root, 'tree/self.tar')).tar()
  const writer = sink.writer()
  await Promise.all([
    writer.appendFile('by-path', join(root, 'large')),
    writer.appendFile('by-handle', handle),
    writer.append({ path: 'between' }, 'x'),
    writer.appendDir('only', join(root, 'tree')),
    writer.appendDirAll('all', join(root, 'tree'), { filter: ({ path }) => !path.endsWith('.log') }),
    writer.appendDirAll('.', join(root, 'tree/d'), { exclude: 'b' }),
  ])
  await handle.close()
  t.is((await writer.finish()).entries, 9)
  const list = await sink.list()
  t.deepEqual(
    list.map(({ path }) => path),
    ['by-path', 'by-handle', 'between', 'only/', 'all/', 'all/a', 'all/d/', 'all/d/b', 'c.log'],
  )
  t.like(list[1], { mode: list[0].mode, uid: list[0].uid, mtime: new Date(1_000_000), mtimeNs: list[0].mtimeNs })
  await sink.extract(join(root, 'out'))
  for (const name of ['by-path', 'by-handle']) sameBytes(t, fs.readFileSync(join(root, 'out', name)), noise(600_000))
})

test('a path that cannot be added leaves the writer usable', async (t) => {
  const [root, sink] = [plant(scratch(t), { a: 'a' }), memory().tar()]
  const writer = sink.writer()
  await t.throwsAsync(writer.appendFile('x', join(root, 'missing')), { code: 'ENOENT' })
  await t.throwsAsync(writer.appendDirAll('x', join(root, 'missing')), { code: 'ENOENT' })
  await t.throwsAsync(writer.appendDir('x', join(root, 'a')), { code: 'ENOTDIR' })
  await t.throwsAsync(writer.appendFile('x', 5), { code: 'ERR_INVALID_ARG' })
  await writer.appendFile('a', join(root, 'a'))
  await writer.finish()
  t.like(await sink.list(), [{ path: 'a', size: 1 }])
})

test('a FileHandle whose file changes is reported', async (t) => {
  for (const size of [2, 9]) {
    const run = async (onChange) => {
      const [path, sink] = [join(plant(scratch(t), { a: 'abcd' }), 'a'), memory().tar()]
      const [handle, writer] = [await open(path), sink.writer()]
      t.teardown(() => handle.close())
      const appending = writer.appendFile('a', handle, { onChange })
      fs.truncateSync(path, size)
      const { warnings } = await appending
      await writer.finish()
      return [warnings.map(({ code }) => code), (await sink.list())[0].size]
    }
    await t.throwsAsync(run(), { code: 'ERR_FILE_CHANGED' })
    t.deepEqual(await run('warn'), [['ERR_FILE_CHANGED'], 4])
  }
})
