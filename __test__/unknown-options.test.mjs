// The check of option keys, on the sources, the byte calls and the value sinks.
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'

import test from 'ava'
import { chain, command, file, gzipMembers, memory, ranged, schema, stream, tcp } from 'rwchain'
import ts from 'typescript'

import { inChild, projectRoot, scratch } from './support/index.mjs'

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
  ['stream', 'preventClose', '`end`'],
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
