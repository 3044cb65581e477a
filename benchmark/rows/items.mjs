// Jobs of many small items, where the cost of each item counts for more than that of its bytes.
import assert from 'node:assert'
import { createReadStream } from 'node:fs'
import { createInterface } from 'node:readline'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'

import { JSON_LINES, TREE } from '../harness/data.mjs'
import { MiB, ours, peer, reading, writing } from './common.mjs'

const APPENDED = 20_000
const BODY = Buffer.alloc(700, 'text ')
const nameOf = (place) => `logs/${place % 100}/entry-${place}.txt`

const appendRow = {
  id: 'items-append',
  title: '`append` of 20,000 entries of 700 bytes, each awaited',
  verify: `[ "$(tar -tf "$OUT" | wc -l) $(tar -xOf "$OUT" | wc -c)" = "${APPENDED} ${APPENDED * BODY.length}" ]`,
  target: { peer: 'tar-stream', ratio: 2 },
  contenders: [
    ours(({ file }, { output }) => async () => {
      const writer = file(output).tar().writer()
      for (let place = 0; place < APPENDED; place++) await writer.append({ path: nameOf(place) }, BODY)
      await writer.finish()
    }),
    peer('tar-stream', 'tar-stream', (tar, { output }) => async () => {
      const pack = tar.pack()
      const written = pipeline(pack, writing(output))
      for (let place = 0; place < APPENDED; place++) {
        await new Promise((resolve) => pack.entry({ name: nameOf(place) }, BODY, resolve))
      }
      pack.finalize()
      await written
    }),
  ],
}

/** `open` gives the entries, and `partsOf` an entry's type and its stream. */
const readingStreams = (open, partsOf) => async () => {
  const seen = { files: 0, bytes: 0 }
  for await (const entry of open()) {
    const [type, stream] = partsOf(entry)
    if (type === 'file') seen.files++
    for await (const chunk of stream) seen.bytes += chunk.length
  }
  assert.deepStrictEqual(seen, TREE)
}

const streamsRow = {
  id: 'items-streams',
  title: 'iterate .tar, each body through `stream()`',
  input: 'large',
  target: { peer: 'tar-stream', ratio: 1.5 },
  contenders: [
    ours(({ file }, { input }) =>
      readingStreams(
        () => file(input).tar().entries(),
        (entry) => [entry.type, entry.stream()],
      ),
    ),
    peer('tar-stream', 'tar-stream', (tar, { input }) =>
      readingStreams(
        () => reading(input).pipe(tar.extract()),
        (entry) => [entry.header.type, entry],
      ),
    ),
  ],
}

const linesOf = (input) =>
  createInterface({ input: createReadStream(input).pipe(createGunzip({ chunkSize: MiB / 4 })), crlfDelay: Infinity })

/** `sum` adds up the `id` of every line. */
const summing = (sum) => async () => assert.strictEqual(await sum(), (JSON_LINES * (JSON_LINES - 1)) / 2)

const valuesRow = {
  id: 'items-values',
  title: '`values()` of a .jsonl.gz of 500,000 short lines',
  input: 'lines.gz',
  target: { peer: 'node:zlib + readline', ratio: 1.3 },
  contenders: [
    ours(({ file }, { input }) =>
      summing(async () => {
        let sum = 0
        for await (const { id } of file(input).gzip().jsonl().values()) sum += id
        return sum
      }),
    ),
    {
      name: 'node:zlib + readline',
      load: ({ input }) =>
        summing(async () => {
          let sum = 0
          for await (const line of linesOf(input)) sum += JSON.parse(line).id
          return sum
        }),
    },
    {
      name: "the same, with a 'line' listener",
      load: ({ input }) =>
        summing(async () => {
          let sum = 0
          await new Promise((resolve) =>
            linesOf(input)
              .on('line', (line) => (sum += JSON.parse(line).id))
              .on('close', resolve),
          )
          return sum
        }),
    },
  ],
}

const packing = (name, options) =>
  ours(
    ({ file }, { input, output }) =>
      () =>
        file(output).tar().pack(input, options),
    name,
  )

const filterRow = {
  id: 'items-filter',
  title: 'pack with a `filter` that keeps all',
  input: 'tree',
  verify: 'tar -df "$OUT" -C "$IN"; [ "$(tar -tf "$OUT" | wc -l)" = "$(find "$IN" -mindepth 1 | wc -l)" ]',
  target: { peer: 'ours without it', ratio: 0.8 },
  contenders: [packing('rwchain', { filter: ({ path }) => !path.endsWith('.never') }), packing('ours without it')],
}

export const itemRows = [appendRow, streamsRow, valuesRow, filterRow]
