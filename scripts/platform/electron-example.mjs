// Launches examples/electron three times, and checks its state and its update.
// Usage: node scripts/platform/electron-example.mjs PROGRAM [ARGUMENT ...]
import assert from 'node:assert'
import { createHash, randomBytes } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { file } from 'rwchain'

import { run, temporaryFolder } from './checks.mjs'

const [program, ...args] = process.argv.slice(2)
const [data, source] = [temporaryFolder(), temporaryFolder()]
const launch = (...more) => run(program, [...args, `--user-data-dir=${data}`, '--quit', ...more], { timeout: 120_000 })

const contents = randomBytes(5 << 20)
const update = join(temporaryFolder(), 'update.tar.zst')
writeFileSync(join(source, 'app.bin'), contents)
await file(update).zstd().tar().pack(source)
const digest = createHash('sha256').update(readFileSync(update)).digest('hex')

assert.match(launch(), /launch 1\b/)
assert.match(launch(`--update=${update}`, `--sha256=${digest}`), /launch 2\b[^]*100%/)
assert(contents.equals(readFileSync(join(data, 'updates', digest, 'app.bin'))))
assert(!readFileSync(join(data, 'state.bin')).includes('launches'))

const wrong = '0'.repeat(64)
assert.throws(() => launch(`--update=${update}`, `--sha256=${wrong}`), /ERR_CHECKSUM/)
assert(!existsSync(join(data, 'updates', wrong)))
