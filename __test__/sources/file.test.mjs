import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { finished } from 'node:stream/promises'
import { pathToFileURL } from 'node:url'
import { gunzipSync } from 'node:zlib'

import test from 'ava'
import { ChainError, file, generateKey, stream } from 'rwchain'

import { inChild, noise, projectRoot, prose, sameBytes, scratch, testOnUnix, tool } from '../support/index.mjs'

function existing(t, contents = 'old') {
  const folder = scratch(t)
  const path = join(folder, 'data')
  fs.writeFileSync(path, contents)
  const isUntouched = () => {
    t.deepEqual(fs.readdirSync(folder), ['data'])
    t.deepEqual(fs.readFileSync(path), Buffer.from(contents))
  }
  return { folder, path, isUntouched }
}

function* failingAfter(bytes) {
  yield bytes
  throw new Error('the input broke')
}

test('a write stores the bytes and counts both ends, by string, URL or Buffer', async (t) => {
  const path = join(scratch(t), 'é.gz')
  const data = prose(700_000)
  for (const name of [path, pathToFileURL(path), Buffer.from(path)]) {
    const result = await file(name).gzip().write(data)
    t.deepEqual(result, { bytes: data.length, storedBytes: fs.statSync(path).size })
    sameBytes(t, gunzipSync(fs.readFileSync(path)), data)
    sameBytes(t, file(name).gzip().readSync(), data)
    fs.rmSync(path)
  }
})

test('a system error keeps its code and names the path', async (t) => {
  const folder = scratch(t)
  const path = join(folder, 'missing', 'data')
  const error = await t.throwsAsync(file(path).read(), { instanceOf: ChainError, code: 'ENOENT' })
  t.like(error, { path, syscall: 'open' })
  t.throws(() => file(path).writeSync('x'), { code: 'ENOENT', message: /missing.data'$/ })
  await t.throwsAsync(file(folder).read(), { code: process.platform === 'win32' ? 'EPERM' : 'EISDIR' })
})

test('bad arguments throw when the chain is declared', (t) => {
  for (const args of [
    [''],
    [-7],
    ['a\0b'],
    [new URL('http://localhost/')],
    ['a', { mode: -1 }],
    ['a', { append: 1 }],
    ['a', 'w'],
  ]) {
    t.throws(() => file(...args), { code: 'ERR_INVALID_ARG' })
  }
})

test('a failed write leaves the old file and no other', async (t) => {
  const { path, isUntouched } = existing(t)
  await t.throwsAsync(stream(failingAfter(noise(3 << 20))).copyTo(file(path)), { message: 'the input broke' })
  isUntouched()
})

test('an aborted write leaves the old file and no other', async (t) => {
  const { path, isUntouched } = existing(t)
  for (const size of [1, 8 << 20]) {
    const controller = new AbortController()
    const writing = file(path).gzip().write(noise(size), { signal: controller.signal })
    controller.abort(new Error('enough'))
    await t.throwsAsync(writing, { is: controller.signal.reason })
    isUntouched()
  }
})

test('a callback that throws keeps the old file', async (t) => {
  const { path, isUntouched } = existing(t)
  const refusing = file(path).sha256({
    onDigest() {
      throw new Error('no')
    },
  })
  await t.throwsAsync(refusing.write('new'), { message: 'no' })
  t.throws(() => refusing.writeSync('new'), { message: 'no' })
  isUntouched()
})

test('a destroyed writer commits nothing, and has cleaned up when it closes', async (t) => {
  const { folder, path, isUntouched } = existing(t)
  const writer = file(path).writer()
  writer.write('partial')
  await writer.flush()
  t.is(fs.readdirSync(folder).length, 2)
  await once(writer.destroy(), 'close')
  isUntouched()
})

testOnUnix('a replaced file keeps its mode and the symlinks to it, unless `mode` is given', async (t) => {
  const { folder, path } = existing(t)
  fs.chmodSync(path, 0o640)
  fs.symlinkSync('data', join(folder, 'link'))
  fs.symlinkSync('later', join(folder, 'dangling'))
  await file(join(folder, 'link')).write('new')
  await file(join(folder, 'dangling'), { mode: 0o600 }).write('made')
  t.true(fs.lstatSync(join(folder, 'link')).isSymbolicLink())
  t.is(fs.readFileSync(path, 'utf8'), 'new')
  t.is(fs.statSync(path).mode & 0o777, 0o640)
  t.is(fs.lstatSync(join(folder, 'later')).mode & 0o777, 0o600)
})

testOnUnix('a name of 255 bytes, or one that is not UTF-8, can be written', async (t) => {
  const folder = scratch(t)
  const names = [
    Buffer.from(`${'é'.repeat(127)}x`),
    ...(process.platform === 'linux' ? [Buffer.from([0xff, 0xfe])] : []),
  ]
  for (const name of names) {
    const path = Buffer.concat([Buffer.from(`${folder}/`), name])
    await file(path).write('x')
    t.is(fs.readFileSync(path, 'utf8'), 'x')
  }
})

testOnUnix('a FIFO is written in place, and waiting on it holds no worker', (t) => {
  const path = join(scratch(t), 'fifo')
  tool('mkfifo', [path])
  const output = inChild(`
    import { configure, file } from 'rwchain'
    configure({ threads: 1 })
    const fifo = file(${JSON.stringify(path)})
    await fifo.read({ signal: AbortSignal.timeout(20) }).catch((error) => console.log(error.name))
    await new Promise((resolve) => setTimeout(resolve, 200))
    const [, bytes] = await Promise.all([fifo.write(Buffer.alloc(1e6)), fifo.read()])
    console.log(bytes.length)`)
  t.is(output, 'TimeoutError\n1000000\n')
  t.true(fs.statSync(path).isFIFO())
})

test('of many writes at once, the last call wins', async (t) => {
  const { folder, path } = existing(t)
  const store = file(path, { durable: false }).gzip()
  await Promise.all([store.write(prose(4 << 20)), ...Array.from({ length: 50 }, (_, turn) => store.write(`${turn}`))])
  t.is(store.readSync().toString(), '49')
  t.deepEqual(fs.readdirSync(folder), ['data'])
})

test('a sync write wins over an earlier write that is waiting for JavaScript', async (t) => {
  const { path } = existing(t)
  const earlier = stream(['earlier']).copyTo(file(path))
  file(path).writeSync('later')
  t.throws(() => file(path, { append: true }).writeSync('!'), { code: 'EBUSY' })
  await earlier
  t.is(fs.readFileSync(path, 'utf8'), 'later')
})

test('appends land whole and in order, as members that other tools join', async (t) => {
  const path = join(scratch(t), 'log.gz')
  const log = file(path, { append: true, durable: false }).gzip()
  const parts = [prose(2 << 20), Buffer.from('two'), prose(1 << 20, 1)]
  const appending = Promise.all(parts.map((part) => log.write(part)))
  log.writeSync('last')
  await appending
  sameBytes(t, gunzipSync(fs.readFileSync(path)), Buffer.concat([...parts, Buffer.from('last')]))
})

test('a failed append is taken back', async (t) => {
  const { path, isUntouched } = existing(t)
  await t.throwsAsync(stream(failingAfter(noise(3 << 20))).copyTo(file(path, { append: true })))
  isUntouched()
})

test('an appending writer keeps what any flush completed', async (t) => {
  const path = join(scratch(t), 'log.gz')
  const writer = file(path, { append: true }).gzip().writer()
  writer.write('kept')
  await writer.flush('finish')
  writer.write(' too')
  await writer.flush()
  writer.write('lost')
  await once(writer.destroy(), 'close')
  t.is(gunzipSync(fs.readFileSync(path)).toString(), 'kept too')
})

test('append is refused where streams cannot be joined', async (t) => {
  const { path, isUntouched } = existing(t)
  const appending = file(path, { append: true })
  await t.throwsAsync(appending.aead(generateKey()).write('x'), { code: 'ERR_UNSUPPORTED', message: /aead/ })
  await t.throwsAsync(appending.crc32({ expect: 'cbf43926' }).write('123456789'), {
    code: 'ERR_UNSUPPORTED',
    message: /`expect`/,
  })
  await t.throwsAsync(finished(appending.deflate().writer().end('x')), { code: 'ERR_UNSUPPORTED' })
  isUntouched()
})

test("the next write reclaims a killed process's temporary files, and spares a live one's", async (t) => {
  const { folder, path } = existing(t)
  const source = `
    import { file } from 'rwchain'
    for (const _ of [1, 2, 3]) await (globalThis['writer' + _] = file(process.argv[1]).writer()).flush()
    console.log('ready')
    setInterval(() => {}, 1000)`
  const child = spawn(process.execPath, ['--input-type=module', '-e', source, path], { cwd: projectRoot })
  t.teardown(() => child.kill())
  await once(child.stdout, 'data')
  await file(path).write('beside')
  t.is(fs.readdirSync(folder).length, 4)
  child.kill('SIGKILL')
  await once(child, 'exit')
  await file(path).write('after')
  t.deepEqual(fs.readdirSync(folder), ['data'])
})

test('a file can be copied onto itself through other stages', async (t) => {
  const data = prose(2 << 20)
  const { path } = existing(t, data)
  await file(path).copyTo(file(path).gzip())
  sameBytes(t, gunzipSync(fs.readFileSync(path)), data)
})
