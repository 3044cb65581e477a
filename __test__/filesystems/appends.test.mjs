import fs from 'node:fs'
import { join } from 'node:path'
import { constants, gunzipSync, gzipSync } from 'node:zlib'

import { memory } from 'rwchain'

import { contentsOf, regular, tarOf } from '../support/disk.mjs'
import { fileSystemWith, QUIRKS, testOnFuse } from '../support/fuse.mjs'
import { listed, zipOf } from '../support/zip.mjs'

const OLD = { log: 'old\n', 'log.gz': gzipSync('old\n') }
const bytesOf = (stored, name) => fs.readFileSync(join(stored, name))
const logsIn = (stored) => [bytesOf(stored, 'log'), gunzipSync(bytesOf(stored, 'log.gz'))].map(String)

/** What a writer leaves that was killed after it had flushed one line. */
const TORN = Buffer.concat([gzipSync('old\n'), gzipSync('flushed\n', { finishFlush: constants.Z_SYNC_FLUSH })])

async function appendToTar({ file, outcome }) {
  return outcome(async () => {
    const writer = file('a.tar', { append: true }).tar().writer()
    await writer.append({ path: 'new' }, 'new')
    await writer.finish()
  })
}

const namesIn = (stored) =>
  memory(bytesOf(stored, 'a.tar'))
    .tar()
    .listSync()
    .map(({ path }) => path)

for (const [title, quirks] of Object.entries(QUIRKS)) {
  testOnFuse(`appends work with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, OLD)
    run(async ({ file }) => {
      const { once } = await import('node:events')
      const logs = [file('log', { append: true }), file('log.gz', { append: true }).gzip()]
      // Each writer is open while the other file is appended to, which must not be taken for the same.
      for (const [log, other] of [logs, logs.toReversed()]) {
        const writer = log.writer()
        writer.write('flushed\n')
        await writer.flush()
        other.writeSync('sync\n')
        await other.write('async\n')
        await once(writer.destroy(), 'close')
      }
      for (const log of [...logs, file('absent', { append: true })]) await log.write('last\n')
    })
    t.deepEqual(logsIn(stored), ['old\nflushed\nsync\nasync\nlast\n', 'old\nsync\nasync\nflushed\nlast\n'])
    t.is(contentsOf(stored).absent, 'last\n')
    t.deepEqual(fs.readdirSync(stored).toSorted(), ['absent', 'log', 'log.gz'])
  })

  testOnFuse(`a zip is added to with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, { 'a.zip': zipOf([{ name: 'old' }]) })
    run(async ({ file }) => {
      for (const inPlace of [false, true]) {
        const writer = file('a.zip', { append: true, inPlace }).zip().writer()
        await writer.append({ path: String(inPlace) }, 'new')
        await writer.finish()
        await file('a.zip').zip().verify()
      }
    })
    t.deepEqual(
      listed(bytesOf(stored, 'a.zip')).map(({ path }) => path),
      ['old', 'false', 'true'],
    )
  })

  testOnFuse(`a failed append is taken back with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, { log: 'old\n' })
    const ending = run(({ file, stream, outcome }) => {
      function* failing() {
        yield Buffer.alloc(3 << 20, 'x')
        throw new Error('the input broke')
      }
      return outcome(() => stream(failing()).copyTo(file('log', { append: true })))
    })
    t.is(ending, 'the input broke')
    // With no size to go by, nothing can be cut off safely.
    t.regex(contentsOf(stored).log, quirks.zeroSizes ? /^old\nx*$/ : /^old\n$/)
  })

  if (quirks.zeroSizes) continue

  testOnFuse(`a torn log is mended, and a tar is added to, with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, { 'log.gz': TORN, 'a.tar': tarOf(regular('old')) })
    run(({ file }) => file('log.gz', { append: true }).gzip().write('new\n'))
    t.is(String(gunzipSync(bytesOf(stored, 'log.gz'))), 'old\nflushed\nnew\n')
    t.deepEqual([run(appendToTar), namesIn(stored)], ['done', ['old', 'new']])
  })
}

testOnFuse('with sizes that read as 0, a tar is added to or left alone', (t) => {
  const old = tarOf(regular('old'))
  const { stored, run } = fileSystemWith(t, { zeroSizes: true }, { 'a.tar': old })
  if (run(appendToTar) === 'done') t.deepEqual(namesIn(stored), ['old', 'new'])
  else t.deepEqual(bytesOf(stored, 'a.tar'), old)
})

for (const [title, quirks, code] of [
  ['a full disk that is reported at close', { close: 'ENOSPC' }, 'ENOSPC'],
  ['an I/O error from fsync', { fsync: 'EIO' }, 'EIO'],
]) {
  testOnFuse(`${title} fails an append, which adds nothing`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, { ...OLD, 'a.tar': tarOf(regular('old')) })
    const endings = run(async ({ file, outcome }) => [
      await outcome(() => file('log', { append: true }).write('new\n')),
      await outcome(() => file('log', { append: true }).writeSync('new\n')),
      await outcome(() => file('log.gz', { append: true }).gzip().write('new\n')),
    ])
    t.deepEqual([...endings, run(appendToTar)], Array(4).fill(code))
    t.deepEqual([logsIn(stored), namesIn(stored)], [['old\n', 'old\n'], ['old']])
  })

  testOnFuse(`${title} reaches an appending writer`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks, OLD)
    const ending = run(async ({ file, outcome }) => {
      const { pipeline } = await import('node:stream/promises')
      return outcome(() => pipeline(['new\n'], file('log', { append: true }).writer()))
    })
    t.deepEqual([ending, contentsOf(stored).log], [code, 'old\n'])
  })
}
