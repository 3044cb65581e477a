import fs from 'node:fs'
import { join } from 'node:path'

import test from 'ava'

import { projectRoot, prose, scratch, tool } from './support/index.mjs'

const run = (name, ...args) =>
  tool(process.execPath, ['--import', 'tsx', join('examples', name), ...args], { cwd: projectRoot, encoding: 'utf8' })

test('backup.ts backs up, restores and compares a folder', (t) => {
  const folder = scratch(t)
  fs.mkdirSync(join(folder, 'nested/empty'), { recursive: true })
  fs.writeFileSync(join(folder, 'nested/text'), prose(3 << 20))
  t.regex(run('backup.ts', folder), /back up \[#+\].*MB\/s\nrestore [^]*all 3 entries are identical/)
  t.throws(() => run('backup.ts', join(folder, 'missing')), { message: /ENOENT/ })
})

test('http-server.ts compresses a reply, hands out a zip with its length and unpacks an upload', (t) => {
  t.regex(
    run('http-server.ts'),
    /listed 100 files in (gzip|br|zstd)\ndownloaded (\d+) of \2 bytes[^]*uploaded[^]*was refused/,
  )
})

test('http-range.ts reads one file with a few small requests', (t) => {
  const [, fetched, stored, requests] = /from (\d+) of (\d+) bytes in (\d+)/.exec(run('http-range.ts')).map(Number)
  t.true(fetched < stored / 20 && requests <= 8)
})

test('app-state.ts saves and loads encrypted state', (t) => {
  t.regex(run('app-state.ts'), /saved \d+ bytes[^]*loads with its key/)
})

test('base64-json.ts streams records as base64', (t) => {
  t.regex(run('base64-json.ts'), /\d+ records: /)
})
