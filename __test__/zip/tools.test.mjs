// Both directions against Info-ZIP, 7-Zip, libarchive, Python, Java and yauzl.
import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { promisify } from 'node:util'

import { file, memory } from 'rwchain'
import yauzl from 'yauzl'

import { chunksOf, noise, prose, scratch, sha256 } from '../support/index.mjs'
import { plant, snapshot } from '../support/trees.mjs'
import { brief, read, readByJava, readByPython, sh, testWithZips, zipOf } from '../support/zip.mjs'

/** Each way in which a body is written: in a run, whole on a task, and streamed; compressed and stored. */
const FILES = {
  empty: '',
  'dir/é 世界.txt': prose(3000),
  'dir/noise': noise(3000),
  medium: prose(1_500_000),
  'medium noise': noise(300_000),
  large: prose(4_300_000),
  'large noise': noise(4_300_000),
}
const DIGESTS = Object.fromEntries(Object.entries(FILES).map(([path, data]) => [path, sha256(Buffer.from(data))]))

function folderWithTree(t) {
  const root = scratch(t)
  plant(join(root, 'in'), { ...FILES, 'dir/none': null, 'dir/link': { link: '../medium' } })
  sh('chmod 750 medium dir/none; chmod 444 empty; find . -exec touch -h -d @1600000001 {} +', join(root, 'in'))
  return root
}

/** Without the times of links, which not every tool sets. */
const shapeOf = (folder) => ({ ...snapshot(folder), 'dir/link': fs.readlinkSync(join(folder, 'dir/link')) })

async function readByYauzl(path) {
  const [zip, found] = [await promisify(yauzl.open)(path, { autoClose: false }), []]
  await new Promise((resolve, reject) =>
    zip
      .on('entry', (entry) => found.push(entry))
      .on('end', resolve)
      .on('error', reject),
  )
  const digestOf = async (entry) => [
    entry.fileName,
    sha256(await buffer(await promisify(zip.openReadStream).call(zip, entry))),
  ]
  return Object.fromEntries(await Promise.all(found.map(digestOf)).finally(() => zip.close()))
}

for (const [options, extractors] of [
  [{}, ['unzip -q ../a.zip', '7zz x -snld ../a.zip', 'bsdtar -xpf ../a.zip']],
  [{ method: 'store' }, ['unzip -q ../a.zip', 'bsdtar -xpf ../a.zip']],
  [{ method: 'zstd' }, ['bsdtar -xpf ../a.zip']],
]) {
  testWithZips(`other tools restore a folder that we pack with ${JSON.stringify(options)}`, async (t) => {
    const root = folderWithTree(t)
    await file(join(root, 'a.zip')).zip(options).pack(join(root, 'in'))
    for (const command of extractors) {
      sh(`rm -rf out; mkdir out; cd out; ${command}`, root)
      t.deepEqual(shapeOf(join(root, 'out')), shapeOf(join(root, 'in')), command)
    }
  })
}

for (const method of ['deflate', 'store']) {
  for (const [way, add] of Object.entries({
    files: (writer, path, root) => writer.appendFile(path, join(root, 'in', path)),
    bytes: (writer, path) => writer.append({ path }, FILES[path]),
    'streams of unknown size': (writer, path) =>
      writer.append({ path }, Readable.from(chunksOf(Buffer.from(FILES[path]), 99_999))),
  })) {
    testWithZips(`every reader takes ${way} that we write with ${method}`, async (t) => {
      const root = folderWithTree(t)
      const [path, writer] = [join(root, 'a.zip'), file(join(root, 'a.zip')).zip({ method }).writer()]
      for (const name of Object.keys(FILES)) await add(writer, name, root)
      await writer.finish()
      const byPython = readByPython(path)
      t.deepEqual(Object.fromEntries(byPython.map((entry) => [entry.path, entry.sha256])), DIGESTS)
      const methodOf = (name) => (method === 'store' || /empty|noise/.test(name) ? 0 : 8)
      t.deepEqual(
        byPython.map((entry) => entry.method),
        Object.keys(FILES).map(methodOf),
      )
      t.true(byPython.every(({ version }) => version <= 20))
      t.deepEqual(readByJava(path), DIGESTS)
      t.deepEqual(await readByYauzl(path), DIGESTS)
      sh('unzip -tq a.zip; 7zz t a.zip; mkdir out; cat a.zip | bsdtar -xf - -C out; cmp in/large out/large', root)
    })
  }
}

for (const [command, method, options] of [
  ['zip -qry ../a.zip .', 'deflate'],
  ['zip -qry -fz ../a.zip .', 'deflate'],
  ['zip -qry -Z bzip2 ../a.zip .', 'bzip2'],
  ['zip -qry -P sésame ../a.zip .', 'deflate', { password: 'sésame' }],
  ['bsdtar --format=zip -cf - * > ../a.zip', 'deflate'],
  ['bsdtar --format=zip --options zip:zip64 -cf ../a.zip *', 'deflate'],
  ['7zz a -snl -mx=1 -mm=Deflate64 ../a.zip .', 'deflate64'],
  ['7zz a -snl -mx=1 -mm=LZMA ../a.zip .', 'lzma'],
  ['7zz a -snl -mx=1 -mm=LZMA:eos=off ../a.zip .', 'lzma'],
  ['7zz a -snl -mx=1 -mm=xz ../a.zip .', 'xz'],
  ...['ZipCrypto', 'AES128', 'AES192', 'AES256'].map((cipher) => [
    `7zz a -snl -mx=1 -mem=${cipher} -psecret ../a.zip .`,
    'deflate',
    { password: 'secret' },
  ]),
]) {
  testWithZips(`we restore a folder from \`${command}\``, async (t) => {
    const root = folderWithTree(t)
    sh(command, join(root, 'in'))
    const sink = file(join(root, 'a.zip')).zip(options)
    t.like(
      (await sink.list()).find(({ path }) => path === 'large'),
      { method, encrypted: options !== undefined },
    )
    await sink.extract(join(root, 'out'))
    t.deepEqual(shapeOf(join(root, 'out')), shapeOf(join(root, 'in')))
  })
}

testWithZips("we read Python's methods, and frames of the zstd command", async (t) => {
  const root = folderWithTree(t)
  const script = `import zipfile
with zipfile.ZipFile('../a.zip', 'w') as z:
  for method in 0, 8, 12, 14:
    for name in 'empty', 'medium': z.write(name, f'{method}/{name}', method)`
  sh(`python3 -c "${script}"; zstd -q medium`, join(root, 'in'))
  const expected = [0, 8, 12, 14].flatMap((method) => [
    [`${method}/empty`, ''],
    [`${method}/medium`, brief(FILES.medium)],
  ])
  t.deepEqual(await read(file(join(root, 'a.zip')).zip()), Object.fromEntries(expected))
  const stored = fs.readFileSync(join(root, 'in/medium.zst'))
  const bytes = zipOf([93, 20].map((method) => ({ name: String(method), data: FILES.medium, method, stored })))
  t.deepEqual(await read(memory(bytes).zip()), { 93: brief(FILES.medium), 20: brief(FILES.medium) })
})

testWithZips('every method notices a changed byte, and a size that is too small', async (t) => {
  const root = plant(scratch(t), { f: prose(50_000) })
  for (const method of ['Deflate64', 'BZip2', 'LZMA', 'xz']) {
    sh(`7zz a -mm=${method} ${method}.zip f`, root)
    const bytes = fs.readFileSync(join(root, `${method}.zip`))
    const [changed, shortened] = [Buffer.from(bytes), Buffer.from(bytes)]
    changed[2000] ^= 1
    for (const at of [22, bytes.indexOf('PK\x01\x02') + 24]) shortened.writeUInt32LE(49_000, at)
    for (const damaged of [changed, shortened])
      t.regex((await read(memory(damaged).zip())).f, /^ERR_(CORRUPT|CHECKSUM)$/, method)
  }
})

testWithZips('a split archive of Info-ZIP is named as one', async (t) => {
  const root = plant(scratch(t), { f: noise(200_000) })
  sh('zip -q -s 64k a.zip f', root)
  for (const part of ['a.zip', 'a.z01']) {
    await t.throwsAsync(file(join(root, part)).zip().list(), { code: 'ERR_UNSUPPORTED', message: /split/ })
  }
})

for (const method of ['deflate', 'store']) {
  testWithZips(`7-Zip and libarchive open our password with ${method}`, async (t) => {
    const root = folderWithTree(t)
    fs.rmSync(join(root, 'in/dir/link'))
    await file(join(root, 'a.zip')).zip({ method, password: 'open sesame' }).pack(join(root, 'in'))
    t.regex(sh('7zz l -slt a.zip', root), /Method = AES-256/)
    sh(`7zz x -p'open sesame' -oone a.zip; mkdir two; bsdtar --passphrase 'open sesame' -xf a.zip -C two`, root)
    t.is(sh('diff -r in one; diff -r in two', root), '')
  })
}

testWithZips('70,000 entries, in both directions', async (t) => {
  const root = scratch(t)
  const writer = file(join(root, 'ours.zip')).zip().writer()
  for (let number = 0; number < 70_000; number++) await writer.append({ path: `f${number}` }, 'x')
  await writer.finish()
  const script = `import zipfile
ours = zipfile.ZipFile('ours.zip')
with zipfile.ZipFile('theirs.zip', 'w') as theirs:
  for name in ours.namelist(): theirs.writestr(name, ours.read(name))`
  t.is(sh(`python3 -c "${script}"; unzip -Z1 ours.zip | wc -l`, root).trim(), '70000')
  t.like(await file(join(root, 'theirs.zip')).zip().verify(), { entries: 70_000 })
})

testWithZips('an entry over 4 GiB, from a stream of unknown length, has Zip64 and its neighbours do not', async (t) => {
  const [root, zeros] = [scratch(t), Buffer.alloc(1 << 20)]
  const writer = file(join(root, 'a.zip')).zip({ level: 1 }).writer()
  await writer.append({ path: 'huge' }, Readable.from(Array(4097).fill(zeros)))
  await writer.append({ path: 'small' }, 'after')
  await writer.finish()
  const lister = `import zipfile; print([(i.file_size, i.extract_version) for i in zipfile.ZipFile('a.zip').infolist()])`
  t.is(sh(`python3 -c "${lister}"`, root).trim(), `[(${4097 * 2 ** 20}, 45), (5, 10)]`)
  t.is(readByJava(join(root, 'a.zip')).small, sha256('after'))
  t.like(await file(join(root, 'a.zip')).zip().verify(), { entries: 2 })
})

testWithZips('an EPUB starts with its type, in the clear', async (t) => {
  const root = plant(scratch(t), { 'book/META-INF/container.xml': prose(999) })
  const writer = file(join(root, 'a.epub')).zip().writer()
  await writer.append({ path: 'mimetype', method: 'store' }, 'application/epub+zip')
  await writer.appendDirAll('', join(root, 'book'))
  await writer.finish()
  t.is(fs.readFileSync(join(root, 'a.epub')).toString('latin1', 26, 58), '\x08\0\0\0mimetypeapplication/epub+zip')
  t.like(readByPython(join(root, 'a.epub'))[0], { path: 'mimetype', method: 0, extra: '', flags: 0 })
})

testWithZips('Python reads our comments, and our names in another encoding', async (t) => {
  const root = scratch(t)
  const writer = file(join(root, 'a.zip')).zip({ nameEncoding: 'shift_jis', comment: 'all' }).writer()
  await writer.append({ path: '表', comment: 'one' })
  await writer.append({ path: 'no 한 there' })
  await writer.finish()
  t.like(readByPython(join(root, 'a.zip'), 'shift_jis'), [
    { path: '表', comment: 'one', flags: 0 },
    { path: 'no 한 there', flags: 0x800 },
  ])
  t.regex(sh('unzip -z a.zip', root), /\nall\n/)
  t.is(file(join(root, 'a.zip')).zip().listSync()[0].path, '表')
})

testWithZips('tools open what we add to their archive, also behind a program', async (t) => {
  const root = plant(scratch(t), { old: prose(999) })
  sh(
    'echo note | zip -qz plain.zip old; cat old plain.zip > sfx.zip; cp sfx.zip adjusted.zip; zip -qA adjusted.zip',
    root,
  )
  for (const name of ['plain.zip', 'sfx.zip', 'adjusted.zip']) {
    const writer = file(join(root, name), { append: true }).zip().writer()
    await writer.append({ path: 'new' }, 'added')
    t.like(await writer.finish(), { entries: 1 })
    t.like(readByPython(join(root, name)), [
      { path: 'old', sha256: sha256(prose(999)) },
      { path: 'new', sha256: sha256('added') },
    ])
    t.is(file(join(root, name)).zip().openSync().comment, 'note')
  }
})
