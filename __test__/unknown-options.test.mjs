// The check of option keys, on the sources, the byte calls and the value sinks.
import { once } from 'node:events'
import { createHash } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'

import test from 'ava'
import { chain, command, file, gzipMembers, memory, ranged, schema, stream, tcp } from 'rwchain'
import ts from 'typescript'

import { inChild, projectRoot, scratch } from './support/index.mjs'

// Node's own listener would print every warning that these tests provoke.
process.removeAllListeners('warning')

const SECRET = 'hunter2'
const gzipped = chain().gzip().encodeSync('1')

/** Calls that throw at once. None of them touches a file or a socket. */
const syncCalls = {
  file: (options) => file('never-written', options),
  stream: (options) => stream([], options),
  tcp: (options) => tcp({ port: 1, ...options }),
  gzipMembers: (options) => gzipMembers(gzipped, options),
  readSync: (options) => memory('1').readSync(options),
  writeSync: (options) => memory().writeSync('1', options),
  reader: (options) => memory('1').reader(options),
  webReader: (options) => memory('1').webReader(options),
  writer: (options) => memory().writer(options),
  webWriter: (options) => memory().webWriter(options),
  memory: (options) => memory('1', options),
  rle: (options) => chain().rle(options),
  encodeSync: (options) => chain().encodeSync('1', options),
  'encodeSync of a value': (options) => chain().json().encodeSync(1, options),
  decodeSync: (options) => chain().decodeSync('1', options),
  encoder: (options) => chain().encoder(options),
  decoder: (options) => chain().decoder(options),
  webEncoder: (options) => chain().webEncoder(options),
  webDecoder: (options) => chain().webDecoder(options),
  text: (options) => chain().text(options),
  json: (options) => memory().json(options),
  jsonl: (options) => memory().jsonl(options),
  msgpack: (options) => chain().msgpack(options),
  'msgpack with a schema': (options) => chain().msgpack(schema.u8, options),
  postcard: (options) => chain().postcard(schema.u8, options),
  wincode: (options) => memory().wincode(schema.u8, options),
  saveSync: (options) => memory().json().saveSync(1, options),
  loadSync: (options) => memory('1').json().loadSync(options),
  'decodeSync of a value': (options) => chain().json().decodeSync('1', options),
}

const asyncCalls = {
  read: (options) => memory('1').read(options),
  write: (options) => memory().write('1', options),
  copyTo: (options) => memory('1').copyTo(memory(), options),
  encode: (options) => chain().encode('1', options),
  decode: (options) => chain().decode('1', options),
  save: (options) => memory().json().save(1, options),
  'save of an array': (options) => memory().jsonl().save([1], options),
  'save of an iterator': (options) => memory().jsonl().save([1].values(), options),
  'save of a stream': (options) =>
    memory()
      .jsonl()
      .save(Readable.from([1]), options),
  load: (options) => memory('1').json().load(options),
  values: (options) => memory('1').jsonl().values(options).next(),
  'encode of a value': (options) => chain().json().encode(1, options),
  'decode of a value': (options) => chain().json().decode('1', options),
}

async function refusal(t, name, options) {
  const expected = { code: 'ERR_INVALID_ARG' }
  if (name in syncCalls) return t.throws(() => syncCalls[name](options), expected)
  return t.throwsAsync(asyncCalls[name](options), expected)
}

/** The messages of the warnings that `body` causes in a new process. */
function warningsOf(body) {
  const source = `import * as rw from 'rwchain'
    const seen = []
    process.on('warning', ({ code, message }) => code === 'RWCHAIN_UNKNOWN_OPTION' && seen.push(message))
    process.on('exit', () => console.log(JSON.stringify(seen)))
    ${body}`
  return JSON.parse(inChild(source, { flags: ['--no-warnings'] }))
}

for (const name of Object.keys({ ...syncCalls, ...asyncCalls })) {
  test(`${name} refuses a misplaced limit, and takes it if it is undefined`, async (t) => {
    const { message } = await refusal(t, name, { maxEntries: 5 })
    t.true(message.startsWith(`${name.split(' ')[0]}: \`maxEntries\``), message)
    t.regex(message, /tar\(\{ limits/)
    await t.notThrowsAsync(async () => (syncCalls[name] ?? asyncCalls[name])({ maxEntries: undefined }))
  })
}

for (const [name, key, cure, value = SECRET] of [
  ['file', 'inplace', '`inPlace`'],
  ['file', 'in_place', '`inPlace`'],
  ['file', 'parent', '`parents`'],
  ['file', 'apend', '`append`'],
  ['file', 'mdoe', '`mode`'],
  ['file', 'fsync', '`durable`'],
  ['file', 'recursive', '`parents`'],
  ['file', 'flag', 'append: true'],
  ['file', 'start', 'offset, length'],
  ['file', 'end', 'offset, length', 9],
  ['file', 'encoding', 'Buffer.from', 'hex'],
  ['file', 'maxBytes', 'read()'],
  ['stream', 'destoryOnErrors', '`destroyOnError`'],
  ...['preventClose', 'keepOpen', 'leaveOpen'].map((key) => ['stream', key, '`end: false`', true]),
  ...['preventAbort', 'preventCancel'].map((key) => ['stream', key, '`destroyOnError: false`', true]),
  ['stream', 'keep_open', '`end: true`', false],
  ['file', 'appendMode', '`append`', true],
  ['file', 'truncate', 'append: true', false],
  ['file', 'exclusive', "'wx'", true],
  ['file', 'clobber', "'wx'", false],
  ['file', 'flags', 'here: leave it out', 'r'],
  ['copyTo', 'errorOnExist', "'wx'", true],
  ['copyTo', 'offset', 'offset, length', 1],
  ...['position', 'offset'].map((key) => ['write', key, 'cannot start at an offset', 1]),
  ...['maxByte', 'limit', 'maxOutputSize', 'maxSize', 'maxLength', 'maxTotalBytes', 'maxDecompressionRatio'].flatMap(
    (key) => [
      ['json', key, 'read()'],
      ['read', key, 'use `maxBytes`'],
    ],
  ),
  ...['maxStrLength', 'maxBinLength', 'maxArrayLength', 'maxMapLength'].map((key) => ['msgpack', key, 'load()']),
  ...['maxEntry', 'maxFiles'].map((key) => ['read', key, 'limits: { maxEntries }']),
  ['tcp', 'hostname', '`host`'],
  ['tcp', 'address', '`host`'],
  ['tcp', 'ssl', '`tls`'],
  ['tcp', 'ca', 'inside `tls`'],
  ['read', 'max-bytes', '`maxBytes`'],
  ['read', 'MAX_BUFFER', '`maxBytes`'],
  ['read', 'lenght', '`length`'],
  ['read', 'abortSignal', '`signal`'],
  ['read', 'progress', '`onProgress`', () => {}],
  ['read', 'maxMemory', 'zstd()'],
  ['reader', 'start', '`offset`'],
  ['reader', 'end', '`length`', 9],
  ['write', 'flag', 'append: true'],
  ['write', 'encoding', 'Buffer.from', 'latin1'],
  ['writeSync', 'flag', 'append: true'],
  ['writer', 'flags', 'append: true'],
  ['copyTo', 'start', 'offset, length'],
  ['encode', 'maxOutputLength', 'decode()'],
  ['encoder', 'flush', 'flush()'],
  ['decodeSync', 'maxOutputLength', '`maxBytes`'],
  ['decode', 'limits', '`maxBytes`'],
  ['gzipMembers', 'ignoreZeroes', '`ignoreZeros`'],
  ['text', 'charset', '`encoding`'],
  ['text', 'newline', '`newlines`'],
  ['json', 'spaces', '`space`'],
  ['json', 'validator', '`validate`'],
  ['json', 'replacer', 'toJSON'],
  ['json', 'maxDepth', 'msgpack()'],
  ['jsonl', 'schema', '`validate`'],
  ['msgpack', 'useRecords', 'standard types'],
  ['msgpack', 'tags', 'build a schema', [schema.string]],
  ['postcard', 'validation', '`validate`'],
  ['save', 'spaces', 'json({ space })'],
  ['load', 'defaults', '`default`'],
  ['loadSync', 'reviver', '`validate`'],
]) {
  test(`${name} refuses ${key}, and names the cure`, async (t) => {
    const { message } = await refusal(t, name, { [key]: value })
    t.true(message.includes(`\`${key}\``) && message.includes(cure), message)
    t.false(message.includes(SECRET))
  })
}

test('connect refuses a key before it connects', async (t) => {
  const signal = AbortSignal.abort()
  await t.throwsAsync(tcp({ port: 1 }).connect({ signal, abortSignal: signal }), { message: /use `signal`/ })
})

test('`append` on a write is refused, unless the file has it too', async (t) => {
  const path = join(scratch(t), 'log')
  const options = { append: true }
  writeFileSync(path, 'a')
  const expected = { code: 'ERR_INVALID_ARG', message: /file\(path, \{ append: true/ }
  await t.throwsAsync(file(path).write('b', options), expected)
  await t.throwsAsync(file(path).text().save('b', options), expected)
  await t.throwsAsync(memory('b').copyTo(file(path), options), expected)
  t.throws(() => file(path).writeSync('b', options), expected)
  warningsOf(`const options = { append: true }; await rw.file(${JSON.stringify(path)}, options).write('c', options)`)
  t.is(readFileSync(path, 'utf8'), 'ac')
})

const KEY = Buffer.alloc(32)
const DIGEST = createHash('sha256').update('1').digest('hex')
const VALIDATOR = { '~standard': { version: 1, vendor: 'test', validate: (value) => ({ value }) } }
const sealed = (options) => chain().aead(KEY, options)

/**
 * An option that belongs to an earlier call, and the cure. `run` gets the path of a file that holds `1`, what the
 * earlier call is given, and the option.
 */
const OWNED_EARLIER = [
  ...Object.entries({
    write: (path, early, late) => file(path, early).write('2', late),
    writeSync: (path, early, late) => file(path, early).writeSync('2', late),
    writer: (path, early, late) => once(file(path, early).writer(late).end('2'), 'finish'),
    save: (path, early, late) => file(path, early).text().save('2', late),
    saveSync: (path, early, late) => file(path, early).text().saveSync('2', late),
    copyTo: (path, early, late) => memory('2').copyTo(file(path, early), late),
  }).flatMap(([name, run]) => [
    [name, { mode: 0o600 }, 'file(path, { mode })', run],
    [name, { appendMode: true }, 'append: true', run, { append: true }],
    [name, { overwrite: false }, "'wx'", run, { append: true }],
  ]),
  ...Object.entries({
    encode: (_, early, late) => sealed(early).encode('1', late),
    encodeSync: (_, early, late) => sealed(early).encodeSync('1', late),
    decode: (_, early, late) => sealed(early).decode(sealed(early).encodeSync('1'), late),
    write: (path, early, late) => file(path).aead(KEY, early).write('2', late),
  }).flatMap(([name, run]) => [
    [name, { context: 'id' }, '.aead(key, { context })', run],
    [name, { aad: 'id' }, '.aead(key, { context })', run, { context: 'id' }],
  ]),
  ...Object.entries({
    load: (path, early, late) => file(path).json(early).load(late),
    values: (path, early, late) => file(path).jsonl(early).values(late).next(),
    save: (path, early, late) => file(path).msgpack(early).save(2, late),
    decodeSync: (_, early, late) => chain().json(early).decodeSync('1', late),
  }).map(([name, run]) => [name, { validate: VALIDATOR }, 'json({ validate })', run]),
  ...['expect', 'integrity'].map((key) => [
    'read',
    { [key]: DIGEST },
    '.sha256({ expect })',
    (path, early, late) => file(path).sha256(early).read(late),
    { expect: DIGEST },
  ]),
]

function fileHoldingOne(t) {
  const path = join(scratch(t), 'one')
  writeFileSync(path, '1')
  return path
}

for (const [name, options, cure, run, owned = options] of OWNED_EARLIER) {
  test(`${name} refuses ${Object.keys(options)}, unless it has taken effect on an earlier call`, async (t) => {
    const path = fileHoldingOne(t)
    const { message } = await t.throwsAsync(async () => run(path, undefined, options), { code: 'ERR_INVALID_ARG' })
    t.true(message.startsWith(`${name}: `) && message.includes(cure), message)
    t.is(readFileSync(path, 'utf8'), '1')
    await t.notThrowsAsync(async () => run(path, owned, options))
  })
}

const LATIN1 = { encoding: 'latin1' }

// An option of a later call, a use of the file that goes against it, and one that does not.
for (const [name, options, refused, allowed] of [
  ['write', { overwrite: false }, (on) => on.write('2'), (on) => on.read()],
  ['write', LATIN1, (on) => on.write('é'), (on) => on.write(Buffer.from('é', 'latin1'))],
  ['writeSync', LATIN1, (on) => on.writeSync('é'), (on) => on.readSync()],
  ['save', LATIN1, (on) => on.text().save('é'), (on) => on.text(LATIN1).save('é', LATIN1)],
  ['saveSync', LATIN1, (on) => on.json().saveSync('é'), (on) => on.msgpack().saveSync('é')],
]) {
  const [key] = Object.keys(options)
  test(`${key} on file() is refused by a ${name} that goes against it`, async (t) => {
    const path = fileHoldingOne(t)
    const expected = { code: 'ERR_INVALID_ARG', message: new RegExp(`^file: \`${key}\``) }
    await t.throwsAsync(async () => refused(file(path, options)), expected)
    t.is(readFileSync(path, 'utf8'), '1')
    await t.notThrowsAsync(async () => allowed(file(path, options)))
  })
}

for (const name of ['writeSync', 'encodeSync', 'memory']) {
  test(`${name} refuses an encoding after a string, and takes an index or a key`, (t) => {
    t.throws(() => syncCalls[name]('hex'), { code: 'ERR_INVALID_ARG', message: /Buffer\.from/ })
    for (const extra of [0, 1, 'a key', 'utf8', null]) t.notThrows(() => syncCalls[name](extra))
  })
}

test('a refused call leaves its stream as it was', async (t) => {
  const input = new PassThrough().end('1\n')
  const [source, options] = [stream(input), { maxbytes: 1 }]
  t.throws(() => source.reader(options))
  t.throws(() => source.webReader(options))
  await t.throwsAsync(source.read(options))
  await t.throwsAsync(source.jsonl().values(options).next())
  await t.throwsAsync(memory().jsonl().save(input, options))
  const closed = once(input, 'close')
  t.is(String(await stream(input).read()), '1\n')
  await closed
})

test('inherited settings are checked', async (t) => {
  await refusal(t, 'file', Object.create({ flags: 'a' }))
})

test('unrelated keys and the options of other calls warn once for each call and key', (t) => {
  const shared = {
    model: SECRET,
    code: 1,
    content: 1,
    maxRetries: 1,
    maxSockets: 1,
    maxAge: 1,
    maxEntries: null,
    flags: null,
    levelName: 'a',
    signalHandlerInstalled: true,
    pathPrefix: 'a',
    started: 1,
    context: 'a',
    inProgress: true,
    _signal: 1,
    end: false,
    encoding: 'utf8',
    space: 2,
  }
  const warnings = warningsOf(`const shared = ${JSON.stringify(shared)}
    for (let round = 0; round < 3; round++) {
      rw.file('never-written', shared)
      rw.chain().msgpack(shared)
      if (String(await rw.memory('abc').read(shared)) !== 'abc') throw new Error('the read changed')
    }`)
  const expected = ['file', 'msgpack', 'read'].flatMap((call) =>
    Object.keys(shared).map((key) => `rwchain: \`${key}\` is not an option of ${call}`),
  )
  t.deepEqual(
    warnings.map((message) => message.split('.')[0]),
    expected,
  )
  t.false(warnings.join().includes(SECRET))
})

test('a key that warned is still refused with a value that matters', (t) => {
  const warnings = warningsOf(`const { throws } = await import('node:assert')
    rw.memory('abc').readSync({ end: true })
    throws(() => rw.memory('abc').readSync({ end: 1 }), { code: 'ERR_INVALID_ARG' })`)
  t.is(warnings.length, 1)
})

test('the warnings are bounded, and refusals go on after them', (t) => {
  const warnings = warningsOf(`const { throws } = await import('node:assert')
    for (let key = 0; key < 1500; key++) rw.chain().text({ ['key' + key]: 1 })
    throws(() => rw.chain().text({ charset: 'latin1' }), { code: 'ERR_INVALID_ARG' })`)
  t.is(warnings.length, 1000)
})

test('right options, class members and what is handed on cause no warning', (t) => {
  const warnings = warningsOf(`const signal = new AbortController().signal
    const store = rw.memory('1')
    await store.read(new AbortController())
    await store.read(new (class { maxBytes = 9; get signal() { return signal } describe() {} })())
    await store.read({ retries: undefined, get broken() { throw new Error('not for rwchain') } })
    await store.json().load({ default: 1, signal, maxBytes: 9 })
    store.json().loadSync({ default: 1, maxBytes: 9 })
    for await (const value of store.jsonl().values({ signal, maxBytes: 9 }));
    rw.gzipMembers(rw.chain().gzip().encodeSync('1'), { maxBytes: 9, trailing: 'ignore' })
    ;['1'].forEach(store.writeSync, store)
    rw.tcp({ port: 1, tls: { minVersion: 'TLSv1.3', maxBuffer: 1 } })
    Object.prototype.flags = 'a'
    rw.file('never-written', {})`)
  t.deepEqual(warnings, [])
})

test('the options of a command and the state of a ranged source are not checked', async (t) => {
  t.notThrows(() => command('never-started', [], { maxBuffer: 1 }))
  const source = {
    size: 1,
    sizes: Buffer.from('1'),
    read() {
      return this.sizes
    },
  }
  t.is(String(await ranged(source).read()), '1')
})

test('tsc refuses a list that lacks a key, has one too many, or belongs to another type', (t) => {
  const lines = [
    [
      true,
      `import { checkOptions, type KnownOptions, knownOptions } from ${JSON.stringify(join(projectRoot, 'lib/base/known-options'))}`,
    ],
    [true, 'declare const one: { a?: 1 }, two: { a?: 1; b?: 1 }'],
    [true, 'const ONE: KnownOptions<typeof one> = knownOptions({ a: [] })'],
    [true, 'const TWO: KnownOptions<typeof two> = ONE.and(knownOptions({ b: [] }))'],
    [true, "checkOptions(two, 'call', TWO)"],
    [false, 'const FORGOTTEN: KnownOptions<typeof two> = knownOptions({ a: [] })'],
    [false, 'const EXTRA: KnownOptions<typeof one> = knownOptions({ a: [], b: [] })'],
    [false, 'const UNION: KnownOptions<{ a: 1 } | { b: 1 }> = knownOptions({ a: [] })'],
    [false, "checkOptions(two, 'call', ONE)"],
    [false, "checkOptions(one, 'call', TWO)"],
  ]
  const path = join(scratch(t), 'lists.ts')
  writeFileSync(path, lines.map(([, line]) => line).join('\n'))
  const program = ts.createProgram([path], {
    strict: true,
    types: [],
    lib: ['lib.es2023.d.ts'],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Preserve,
  })
  const source = program.getSourceFile(path)
  const refused = program
    .getSemanticDiagnostics(source)
    .map(({ start }) => source.getLineAndCharacterOfPosition(start).line)
  t.deepEqual(
    lines.map(([, line], at) => [!refused.includes(at), line]),
    lines,
  )
})
