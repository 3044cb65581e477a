// Every archive call refuses an option that the caller has misspelt or misplaced, and warns of any other.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'

import test from 'ava'
import { file, memory } from 'rwchain'

import { scratch } from '../support/index.mjs'
import { ar, archive, member } from '../support/tar.mjs'

// Node's own listener would print every warning that these tests provoke.
process.removeAllListeners('warning')

const TAR = archive(member({ name: 'a' }, 'text'))
const DEB = ar({
  'debian-binary': '2.0\n',
  'control.tar': archive(member({ name: 'control' }, 'Package: p\n')),
  'data.tar': TAR,
})

async function withEntry(use) {
  for await (const entry of memory(TAR).tar().entries()) return await use(entry)
}

async function withWriter(use) {
  const writer = memory().tar().writer()
  try {
    return await use(writer)
  } finally {
    await writer.abort()
  }
}

const openedEntry = () => memory(TAR).tar().openSync().get('a')

/** Each call that takes options. The first word is its name in messages. `at` has `source`, `file` and `target`. */
const CALLS = {
  tar: (options) => memory().tar(options),
  'limits of tar': (limits) => memory().tar({ limits }),
  deb: (options) => memory(DEB).deb(options),
  'limits of deb': (limits) => memory(DEB).deb({ limits }),
  control: (options) => memory(DEB).deb().control(options),
  list: (options) => memory(TAR).tar().list(options),
  listSync: (options) => memory(TAR).tar().listSync(options),
  openSync: (options) => memory(TAR).tar().openSync(options),
  entries: (options) => memory(TAR).tar().entries(options).return(),
  open: (options) => memory(TAR).tar().open(options),
  extract: (options, at) => memory(TAR).tar().extract(at.target, options),
  extractSync: (options, at) => memory(TAR).tar().extractSync(at.target, options),
  'extract of deb': (options, at) => memory(DEB).deb().data().extract(at.target, options),
  pack: (options, at) => memory().tar().pack(at.source, options),
  packSync: (options, at) => memory().tar().packSync(at.source, options),
  writer: (options) => memory().tar().writer(options).abort(),
  appendFile: (options, at) => withWriter((writer) => writer.appendFile('f', at.file, options)),
  appendDir: (options, at) => withWriter((writer) => writer.appendDir('d', at.source, options)),
  appendDirAll: (options, at) => withWriter((writer) => writer.appendDirAll('d', at.source, options)),
  bytes: (options) => withEntry((entry) => entry.bytes(options)),
  text: (options) => withEntry((entry) => entry.text(options)),
  stream: (options) => withEntry((entry) => entry.stream(options).toArray()),
  unpack: (options, at) => withEntry((entry) => entry.unpack(at.target, options)),
  unpackIn: (options, at) => withEntry((entry) => entry.unpackIn(at.target, options)),
  'bytes of open': (options) => openedEntry().bytes(options),
  'text of open': (options) => openedEntry().text(options),
  'stream of open': (options) => openedEntry().stream(options).toArray(),
  bytesSync: (options) => openedEntry().bytesSync(options),
}

const nameOf = (call) => call.split(' ')[0]

function places(t) {
  const folder = scratch(t)
  const at = { source: join(folder, 'source'), file: join(folder, 'source', 'f'), target: join(folder, 'target') }
  mkdirSync(at.source)
  writeFileSync(at.file, 'text')
  return at
}

async function warningsDuring(action) {
  const messages = []
  const note = ({ code, message }) => code === 'RWCHAIN_UNKNOWN_OPTION' && messages.push(message)
  process.on('warning', note)
  try {
    await action()
    await setImmediate()
  } finally {
    process.off('warning', note)
  }
  return messages
}

const SINKS = ['tar', 'deb']
const LIMITS = ['limits of tar', 'limits of deb']
const EXTRACTS = ['extract', 'extractSync', 'extract of deb']
const RESTORES = [...EXTRACTS, 'unpack', 'unpackIn']
const PACKS = ['pack', 'packSync']
const WALKS = [...PACKS, 'appendDirAll']
const STORES = [...WALKS, 'appendFile', 'appendDir']
const WHOLE_READS = ['bytes', 'text', 'stream', 'bytes of open', 'text of open']

/** The calls, a key and its value, and what the message must tell the caller. */
const REFUSED = [
  [SINKS, 'filenameEncoding', 'latin1', '`nameEncoding`'],
  [SINKS, 'ignoreZeroes', true, '`ignoreZeros`'],
  [SINKS, 'limit', {}, '`limits`'],
  [SINKS, 'ignore', ['.env'], '`exclude` to pack()'],
  [['tar'], 'noPax', true, "`format: 'ustar'`"],
  [LIMITS, 'maxFiles', 1, '`maxEntries`'],
  [LIMITS, 'maxMetaEntrySize', 1, '`maxMetadata`'],
  [LIMITS, 'maxbytes', 1, '`maxBytes`'],
  [LIMITS, 'bytes', 1, '`maxBytes`'],
  [LIMITS, 'entries', 1, '`maxEntries`'],
  [LIMITS, 'depth', 1, '`maxDepth`'],
  ...['maxRatio', 'maxLinks', 'size', 'sizeLimit', 'fileCount', 'maxEntrySize'].map((key) => [
    LIMITS,
    key,
    1,
    '`maxBytes`',
  ]),
  ...['maxBytes', 'maxByte', 'maxTotalBytes', 'maxFileSize', 'maxEntrySize', 'maxDecompressionRatio'].flatMap((key) => [
    [[...SINKS, ...RESTORES, 'entries'], key, 0, 'limits: { maxBytes }'],
    [['list', 'listSync'], key, 0, 'no limit on bytes applies'],
  ]),
  ...['maxBytes', 'maxEntries', 'maxEntry', 'limits'].map((key) => [[...STORES, 'writer'], key, 1, 'no limit applies']),
  [['openSync'], 'maxBytes', 1, 'open()'],
  ...['password', 'passphrase'].map((key) => [[...PACKS, 'tar', 'writer'], key, 'secret', '.age(']),
  ...['flag', 'flags'].map((key) => [[...PACKS, 'tar', 'writer'], key, 'a', 'append: true']),
  ...[
    'ignorePattern',
    'ignorePaths',
    'excludeFiles',
    'excludeDirs',
    'exclusions',
    'xclude',
    'skipFiles',
    'blacklist',
  ].map((key) => [[...WALKS, ...EXTRACTS, 'tar', 'writer'], key, ['.env'], '`exclude`']),
  [[...WALKS, ...EXTRACTS, 'tar'], 'includeFiles', ['f'], '`include`'],
  [[...WALKS, ...EXTRACTS, 'tar'], 'filterFn', () => true, '`filter`'],
  [WALKS, 'followSymlink', true, '`follow`'],
  [WALKS, 'dotfiles', false, '`exclude'],
  ...['noOverwrite', 'skipExisting', 'errorOnExist'].map((key) => [RESTORES, key, true, '`overwrite: false`']),
  ...['force', 'replace'].map((key) => [RESTORES, key, false, '`overwrite: false`']),
  [RESTORES, 'dryRun', true, 'list()'],
  ...['noSamePermissions', 'noChmod'].map((key) => [RESTORES, key, true, '`preservePermissions: false`']),
  [RESTORES, 'noSameOwner', true, '`preserveOwner: false`'],
  [RESTORES, 'noSymlinks', true, "`symlinks: 'skip'`"],
  [RESTORES, 'validateSymlinks', true, "`symlinks: 'inside'`"],
  [[...SINKS, ...RESTORES, 'list', 'entries'], 'maxFiles', 0, 'limits: { maxEntries }'],
  [[...EXTRACTS, 'list', 'entries', 'open', 'control'], 'maxDepth', 1, 'limits: { maxDepth }'],
  [[...EXTRACTS, 'list', 'entries', 'open', 'control'], 'limits', {}, 'tar()'],
  [[...SINKS, ...STORES, ...EXTRACTS, 'list', 'entries', 'open', 'writer'], 'gzip', true, '.gzip()'],
  [[...PACKS, ...EXTRACTS, 'list'], 'file', 'a.tar', 'file(path)'],
  [[...WALKS, ...RESTORES, 'tar'], 'cwd', 'folder', 'the folder'],
  [[...WALKS, ...EXTRACTS], 'ignore', ['.env'], '`exclude`'],
  [[...WALKS, ...EXTRACTS], 'ignore', () => true, '`filter`'],
  [[...WALKS, ...EXTRACTS], 'excludes', ['.env'], '`exclude`'],
  [[...WALKS, ...EXTRACTS], 'exclude-vcs', true, '`exclude`'],
  [[...WALKS, ...EXTRACTS], 'transform', 's/a/b/', '`map`'],
  [[...WALKS, ...EXTRACTS], 'onwarn', () => {}, '`warnings`'],
  [WALKS, 'dereference', true, '`follow`'],
  [WALKS, 'entries', ['f'], '`paths`'],
  [WALKS, 'dot', false, '`exclude'],
  [WALKS, 'recursive', false, '`filter`'],
  [WALKS, 'preservePaths', true, '`map`'],
  [STORES, 'portable', true, '`deterministic`'],
  [STORES, 'mtime', new Date(0), 'SOURCE_DATE_EPOCH'],
  [[...STORES, ...RESTORES], 'xattr', true, '`xattrs`'],
  [PACKS, 'globalPax', {}, '`global`'],
  [EXTRACTS, 'stripComponents', 1, '`strip`'],
  [EXTRACTS, 'strip-components', 1, '`strip`'],
  [RESTORES, 'symlink', 'skip', '`symlinks`'],
  [RESTORES, 'keep', true, '`overwrite: false`'],
  [RESTORES, 'keep-newer-files', true, "`overwrite: 'newer'`"],
  [RESTORES, 'noMtime', true, '`preserveMtime: false`'],
  [RESTORES, 'umask', 0o77, '`mask`'],
  [RESTORES, 'uid', 1000, '`preserveOwner`'],
  [RESTORES, 'preservePaths', true, 'unpack(path)'],
  [['unpack', 'unpackIn'], 'onwarn', () => {}, '`onWarning`'],
  [['list', 'entries'], 'onentry', () => {}, 'entries()'],
  [['pack', 'extract', 'list', 'entries', 'open', 'writer', 'unpack'], 'abortSignal', {}, '`signal`'],
  [[...WHOLE_READS, 'stream of open', 'bytesSync', 'open', 'control'], 'maxOutputLength', 1, '`maxBytes`'],
  [WHOLE_READS, 'start', 1, 'stream({ offset, length })'],
  [['stream of open'], 'start', 1, '`offset`'],
  [['text', 'text of open'], 'charset', 'latin1', '`encoding`'],
]

for (const [call, run] of Object.entries(CALLS)) {
  test.serial(`${call} refuses a misspelt or misplaced option, and says what to use`, async (t) => {
    const at = places(t)
    for (const [, key, value, advice] of REFUSED.filter(([calls]) => calls.includes(call))) {
      const { message } = await t.throwsAsync(async () => run({ [key]: value }, at), { code: 'ERR_INVALID_ARG' }, key)
      t.true(message.startsWith(`${nameOf(call)}: \`${key}\``), message)
      t.true(message.includes(advice), message)
    }
    t.false(existsSync(at.target))
  })

  test.serial(`${call} works with an unrelated option, and warns of it once`, async (t) => {
    const key = `unrelated ${call}`
    const messages = await warningsDuring(async () => {
      for (let time = 0; time < 2; time++) await run({ [key]: 1 }, places(t))
    })
    t.is(messages.length, 1)
    t.true(messages[0].includes(`\`${key}\` is not an option of ${nameOf(call)}.`), messages[0])
  })
}

/** The calls, and options that ask for nothing or only look like ones that matter. */
const HARMLESS = [
  [['tar', 'pack', 'extract'], { gzip: false, ignore: null, ignoreErrors: true, includeStack: true, pathPrefix: 'a' }],
  [['tar', 'pack', 'extract', 'list'], { maxRetries: 1, maxSockets: 1, maxAge: 1 }],
  [PACKS, { dotfiles: true, parse: true, password: '', excludeDirs: false }],
  [['extract', 'extractSync'], { force: true, replace: true, dryRun: false, noOverwrite: false, errorOnExist: false }],
  [['limits of tar'], { label: 'a' }],
]

for (const [calls, options] of HARMLESS) {
  const keys = Object.keys(options)
  test.serial(`${keys.join(', ')} only warn`, async (t) => {
    for (const call of calls) {
      const messages = await warningsDuring(() => CALLS[call](options, places(t)))
      t.is(messages.length, keys.length, call)
    }
  })
}

async function writeFolder(sink, folder, writerOptions, options) {
  const writer = sink.writer(writerOptions)
  try {
    await writer.appendDirAll('', folder, options)
    await writer.finish()
  } finally {
    await writer.abort()
  }
}

/** Ways to store a folder, with `options` given to the call that is named. */
const STORED_WITH = {
  tar: (on, folder, options) => on.tar(options).pack(folder),
  pack: (on, folder, options) => on.tar().pack(folder, options),
  packSync: (on, folder, options) => on.tar().packSync(folder, options),
  writer: (on, folder, options) => writeFolder(on.tar(), folder, options),
}

for (const [call, store] of Object.entries(STORED_WITH)) {
  for (const [options, owner] of [
    [{ append: true }, file],
    [{ mode: 0o600 }, file],
    [{ passphrase: 'secret', workFactor: 2 }, (path, given) => file(path).age(given)],
  ]) {
    const [key] = Object.keys(options)
    test.serial(`${call} refuses ${key}, unless the chain has it too`, async (t) => {
      const at = places(t)
      writeFileSync(at.target, TAR)
      const expected = { code: 'ERR_INVALID_ARG', message: new RegExp(`^${call}: \`${key}\``) }
      await t.throwsAsync(async () => store(file(at.target), at.source, options), expected)
      t.deepEqual(readFileSync(at.target), TAR)
      const owned = owner(at.target, options)
      await store(owned, at.source, options)
      const paths = (await owned.tar().list()).map(({ path }) => path)
      t.true(paths.includes('f'))
      t.is(paths.includes('a'), key === 'append')
    })
  }
}

for (const [call, storingCall, store] of [
  ['tar', 'pack', (on, folder, early, late) => on.tar(early).pack(folder, late)],
  ['tar', 'packSync', (on, folder, early, late) => on.tar(early).packSync(folder, late)],
  ['tar', 'appendDirAll', (on, folder, early, late) => writeFolder(on.tar(early), folder, undefined, late)],
  ['writer', 'appendDirAll', (on, folder, early, late) => writeFolder(on.tar(), folder, early, late)],
]) {
  for (const options of [{ exclude: ['f'] }, { include: 'other' }, { filter: () => false }]) {
    const [key] = Object.keys(options)
    test.serial(`${key} on ${call} is refused, unless ${storingCall} has it too`, async (t) => {
      const [on, { source }] = [memory(), places(t)]
      const message = `${call}: \`${key}\` is not an option here: pass it to ${storingCall}()`
      for (const late of [undefined, { exclude: 'another' }]) {
        await t.throwsAsync(async () => store(on, source, options, late), { code: 'ERR_INVALID_ARG', message })
      }
      await store(on, source, options, options)
      t.false(
        on
          .tar()
          .listSync()
          .some(({ path }) => path === 'f'),
      )
    })
  }
}

for (const [options, sinkWith] of [
  [{ expect: createHash('sha256').update(TAR).digest('hex') }, (early) => memory(TAR).sha256(early).tar()],
  [{ limits: { maxEntries: 5 } }, (early) => memory(TAR).tar(early)],
]) {
  test.serial(`extract refuses ${Object.keys(options)}, unless the chain has it too`, async (t) => {
    const { target } = places(t)
    await t.throwsAsync(sinkWith().extract(target, options), { code: 'ERR_INVALID_ARG' })
    await sinkWith(options).extract(target, options)
    t.true(existsSync(join(target, 'a')))
  })
}

test.serial('one object can hold the options of both file and extract', async (t) => {
  const [at, shared] = [places(t), { overwrite: false }]
  writeFileSync(at.file, TAR)
  await file(at.file, shared).tar().extract(at.target, shared)
  t.true(existsSync(join(at.target, 'a')))
})

test('the iterator of entries has no enumerable property', async (t) => {
  const entries = memory(TAR).tar().entries()
  t.deepEqual(Object.keys(entries), [])
  await entries.return()
})

test.serial('a call that is built on another hands it none of its own options', async (t) => {
  const options = { maxBytes: 100, signal: new AbortController().signal, onProgress() {} }
  const messages = await warningsDuring(async () => {
    t.is(await CALLS.text({ ...options, encoding: 'hex' }), '74657874')
    t.is(await CALLS['text of open']({ ...options, encoding: 'hex' }), '74657874')
    t.is(String(await CALLS['stream of open']({ ...options, offset: 1, length: 2 })), 'ex')
    t.deepEqual((await CALLS.control(options)).fields, { Package: 'p' })
  })
  t.deepEqual(messages, [])
})

test.serial('one object can hold the options of both pack and extract', async (t) => {
  const at = places(t)
  const shared = { exclude: 'none', prefix: 'top', follow: true, strip: 1, symlinks: 'skip', dot: true }
  const sink = memory().tar()
  await sink.pack(at.source, shared)
  await sink.extract(at.target, shared)
  t.true(existsSync(join(at.target, 'f')))
})

test.serial('a refused option leaves a writer usable, and the fields of an entry are not checked', async (t) => {
  const sink = memory().tar()
  const writer = sink.writer()
  await t.throwsAsync(writer.appendDirAll('d', places(t).source, { ignore: '*' }), { code: 'ERR_INVALID_ARG' })
  t.deepEqual(await warningsDuring(() => writer.append({ path: 'a', linkname: 'b', colour: 'red' })), [])
  await writer.finish()
  t.like(sink.listSync(), [{ path: 'a' }])
})
