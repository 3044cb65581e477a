// Lines of objects are parsed many at a time, and must give exactly what parsing each by itself gives.
import test from 'ava'
import fc from 'fast-check'
import { memory, stream } from 'rwchain'

/** The values before the first line that `JSON.parse` refuses, and that line's number. */
function lineByLine(text) {
  const values = []
  for (const [place, line] of text.split(/\r\n?|\n/).entries()) {
    try {
      if (line.trim() !== '') values.push(JSON.parse(line))
    } catch {
      return { values, line: place + 1 }
    }
  }
  return { values, line: undefined }
}

async function read(source) {
  const values = []
  try {
    for await (const value of source.jsonl().values()) values.push(value)
    return { values, line: undefined }
  } catch (error) {
    return { values, line: Number(/line (\d+)/.exec(error.message)[1]) }
  }
}

const good = (count) => Array.from({ length: count }, (_, id) => JSON.stringify({ id }))

test('lines that are valid only when joined are refused, at the first of them', async (t) => {
  for (const lines of [
    ['{"a":[{}', '{}]}', '{},{}'],
    ['{"a":[{}', '{}]}', '{} ,\t{}'],
    ['{"a":[{}', '{}]}', '{},1'],
    ['{"a":[{}', '{}]}', '{},[]'],
    ['{"a":[{}', '{}]}', '{},null'],
    ['{"a":1', '"b":2}'],
    ['{"a":"x', 'y"}'],
    ['{},{}'],
    ['{}],[{}'],
  ]) {
    for (const before of [2, 5000]) {
      const text = [...good(before), ...lines, ...good(2), ''].join('\n')
      const { values, line } = await read(memory(text))
      t.deepEqual([values.length, line], [before, before + 1], lines.join(' '))
    }
  }
})

test('long lines, blank ones, nested objects and other values may stand among short objects', async (t) => {
  const others = [JSON.stringify({ long: 'x'.repeat(40_000) }), '', '{"a":[{},{}]}', '{"s":"},{"}', 'null', ' {} ']
  for (const other of others) {
    const text = [...good(3000), other, ...good(3000)].join('\n')
    t.deepEqual(await read(memory(text)), lineByLine(text))
  }
})

test('any mix of fragments and line endings reads as it does line by line, at any chunking', async (t) => {
  const line = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom('{}', '{"a":1}', '{"a":{"b":[1,{}]}}', '{"__proto__":1}') },
    fc.constantFrom('', ' ', '1', '[{}]', '{"a":[{}', '{}]}', '{},{}', '{},1', '{"a":1', '"b":2}', '{},', ',{}'),
  )
  const ended = fc.tuple(line, fc.constantFrom('\n', '\n', '\r\n', '\r')).map((parts) => parts.join(''))
  const property = fc.asyncProperty(
    fc.array(ended),
    line,
    fc.integer({ min: 1, max: 200 }),
    async (lines, last, size) => {
      const text = `{}\n${lines.join('')}${last}`
      const chunks = text.match(new RegExp(`[^]{1,${size}}`, 'g')).map((chunk) => Buffer.from(chunk))
      t.deepEqual(await read(stream(chunks)), lineByLine(text))
    },
  )
  await fc.assert(property, { numRuns: 500 })
})
