// `values()` takes a shortcut for lines that have come, and must still behave as a generator.
import test from 'ava'
import { memory } from 'rwchain'
import { z } from 'zod'

const LINES = Array.from({ length: 100_000 }, (_, id) => id)
const valuesOf = (text, options, validate) => memory(text).jsonl({ validate }).values(options)
const DONE = { done: true, value: undefined }

test('calls that overlap are answered in order, with a validator that is sometimes asynchronous', async (t) => {
  const sometimesLate = {
    '~standard': {
      version: 1,
      vendor: 'test',
      validate: (value) => (value % 1000 ? { value } : Promise.resolve({ value })),
    },
  }
  for (const validate of [undefined, z.number(), sometimesLate]) {
    const [values, seen] = [valuesOf(LINES.join('\n'), undefined, validate), []]
    while (seen.length < LINES.length) {
      for (const { value } of await Promise.all([values.next(), values.next(), values.next(), values.next()]))
        seen.push(value)
    }
    t.is(seen.join(), LINES.join())
    t.deepEqual(await values.next(), DONE)
  }
})

test('after a bad line, an abort or a return, no more values come', async (t) => {
  const stop = new AbortController()
  const endings = [
    (values) => t.throwsAsync(values.next(), { code: 'ERR_CORRUPT', message: /line 3/ }),
    (values) => (stop.abort(new Error('stopped')), t.throwsAsync(values.next(), { message: 'stopped' })),
    (values) => void values.return(),
  ]
  for (const [place, end] of endings.entries()) {
    const values = valuesOf('1\n2\nx\n4\n5\n', place === 1 ? stop : undefined)
    t.deepEqual([(await values.next()).value, (await values.next()).value], [1, 2])
    const ending = end(values)
    t.deepEqual(await values.next(), DONE)
    await ending
  }
})
