// Compares every schema type with the real Rust crates, in both directions.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'

import ava from 'ava'
import fc from 'fast-check'
import { chain, ChainError, schema } from 'rwchain'

import { projectRoot, testWith, tool } from '../support/index.mjs'
import { FORMATS, mutated, TYPES } from './types.mjs'

const test = testWith('cargo')
const settings = { seed: 20_240_607, numRuns: 60 }

let oracle
const waiting = []
ava.after.always(() => oracle?.stdin.end())

function startOracle() {
  const target = resolve(projectRoot, process.env.CARGO_TARGET_DIR ?? 'target', 'oracle')
  const manifest = join(projectRoot, '__test__/values/oracle/Cargo.toml')
  tool('cargo', ['build', '--quiet', '--locked', '--manifest-path', manifest, '--target-dir', target])
  const child = spawn(join(target, 'debug', 'oracle'), { stdio: ['pipe', 'pipe', 'inherit'] })
  createInterface({ input: child.stdout }).on('line', (line) => waiting.shift()(line))
  child.on('close', () => waiting.splice(0).forEach((answer) => answer('the oracle ended')))
  return child
}

/** Gives `{ hex, value }`, where `value` is as Rust prints it, or `{ error }`. */
async function ask(...request) {
  oracle ??= startOracle()
  oracle.stdin.write(`${request.join(' ')}\n`)
  const line = await new Promise((answer) => waiting.push(answer))
  if (line.startsWith('error ')) return { error: line }
  const [, hex, value] = /^ok (\w*) (.*)$/s.exec(line) ?? assert.fail(line)
  return { hex, value }
}

async function agrees(name, format, value) {
  const codec = chain()[format](TYPES[name].schema)
  const theirs = await ask(name, format, 'encode', TYPES[name].ron(value))
  assert.equal(theirs.error, undefined)
  const ours = codec.encodeSync(value).toString('hex')
  assert.equal(ours, theirs.hex)
  assert.deepEqual(await ask(name, format, 'decode', ours), theirs)
  assert.deepEqual(codec.decodeSync(Buffer.from(theirs.hex, 'hex')), value)
}

ava('the oracle has a type for every member of schema', (t) => {
  t.deepEqual(Object.keys(TYPES).sort(), Object.keys(schema).sort())
})

for (const format of FORMATS) {
  for (const [name, { values }] of Object.entries(TYPES)) {
    test(`${format} ${name} matches the crate in both directions`, async (t) => {
      const property = fc.asyncProperty(values, (value) => agrees(name, format, value))
      await t.notThrowsAsync(fc.assert(property, settings))
    })
  }

  test(`${format} matches the crate where long lengths change their form`, async (t) => {
    for (const length of [16_383, 16_384, 65_535, 65_536]) {
      await t.notThrowsAsync(agrees('bytes', format, Buffer.alloc(length, 7)))
      await t.notThrowsAsync(agrees('seq', format, Array(length).fill(1)))
    }
    for (const text of ['é'.repeat(8192), `${'a'.repeat(65_534)}é`])
      await t.notThrowsAsync(agrees('string', format, text))
  })
}

for (const name of ['struct', 'enum', 'lazy']) {
  test(`msgpack reads a ${name} whose fields rmp-serde wrote by name`, async (t) => {
    const { schema: type, values, ron } = TYPES[name]
    const property = fc.asyncProperty(values, async (value) => {
      const { hex } = await ask(name, 'msgpack-named', 'encode', ron(value))
      assert.deepEqual(chain().msgpack(type).decodeSync(Buffer.from(hex, 'hex')), value)
    })
    await t.notThrowsAsync(fc.assert(property, settings))
  })
}

for (const format of ['postcard', 'wincode']) {
  test(`${format} accepts and refuses the same damaged bytes as the crate`, async (t) => {
    const outcomes = { accepted: 0, refused: 0 }
    for (const [name, { schema: type, values, ron }] of Object.entries(TYPES)) {
      const codec = chain()[format](type)
      const property = fc.asyncProperty(mutated(values.map((value) => codec.encodeSync(value))), async (bytes) => {
        const theirs = await ask(name, format, 'decode', bytes.toString('hex'))
        outcomes[theirs.error ? 'refused' : 'accepted']++
        if (theirs.error) assert.throws(() => codec.decodeSync(bytes), ChainError)
        else assert.equal((await ask(name, format, 'encode', ron(codec.decodeSync(bytes)))).value, theirs.value)
      })
      await fc.assert(property, settings)
    }
    t.true(outcomes.accepted > 100 && outcomes.refused > 100, JSON.stringify(outcomes))
  })
}
