import fs from 'node:fs'
import { join } from 'node:path'
import { Writable } from 'node:stream'

import test from 'ava'
import { file, memory, stream } from 'rwchain'

import { asPlainUser, codesOf, contentsOf, plant, snapshot as stateOf, testOnLinux } from '../support/disk.mjs'
import { scratch, testWith, tool } from '../support/index.mjs'
import { changeAtRandom, randomOf, rewriteUnnoticed, umociImage } from '../support/layers.mjs'

const onLinuxWith = (...programs) => (process.platform === 'linux' ? testWith(...programs) : testOnLinux)

/** A folder, its restored copy, and `night()`, which backs up the one, restores to the other and gives the names stored. */
function backups(t, files, usual = {}) {
  const root = scratch(t)
  const self = { root, home: plant(join(root, 'home'), files), out: join(root, 'out') }
  self.at = (name) => join(self.home, name)
  self.night = async (options = usual) => {
    self.store = memory()
    const archive = self.store.tar()
    self.summary = await archive.pack(self.home, { snapshot: true, since: self.summary?.snapshot, ...options })
    t.deepEqual(codesOf(await archive.extract(self.out, { layer: true, xattrs: options.xattrs })), [])
    return archive.listSync().map(({ path }) => path)
  }
  return self
}

test('an increment has what changed, the directories above it, and whiteouts before their siblings', async (t) => {
  const { home, out, at, night } = backups(t, { 'a/b/new': '1', 'a/b/old': '2', 'a/same': '3', 'c/d/e': '4', f: '5' })
  t.is((await night()).length, 9)
  t.deepEqual(await night(), [])
  fs.writeFileSync(at('a/b/new'), 'changed')
  fs.rmSync(at('a/b/old'))
  fs.rmSync(at('c'), { recursive: true })
  t.deepEqual(await night(), ['.wh.c', 'a/', 'a/b/', 'a/b/.wh.old', 'a/b/new'])
  t.deepEqual(contentsOf(out), contentsOf(home))
  t.deepEqual(await night(), [])
})

test('the first archive is the one that a plain pack writes, and only then is there a snapshot', async (t) => {
  const home = plant(scratch(t), { 'a/b': 'b', 'a.b': Buffer.alloc(300_000, 1), empty: null })
  fs.linkSync(join(home, 'a/b'), join(home, 'z'))
  const [plain, first] = [memory(), memory()]
  t.false('snapshot' in (await plain.tar().pack(home, { prefix: 'p/q' })))
  const { snapshot } = first.tar().packSync(home, { prefix: 'p/q', snapshot: true })
  t.true(Buffer.isBuffer(snapshot))
  t.deepEqual(first.readSync(), plain.readSync())
  t.is(
    memory()
      .tar()
      .packSync(home, { prefix: 'p/q', since: new Uint8Array(snapshot) }).entries,
    0,
  )
})

testOnLinux('a change that keeps the size and the time is stored, however soon it comes', async (t) => {
  const { home, out, at, night } = backups(t)
  for (let round = 10; round < 30; round++) {
    fs.writeFileSync(at('a'), 'xx')
    fs.utimesSync(at('a'), 5, 5)
    const { snapshot } = memory().tar().packSync(home, { snapshot: true })
    fs.writeFileSync(at('a'), String(round))
    fs.utimesSync(at('a'), 5, 5)
    t.is(memory().tar().packSync(home, { since: snapshot }).entries, 1)
  }
  await night()
  rewriteUnnoticed(at('a'), 'yy')
  t.deepEqual(await night(), ['a'])
  fs.chmodSync(at('a'), 0o700)
  t.deepEqual(await night(), ['a'])
  t.deepEqual(
    await memory(await packed(home))
      .tar()
      .compare(out),
    [],
  )
})

async function packed(home, options) {
  const store = memory()
  await store.tar().pack(home, options)
  return store.readSync()
}

testOnLinux('every name of a linked file is stored with the one that changed', async (t) => {
  const self = backups(t, { 'a/first': 'shared', 'm/other': 'other' })
  fs.linkSync(self.at('a/first'), self.at('m/second'))
  await self.night()
  fs.renameSync(self.at('m'), self.at('z'))
  t.deepEqual(await self.night(), ['.wh.m', 'a/', 'a/first', 'z/', 'z/other', 'z/second'])
  t.is(fs.statSync(join(self.out, 'a/first')).ino, fs.statSync(join(self.out, 'z/second')).ino)
  t.deepEqual(await self.night(), [])
})

testOnLinux('a name can change its type, also where its directory has no entry', async (t) => {
  const shapes = [{ x: 'file' }, { 'x/y.js': 'inside' }, { x: { link: 'kept' } }, { 'x/y.js/z.js': 'deeper' }]
  for (const options of [{}, { include: ['**/*.js', 'kept'] }]) {
    for (const [before, after] of shapes.flatMap((one) => shapes.map((other) => [one, other]))) {
      const { root, home, out, at, night } = backups(t, { ...before, 'kept/k.js': 'k' })
      await night({})
      fs.rmSync(at('x'), { recursive: true })
      plant(home, after)
      await night(options)
      await memory(await packed(home, options))
        .tar()
        .extract(join(root, 'full'))
      t.deepEqual(contentsOf(out), contentsOf(join(root, 'full')))
    }
  }
})

test('whiteouts use the stored names, and leave the directories that a prefix or map implies', async (t) => {
  const map = ({ path }) => ({ path: path.replace('usr/app/tool', 'usr/bin/tool') })
  const { out, at, night } = backups(t, { tool: 'tool', data: 'data' }, { prefix: 'usr/app', map })
  plant(out, { 'usr/bin/sh': 'of another layer' })
  await night()
  fs.rmSync(at('tool'))
  t.true((await night()).includes('usr/bin/.wh.tool'))
  t.deepEqual(await night({ prefix: 'opt' }), ['usr/.wh.app', 'opt/', 'opt/data'])
  t.deepEqual(contentsOf(out), { 'opt/data': 'data', 'usr/bin/sh': 'of another layer' })
})

test('what the options now leave out is deleted, and what map now changes is stored', async (t) => {
  const { home, night } = backups(t, { a: 'a', b: 'b' })
  await night()
  t.deepEqual(await night({ exclude: 'a' }), ['.wh.a'])
  t.deepEqual(await night({ filter: () => true }), ['a'])
  t.deepEqual(await night({ map: ({ path }) => (path === 'b' ? { pax: { 'MY.tag': '1' } } : {}) }), ['b'])
  const asked = []
  await memory()
    .tar()
    .pack(home, { snapshot: true, total: true, filter: ({ path }) => asked.push(path) })
  t.deepEqual(asked, ['a', 'b'])
})

onLinuxWith('setfattr')('extended attributes that are added or removed reach the copy', async (t) => {
  const { out, at, night } = backups(t, { 'd/f': 'f' }, { xattrs: true })
  const shown = () => tool('getfattr', ['-d', 'd', 'd/f'], { cwd: out, encoding: 'utf8' }).match(/user\.\w+/g)
  await night()
  tool('setfattr', ['-n', 'user.one', '-v', '1', at('d'), at('d/f')])
  await night()
  t.deepEqual(shown(), ['user.one', 'user.one'])
  tool('setfattr', ['-x', 'user.one', at('d'), at('d/f')])
  await night()
  t.is(shown(), null)
})

testOnLinux('what cannot be read keeps its earlier version, and is stored once it can be', (t) => {
  const nights = asPlainUser(
    scratch(t),
    `
    for (const name of ['closed', 'blind']) fs.mkdirSync('home/' + name, { recursive: true })
    const names = ['file', 'closed/f', 'blind/f']
    let snapshot
    const night = async () => {
      const archive = memory().tar()
      const map = ({ path }) => ({ path: 'x-' + path })
      const result = await archive.pack('home', { snapshot: true, since: snapshot, onUnreadable: 'warn', map })
      snapshot = result.snapshot
      await archive.extract('out', { layer: true })
      fs.chmodSync('out/x-blind', 0o755)
      const read = (name) => (fs.existsSync('out/x-' + name) ? fs.readFileSync('out/x-' + name, 'utf8') : '-')
      return [names.map(read).join(' '), ...result.warnings.map(({ code, path }) => code + ' ' + path)]
    }
    const allow = (modes) => ['file', 'closed', 'blind'].forEach((name, index) => fs.chmodSync('home/' + name, modes[index]))
    for (const name of names) fs.writeFileSync('home/' + name, 'old')
    const nights = [await night()]
    for (const name of names) fs.writeFileSync('home/' + name, 'new')
    allow([0, 0, 0o400])
    nights.push(await night(), await night())
    allow([0o644, 0o755, 0o755])
    fs.rmSync('home/closed/f')
    return [...nights, await night()]`,
  )
  const locked = ['old old old', 'EACCES blind', 'EACCES closed', 'EACCES file']
  t.deepEqual(nights, [['old old old'], locked, locked, ['new - new']])
})

test('a file that vanishes during the pack is deleted the next night', async (t) => {
  const self = backups(t, { a: 'a', b: 'b' })
  await self.night()
  fs.writeFileSync(self.at('a'), 'changed')
  const filter = () => (fs.rmSync(self.at('a'), { force: true }), true)
  t.deepEqual(await self.night({ filter, onChange: 'warn' }), [])
  t.deepEqual(codesOf(self.summary), ['ERR_FILE_CHANGED a'])
  t.deepEqual(await self.night(), ['.wh.a'])
})

testOnLinux('nothing is deleted because a followed symlink or an ignore file cannot be read', (t) => {
  const stored = asPlainUser(
    scratch(t),
    `for (const name of ['home/d', 'private/target']) fs.mkdirSync(name, { recursive: true })
    const files = { 'private/target/a.txt': '', 'home/ignore': '*.log', 'home/d/ignore': '!a.log', 'home/d/a.log': '' }
    for (const [name, text] of Object.entries(files)) fs.writeFileSync(name, text)
    fs.symlinkSync('../private/target', 'home/link')
    const options = { follow: true, include: '**/a.*', ignoreFiles: ['ignore'], onUnreadable: 'warn' }
    const first = await memory().tar().pack('home', { ...options, snapshot: true })
    for (const name of ['private', 'home/d/ignore']) fs.chmodSync(name, 0)
    const second = await memory().tar().pack('home', { ...options, since: first.snapshot })
    fs.chmodSync('private', 0o755)
    return [first.entries, second.entries, second.warnings.map(({ path }) => path)]`,
  )
  t.deepEqual(stored, [2, 0, ['d/ignore', 'link']])
})

test('a file that was another when it was read is stored again, although it is back as it was', async (t) => {
  for (const usesFilter of [true, false]) {
    const { root, home, at } = backups(t, { 'a/f': 'own', 0: Buffer.alloc(20e6) })
    plant(root, { 'other/f': 'bad' })
    const swap = () =>
      [
        [at('a'), join(root, 'x')],
        [join(root, 'other'), at('a')],
        [join(root, 'x'), join(root, 'other')],
      ].forEach((names) => fs.renameSync(...names))
    for (let count = 0; count < 2000; count++) fs.writeFileSync(at(`1-${count}`), '')
    // The first bytes come after the walk, and the job cannot get far until they are taken.
    const chunks = []
    const output = new Writable({ write: (chunk, _, done) => (chunks.push(chunk) === 1 && swap(), done()) })
    const { snapshot } = await stream(output)
      .tar()
      .pack(home, { snapshot: true, filter: usesFilter ? () => true : undefined })
    t.is(await memory(Buffer.concat(chunks)).tar().openSync().get('a/f').text(), 'bad')
    swap()
    const next = memory().tar()
    await next.pack(home, { since: snapshot })
    t.is(await next.openSync().get('a/f').text(), 'own')
  }
})

testOnLinux("a directory that is replaced after the walk is a change, which onChange: 'warn' tolerates", async (t) => {
  const self = backups(t, { 'd/f': 'f', 'e/f': 'f' })
  const replace = () => (fs.rmSync(self.at('d'), { recursive: true }), fs.writeFileSync(self.at('d'), 'file'))
  await self.night({ filter: ({ path }) => (path === 'e/f' && replace(), true), onChange: 'warn' })
  t.deepEqual(codesOf(self.summary), ['ERR_FILE_CHANGED d', 'ERR_FILE_CHANGED d/f'])
  await self.night()
  t.deepEqual(contentsOf(self.out), contentsOf(self.home))
})

test('a real name that begins with .wh. is refused, unless it is left out or renamed', async (t) => {
  for (const name of ['.wh.a', 'd/.wh..wh..opq', '.wh.d/f']) {
    const root = scratch(t)
    const [home, archive] = [
      plant(join(root, 'home'), { a: 'a', [name]: '', 'x.wh.y': '' }),
      file(join(root, 'a.tar')).tar(),
    ]
    const expected = { code: 'ERR_UNSUPPORTED', message: /exclude it, or rename it/ }
    await t.throwsAsync(archive.pack(home, { snapshot: true }), expected)
    t.deepEqual(fs.readdirSync(root), ['home'])
    await t.notThrowsAsync(archive.pack(home, { snapshot: true, exclude: '**/.wh.*' }))
    await t.notThrowsAsync(
      archive.pack(home, { snapshot: true, map: ({ path }) => ({ path: path.replaceAll('.wh.', '_') }) }),
    )
    await archive.pack(home)
    await archive.extract(join(root, 'out'))
    t.deepEqual(contentsOf(join(root, 'out')), contentsOf(home))
  }
})

test('names that map makes clash are refused', async (t) => {
  const home = plant(scratch(t), { a: 'a', b: 'b' })
  for (const names of [{ b: 'a' }, { b: 'a/b' }, { a: 'b/a' }, { a: '../a' }]) {
    const map = ({ path }) => ({ path: names[path] ?? path })
    await t.throwsAsync(memory().tar().pack(home, { snapshot: true, map }), { code: 'ERR_INVALID_ARG' })
  }
})

test('a damaged snapshot is ERR_CORRUPT, and the old archive stays', async (t) => {
  const root = scratch(t)
  const [home, archive] = [plant(join(root, 'home'), { 'd/a': 'a', b: 'b' }), file(join(root, 'a.tar')).tar()]
  const { snapshot } = await archive.pack(home, { snapshot: true })
  const flipped = [...snapshot.keys()].map((at) => snapshot.map((byte, index) => (index === at ? byte ^ 1 : byte)))
  const cut = [...snapshot.keys()].map((length) => snapshot.subarray(0, length))
  for (const since of [...flipped, ...cut, Buffer.concat([snapshot, snapshot])]) {
    await t.throwsAsync(archive.pack(home, { since }), { code: 'ERR_CORRUPT' })
  }
  for (const since of [new Date(), 'monday.snapshot', 0, { snapshot }]) {
    await t.throwsAsync(archive.pack(home, { since }), { code: 'ERR_INVALID_ARG', message: /`snapshot` of an earlier/ })
  }
  t.is(archive.listSync().length, 3)
})

const SEEDS = Number(process.env.RWCHAIN_SEEDS ?? 12)

for (let seed = 1; seed <= SEEDS; seed++) {
  onLinuxWith('diff', 'umoci')(`each night's restore equals the tree, by us and by umoci: seed ${seed}`, async (t) => {
    const self = backups(t, {}, { preciseTimes: true })
    const [random, image] = [randomOf(seed), umociImage(self.root)]
    for (let night = 0; night < 7; night++) {
      changeAtRandom(self.home, random, night === 0 ? 60 : 12)
      await self.night()
      tool('diff', ['-r', '--no-dereference', self.home, self.out])
      t.deepEqual(stateOf(self.out), stateOf(self.home), `night ${night}`)
      image.add(self.store.readSync())
    }
    t.deepEqual(stateOf(image.unpack()), stateOf(self.home))
  })

  testOnLinux(`with a prefix, globs and map, each night's restore equals a full one: seed ${seed}`, async (t) => {
    const map = ({ path }) => ({ path: path.replaceAll('é', 'e'), uid: 0 })
    const { root, home, out, night } = backups(t)
    const random = randomOf(-seed)
    for (let count = 0; count < 6; count++) {
      changeAtRandom(home, random, count === 0 ? 60 : 12)
      const options = { prefix: 'top', map, exclude: random.pick([[], '**/b', 'a/*']), hardLinks: random.below(4) > 0 }
      await night(options)
      await memory(await packed(home, options))
        .tar()
        .extract(join(root, `full-${count}`))
      t.deepEqual(stateOf(out), stateOf(join(root, `full-${count}`)), `night ${count}`)
    }
  })
}
