import fs from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'

import test from 'ava'
import { command, file } from 'rwchain'

import { noise, sameBytes, scratch } from '../support/index.mjs'
import { until } from '../support/waiting.mjs'

const node = (script, ...args) => command(process.execPath, ['-e', script, ...args])

function isGone(pid) {
  try {
    // This succeeds for a zombie too.
    return !process.kill(pid, 0)
  } catch {
    return true
  }
}

test('a read gives stdout, and arguments never meet a shell', async (t) => {
  const echo = node('process.stdout.write(zlib.gzipSync(process.argv[1]))', '$HOME; *')
  t.is((await echo.gzip().read()).toString(), '$HOME; *')
  t.throws(() => command('echo', [], { shell: true }), { code: 'ERR_INVALID_ARG' })
  t.throws(() => command('echo', 'a b'), { code: 'ERR_INVALID_ARG' })
})

test('a write resolves once the child has exited', async (t) => {
  const path = join(scratch(t), 'received')
  await node('process.stdin.pipe(fs.createWriteStream(process.argv[1]))', path)
    .gzip()
    .write(noise(1 << 20))
  sameBytes(t, gunzipSync(fs.readFileSync(path)), noise(1 << 20))
})

test('a failed exit rejects with the end of stderr, and nothing is committed', async (t) => {
  const folder = scratch(t)
  const failing = node(`console.log('some'); console.error('x'.repeat(1e6), 'the reason'); process.exitCode = 3`)
  const error = await t.throwsAsync(failing.copyTo(file(join(folder, 'out'))), { code: 'ERR_PROCESS' })
  t.regex(error.message, /status 3: x+ the reason$/)
  t.true(error.message.length < 5000)
  t.deepEqual(fs.readdirSync(folder), [])
  await t.throwsAsync(failing.write(noise(4 << 20)), { code: 'ERR_PROCESS', message: /the reason$/ })
})

test('a child that leaves its input unread fails the write', async (t) => {
  await t.throwsAsync(node('').write(noise(8 << 20)), { code: 'ERR_PROCESS', message: /before it had read all/ })
})

test('a missing program is ENOENT', async (t) => {
  const missing = command(join(scratch(t), 'missing'))
  await t.throwsAsync(missing.read(), { code: 'ENOENT' })
  await t.throwsAsync(missing.write('x'), { code: 'ENOENT' })
})

test('one child is written and read at once, with all three pipes full', async (t) => {
  const child = node('process.stdin.pipe(process.stdout); process.stdin.pipe(process.stderr)').spawn().zstd()
  const [echoed] = await Promise.all([child.read(), child.write(noise(12 << 20))])
  sameBytes(t, echoed, noise(12 << 20))
  t.true(isGone(child.process.pid))
})

test('the output of a child that has exited can still be read', async (t) => {
  const child = node(`console.log('early')`).spawn()
  await child.exited
  t.is((await child.read()).toString(), 'early\n')
})

test('an abandoned child is stopped and reaped, even if it ignores SIGTERM', async (t) => {
  const stubborn = node(`process.on('SIGTERM', () => {}); console.log(process.pid); setInterval(() => {}, 1000)`)
  let pid
  for await (const line of stubborn.reader()) {
    pid = Number(line)
    break
  }
  await until(() => isGone(pid))
  const child = stubborn.spawn()
  await child.close()
  t.true(isGone(child.process.pid))
})
