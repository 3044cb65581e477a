// Any bytes give a value or a ChainError. `npm run fuzz` searches for longer.
import assert from 'node:assert/strict'

import fc from 'fast-check'
import { chain, ChainError, schema } from 'rwchain'

import { fuzz } from '../support/fuzz.mjs'
import { FORMATS, mutated, TYPES } from './types.mjs'

const CODES = ['ERR_TRUNCATED', 'ERR_CORRUPT', 'ERR_SCHEMA', 'ERR_LIMIT', 'ERR_UNSUPPORTED']

const withEmptyItems = {
  schema: schema.seq(schema.seq(schema.unit)),
  values: fc.array(fc.array(fc.constant(null))),
}
const anything = fc.anything({ withDate: false, withMap: true, stringUnit: 'binary' })
const text = fc.string({ unit: 'grapheme' })

/** By target, the codecs to feed and the values whose bytes are damaged for them. */
const targets = {
  ...Object.fromEntries(
    FORMATS.map((format) => [
      format,
      [...Object.values(TYPES), withEmptyItems].map((type) => [chain()[format](type.schema), type.values]),
    ]),
  ),
  schemaless: [[chain().msgpack(), fc.tuple(anything, fc.date({ noInvalidDate: true }))]],
  json: [[chain().json(), fc.jsonValue()]],
  jsonl: [[chain().jsonl(), fc.array(fc.jsonValue({ maxDepth: 2 }))]],
  text: [undefined, 'utf-16le', 'utf-16be'].map((encoding) => [chain().text({ encoding }), text]),
}

/** How many values, characters and bytes `value` is made of. */
function weigh(value) {
  if (typeof value === 'string' || value instanceof Uint8Array) return 1 + value.length
  if (typeof value !== 'object' || value === null) return 1
  return (value instanceof Map ? [...value] : Object.values(value)).reduce((sum, part) => sum + weigh(part), 1)
}

function survives([codec, bytes]) {
  let value
  try {
    value = codec.decodeSync(bytes)
  } catch (error) {
    assert.ok(error instanceof ChainError && CODES.includes(error.code), error)
    return
  }
  assert.ok(weigh(value) <= 4 * bytes.length + 2 ** 16 + 1)
}

for (const [target, codecs] of Object.entries(targets)) {
  const cases = codecs.map(([codec, values]) => {
    const damaged = mutated(values.map((value) => codec.encodeSync(value)))
    return fc.tuple(fc.constant(codec), fc.oneof(fc.uint8Array({ maxLength: 40 }), damaged, damaged))
  })
  fuzz(target, 'survives arbitrary and damaged bytes', fc.property(fc.oneof(...cases), survives))
}
