// Streams JSON records through base64, for a channel that carries only text. Run it with
// `npx tsx examples/base64-json.ts`.
import assert from 'node:assert/strict'
import { PassThrough } from 'node:stream'

import { chain, stream } from 'rwchain'

interface Reading {
  id: number
  place: string
  celsius: number
}

const COUNT = 20_000
const reading = (id: number): Reading => ({ id, place: 'Zürich', celsius: (id % 60) / 2 })

function* readings(): Generator<Reading> {
  for (let id = 0; id < COUNT; id++) yield reading(id)
}

async function main(): Promise<void> {
  // One value, as for a header or a URL.
  const token = chain().base64({ url: true, pad: false }).json<Reading>()
  const text = token.encodeSync(reading(7)).toString()
  assert.equal(text, Buffer.from(JSON.stringify(reading(7))).toString('base64url'))
  assert.deepEqual(token.decodeSync(text), reading(7))
  console.log(`One record: ${text}`)

  // Many values. The channel stands for a socket or a pipe, and neither end ever holds all of them.
  const channel = new PassThrough()
  const records = stream(channel).base64({ wrap: 76 }).jsonl<Reading>()
  const receive = async (): Promise<number> => {
    let received = 0
    for await (const record of records.values()) assert.deepEqual(record, reading(received++))
    return received
  }
  const [{ bytes, storedBytes }, received] = await Promise.all([records.save(readings()), receive()])
  assert.equal(received, COUNT)
  console.log(`${received} records: ${bytes} bytes of JSON crossed as ${storedBytes} of base64.`)
}

void main()
