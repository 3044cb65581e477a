import fs from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import fc from 'fast-check'
import { memory, stream } from 'rwchain'

import {
  codesOf,
  contentsOf,
  directory,
  hardlink,
  isRoot,
  modeOf,
  plant,
  regular,
  secondsOf,
  sinkOf,
  symlink,
  tarOf,
} from '../support/disk.mjs'
import { chunksOf, noise, sameBytes, scratch, testOnUnix } from '../support/index.mjs'

process.umask(0o022)

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index))

test('creates the folder, and sums up', async (t) => {
  const out = join(scratch(t), 'new/out')
  const bytes = tarOf(directory('d/'), regular('d/a'), regular('e/f/empty', ''))
  const reports = []
  const summary = await memory(bytes)
    .tar()
    .extract(out, { onProgress: (report) => reports.push(report) })
  t.deepEqual(summary, { entries: 3, bytes: bytes.length, storedBytes: bytes.length, warnings: [] })
  t.like(reports.at(-1), { entries: 3, bytes: bytes.length, path: 'e/f/empty' })
  t.deepEqual(contentsOf(out), { 'd/a': 'd/a', 'e/f/empty': '' })
  t.deepEqual([secondsOf(out, 'd'), secondsOf(out, 'd/a')], [1_600_000_000, 1_600_000_000])
})

test('files of every size survive any chunking, with or without a callback', async (t) => {
  const sizes = [0, 1, 511, 512, 513, 262_143, 262_144, 262_145, 1_500_000, 7]
  const bytes = tarOf(sizes.map((size) => regular(`f${size}`, noise(size))))
  for (const [chunk, filter] of [[4099], [1 << 20], [70_001, () => true]]) {
    const out = scratch(t)
    await stream(chunksOf(bytes, chunk)).tar().extract(out, { filter })
    for (const size of sizes) sameBytes(t, fs.readFileSync(join(out, `f${size}`)), noise(size))
  }
})

test('the last duplicate wins, and a hard link keeps the version before it', async (t) => {
  const out = scratch(t)
  const round = (text) => many(400, (index) => regular(`d${index % 3}/f${index}`, text))
  await sinkOf(round('first'), hardlink('link', 'd0/f399'), round('second'), round('last')).extract(out)
  t.deepEqual(contentsOf(out), {
    link: 'first',
    ...Object.fromEntries(round('last').map(({ path, data }) => [path, data])),
  })
})

testOnUnix('one file under two paths is written in order', async (t) => {
  const out = scratch(t)
  const round = (folder) => many(300, (index) => regular(`${folder}/f${index}`, folder))
  await sinkOf(directory('real'), symlink('alias', 'real'), round('real'), round('alias').toReversed()).extract(out)
  t.deepEqual(new Set(Object.values(contentsOf(join(out, 'real')))), new Set(['alias']))
})

test('names that differ in case or form end as writing them in order would', async (t) => {
  const [out, expected] = [scratch(t), scratch(t)]
  const entries = ['caf\u00e9', 'CAFE\u0301', 'Caf\u00e9'].flatMap((stem) =>
    many(150, (index) => regular(stem + index)),
  )
  for (const { path, data } of entries) {
    fs.rmSync(join(expected, path), { force: true })
    fs.writeFileSync(join(expected, path), data)
  }
  await sinkOf(entries).extract(out)
  t.deepEqual(Object.values(contentsOf(out)).toSorted(), Object.values(contentsOf(expected)).toSorted())
})

testOnUnix('any archive gives what its entries give one at a time', async (t) => {
  const root = scratch(t)
  const path = fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 2 }).map((names) => names.join('/'))
  const entry = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(path, fc.nat()).map(([name, number]) => regular(name, String(number))) },
    path.map((name) => directory(name)),
    fc.tuple(path, fc.oneof(path, fc.constantFrom('.', '..'))).map(([name, target]) => symlink(name, target)),
    fc.tuple(path, path).map(([name, target]) => hardlink(name, target)),
  )
  let run = 0
  const agrees = (entries) => {
    const [together, singly] = [plant(join(root, `${run++}`)), plant(join(root, `${run++}`))]
    const succeeds = (out, ...some) => {
      try {
        return Boolean(sinkOf(...some).extractSync(out))
      } catch {
        return false
      }
    }
    const possible = entries.filter((each) => succeeds(singly, each))
    const replayed = plant(join(root, `${run++}`))
    const inOrder = possible.every((each) => succeeds(replayed, each))
    t.is(succeeds(together, possible), inOrder)
    if (inOrder) t.deepEqual(contentsOf(together), contentsOf(replayed))
  }
  fc.assert(fc.property(fc.array(entry, { minLength: 4, maxLength: 14 }), agrees), { numRuns: 80, seed: 7 })
})

test('a file replaces an empty directory, and never one with files in it', async (t) => {
  const out = scratch(t)
  await sinkOf(directory('a'), regular('a'), regular('b'), directory('b')).extract(out)
  await t.throwsAsync(sinkOf(regular('c/kept'), regular('c')).extract(out), { code: 'ENOTEMPTY', message: /c'/ })
  t.deepEqual(contentsOf(out), { a: 'a', b: null, 'c/kept': 'c/kept' })
})

test('a hard link to itself, or made twice, changes nothing', async (t) => {
  const out = scratch(t)
  await sinkOf(regular('a'), hardlink('a', 'a'), hardlink('b', 'a'), hardlink('b', 'a')).extract(out)
  t.deepEqual(contentsOf(out), { a: 'a', b: 'a' })
  t.is(fs.statSync(join(out, 'a')).nlink, 2)
})

test('a hard link with no target fails, unless the caller left that out', async (t) => {
  await t.throwsAsync(sinkOf(hardlink('b', 'a')).extract(scratch(t)), { code: 'ENOENT', message: /target 'a'/ })
  const out = scratch(t)
  t.deepEqual(codesOf(await sinkOf(regular('a'), hardlink('b', 'a')).extract(out, { exclude: ['a'] })), [])
  t.deepEqual(contentsOf(out), { b: 'a' })
})

test('overwrite', async (t) => {
  const sink = sinkOf(
    regular('older', 'new', { mtime: 100 }),
    regular('same', 'new', { mtime: 200 }),
    regular('newer', 'new', { mtime: 300 }),
    regular('absent', 'new'),
  )
  for (const [overwrite, kept] of [
    [true, []],
    [false, ['newer', 'older', 'same']],
    ['newer', ['older', 'same']],
  ]) {
    const out = plant(scratch(t), { older: 'old', same: 'old', newer: 'old' })
    for (const name of fs.readdirSync(out)) fs.utimesSync(join(out, name), 200, 200)
    const summary = await sink.extract(out, { overwrite })
    t.deepEqual(
      codesOf(summary),
      kept.map((name) => `EEXIST ${name}`),
    )
    t.is(summary.entries, 4 - kept.length)
    t.deepEqual(contentsOf(out), {
      older: 'new',
      same: 'new',
      newer: 'new',
      absent: 'new',
      ...Object.fromEntries(kept.map((name) => [name, 'old'])),
    })
  }
})

testOnUnix('overwrite: false keeps the mode of an old directory, but not of one just made', async (t) => {
  const out = plant(scratch(t), { old: null })
  const closed = { mode: 0o700 }
  await sinkOf(directory('old', closed), regular('new/a'), directory('new', closed)).extract(out, { overwrite: false })
  t.deepEqual([modeOf(out, 'old'), modeOf(out, 'new')], ['755', '700'])
})

testOnUnix('modes', async (t) => {
  const sink = sinkOf(directory('d', { mode: 0o3777 }), regular('f', '', { mode: 0o6777 }), {
    path: 'p',
    type: 'fifo',
    mode: 0o666,
  })
  for (const [options, expected] of [
    [{}, ['1755', '755', '644']],
    [{ mask: 0o077 }, ['1700', '700', '600']],
    [{ mask: 0 }, ['1777', '777', '666']],
    [{ preservePermissions: true }, ['3777', '6777', '666']],
    [{ preservePermissions: true, mask: 0o4002 }, ['3775', '2775', '664']],
    [{ preserveOwner: true }, ['1755', '755', '644']],
  ]) {
    const out = scratch(t)
    if (process.getgid) fs.chownSync(out, process.getuid(), process.getgid())
    await sink.extract(out, options)
    t.deepEqual(
      ['d', 'f', 'p'].map((name) => modeOf(out, name)),
      expected,
      JSON.stringify(options),
    )
  }
})

testOnUnix('owners and devices are off unless asked for', async (t) => {
  const out = scratch(t)
  const sink = sinkOf(regular('f', '', { uid: 1234 }), { path: 'null', type: 'characterDevice', device: [1, 3] })
  t.deepEqual(codesOf(await sink.extract(out)), ['ERR_UNSUPPORTED null'])
  t.is(fs.statSync(join(out, 'f')).uid, process.getuid())
  const asked = codesOf(await sink.extract(out, { preserveOwner: true, devices: true }))
  t.is(fs.statSync(join(out, 'f')).uid, isRoot ? 1234 : process.getuid())
  t.true(asked.includes('EPERM null') || fs.statSync(join(out, 'null')).isCharacterDevice())
})

test('each of many skipped entries is reported', async (t) => {
  const entries = many(600, (index) => symlink(`link${index}`, 'target'))
  const expected = entries.map(({ path }) => `ERR_UNSUPPORTED ${path}`).toSorted()
  t.deepEqual(codesOf(await sinkOf(entries).extract(scratch(t), { symlinks: 'skip' })), expected)
  t.deepEqual(codesOf(sinkOf(entries).extractSync(scratch(t), { symlinks: 'skip' })), expected)
})

test('preserveMtime: false', async (t) => {
  const out = scratch(t)
  await sinkOf(directory('d'), regular('d/f')).extract(out, { preserveMtime: false })
  t.true(Math.min(secondsOf(out, 'd'), secondsOf(out, 'd/f')) > 1_700_000_000)
})

testOnUnix('./ and a stripped entry leave the destination itself alone', async (t) => {
  const out = scratch(t)
  const stranger = { mode: 0o777, uid: 1234, mtime: 1 }
  const options = { preservePermissions: true, preserveOwner: true }
  await sinkOf(directory('./', stranger), directory('/', stranger)).extract(out, options)
  const summary = await sinkOf(
    directory('top/', stranger),
    regular('lone'),
    regular('top/a'),
    hardlink('top/b', 'top/a'),
  ).extract(out, { ...options, strip: 1 })
  t.deepEqual([modeOf(out), fs.statSync(out).uid, secondsOf(out) > 1], ['700', process.getuid(), true])
  t.deepEqual(contentsOf(out), { a: 'top/a', b: 'top/a' })
  t.true(summary.warnings.some(({ path }) => path === 'lone'))
})

test('include and exclude match the stored name', async (t) => {
  const sink = sinkOf(['./a.js', './a.md', './lib/b.js', './lib/test/c.js'].map((path) => regular(path)))
  for (const [options, expected] of [
    [{ include: ['*.js'] }, ['a.js']],
    [{ include: '**/*.js', exclude: '**/test' }, ['a.js', 'lib/b.js']],
    [{ include: ['./lib/'], strip: 2 }, ['b.js', 'test/c.js']],
    [{ exclude: ['*.{js,md}', 'lib/test/**'] }, ['lib/b.js']],
    [{ include: [] }, []],
  ]) {
    const out = scratch(t)
    t.deepEqual((await sink.extract(out, options)).warnings, [])
    t.deepEqual(Object.keys(contentsOf(out)), expected)
  }
})

for (const call of ['extract', 'extractSync']) {
  test(`${call}: filter and map see each entry once, in order`, async (t) => {
    const [out, seen] = [scratch(t), []]
    const entries = [...many(700, (index) => regular(`f${index}`)), hardlink('link', 'f1')]
    await sinkOf(entries)[call](out, {
      filter: ({ path }) => seen.push(path) && ['f1', 'f699', 'link'].includes(path),
      map: (entry) => ({ ...entry, path: `moved/${entry.path}`, mtime: new Date(5000) }),
    })
    t.deepEqual(
      seen,
      entries.map(({ path }) => path),
    )
    t.deepEqual(contentsOf(out), { 'moved/f1': 'f1', 'moved/f699': 'f699', 'moved/link': 'f1' })
    t.is(secondsOf(out, 'moved/f699'), 5)
  })

  test(`${call}: what a callback throws is passed on`, async (t) => {
    const thrown = new Error('no')
    const filter = () => {
      throw thrown
    }
    await t.throwsAsync(async () => sinkOf(regular('a'))[call](scratch(t), { filter }), { is: thrown })
  })
}

test('bad options are refused before anything is made', async (t) => {
  const root = scratch(t)
  const wrong = [
    { strip: -1 },
    { overwrite: 'yes' },
    { mask: '022' },
    { symlinks: 1 },
    { include: ['['] },
    { exclude: [/a/] },
    { filter: 1 },
  ]
  for (const options of wrong) {
    await t.throwsAsync(sinkOf(regular('a')).extract(join(root, 'out'), options), { code: 'ERR_INVALID_ARG' })
  }
  t.deepEqual(fs.readdirSync(root), [])
  for (const options of [{ filter: async () => true }, { map: async () => ({}) }, { map: () => 'b' }]) {
    await t.throwsAsync(sinkOf(regular('a')).extract(root, options), { code: 'ERR_INVALID_ARG' })
  }
})

test('limits', async (t) => {
  const bytes = tarOf(regular('a/b/c', '12345'), regular('d', '12345'))
  for (const [name, enough] of Object.entries({ maxDepth: 3, maxEntries: 2, maxBytes: 10 })) {
    const extract = (limit) =>
      memory(bytes)
        .tar({ limits: { [name]: limit } })
        .extract(scratch(t))
    await t.throwsAsync(extract(enough - 1), { code: 'ERR_LIMIT', message: new RegExp(name) })
    t.is((await extract(enough)).entries, 2)
  }
})

test('a cut-off archive leaves whole files only, and an old one as it was', async (t) => {
  for (const size of [2000, 900_000]) {
    for (const before of [{}, { cut: 'old' }]) {
      const out = plant(scratch(t), before)
      const bytes = tarOf(regular('whole'), regular('cut', noise(size))).subarray(0, size)
      await t.throwsAsync(
        memory(bytes)
          .tar()
          .extract(out, size > 2000 ? {} : { filter: () => true }),
        { code: 'ERR_TRUNCATED' },
      )
      t.deepEqual(contentsOf(out), { whole: 'whole', ...before })
    }
  }
})

test('a bad checksum after the last entry fails, and with atomic leaves nothing', async (t) => {
  const root = scratch(t)
  const good = gzipSync(
    Buffer.concat([tarOf(directory('d', { mode: 0o555 }), regular('d/e/a')), Buffer.alloc(3 << 20)]),
  )
  const bad = Buffer.from(good)
  bad[bad.length - 6] ^= 1
  const extract = (bytes, path, atomic) =>
    memory(bytes)
      .gzip()
      .tar()
      .extract(join(root, path), { atomic, mask: 0, map: () => ({ mode: 0o755 }) })
  await t.throwsAsync(extract(bad, 'new/out', true), { code: 'ERR_CHECKSUM' })
  t.deepEqual(fs.readdirSync(root), [])
  await extract(good, 'new/out', true)
  t.deepEqual(contentsOf(root), { 'new/out/d/e/a': 'd/e/a' })
  await t.throwsAsync(extract(bad, 'plain', false), { code: 'ERR_CHECKSUM' })
})

testOnUnix('atomic takes an empty folder, refuses a full one, and reclaims what a killed run left', async (t) => {
  const root = plant(scratch(t), { out: null, '.out.0.rwchain-tmp/left/over': 'x' })
  const out = join(root, 'out')
  fs.chmodSync(out, 0o750)
  await sinkOf(regular('a')).extract(out, { atomic: true })
  await t.throwsAsync(sinkOf(regular('b')).extract(out, { atomic: true }), { code: 'EEXIST' })
  t.deepEqual([contentsOf(root), modeOf(out)], [{ 'out/a': 'a' }, '750'])
})

test('an abort leaves no half-written file, and with atomic no folder', async (t) => {
  for (const atomic of [false, true]) {
    const [root, controller] = [scratch(t), new AbortController()]
    async function* stalling() {
      yield tarOf(regular('small'), regular('large', noise(2 << 20))).subarray(0, 1 << 20)
      while (!Object.keys(contentsOf(root)).some((name) => name.endsWith('large'))) await new Promise(setImmediate)
      t.is(fs.existsSync(join(root, 'out')), !atomic)
      controller.abort()
    }
    const extraction = stream(stalling()).tar().extract(join(root, 'out'), { atomic, signal: controller.signal })
    await t.throwsAsync(extraction, { any: true, name: 'AbortError' })
    if (atomic) t.deepEqual(fs.readdirSync(root), [])
    else t.false(fs.existsSync(join(root, 'out/large')))
  }
})
