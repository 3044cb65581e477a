// Small jobs, timed in the process by benny. Each contender checks one result before it is timed.
import assert from 'node:assert'
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

import { CTR } from '../harness/data.mjs'
import { shell } from '../harness/shell.mjs'
import { require, ZSTD_NAPI } from './common.mjs'
import { recordsOf, recordsSchema } from './records.mjs'

const IN_FLIGHT = 100

/** `prepare` returns `[operation, check]`; one call of the operation does `count` jobs. */
const timed = (name, prepare, { needs = [], count = 1 } = {}) => ({
  name,
  needs: ['npm:benny', ...needs],
  async load({ input }) {
    const [operation, check] = prepare(input)
    const first = operation()
    const size = check(await first)
    // benny reads the function's type from its result, and takes a returned function for the test itself.
    const test = first instanceof Promise ? async () => void (await operation()) : () => void operation()
    const { add, suite } = require('benny')
    return async () => {
      const { results } = await suite(name, add(name, test, { maxTime: 0.5, minSamples: 10 }))
      return { measured: { seconds: results[0].details.median / count, size, cpu: null, rss: null, loopMs: null } }
    }
  },
})

const message = (tree) => Buffer.from(JSON.stringify(recordsOf(tree, 2048)))

function seal(bytes) {
  const nonce = randomBytes(16)
  return Buffer.concat([nonce, createCipheriv('aes-256-ctr', CTR.key, nonce).update(bytes)])
}

const unsealed = (stored) =>
  createDecipheriv('aes-256-ctr', CTR.key, stored.subarray(0, 16)).update(stored.subarray(16))

function sealing(name, decompress, prepare, options) {
  return timed(
    name,
    (tree) => {
      const [plain, encode] = [message(tree), prepare()]
      const operation = options?.count
        ? () => Promise.all(Array.from({ length: IN_FLIGHT }, () => encode(plain)))
        : () => encode(plain)
      const check = (result) => {
        const stored = options?.count ? result.at(-1) : result
        assert.deepStrictEqual(decompress(unsealed(stored)), plain)
        return stored.length
      }
      return [operation, check]
    },
    options,
  )
}

function ourSealing(stage, method) {
  const codec = require('../..').chain().aes256Ctr(CTR.key)[stage]()
  return (bytes) => codec[method](bytes)
}

const unzstd = (stored) => require('zstd-napi').decompress(stored)
const gzipAsync = promisify(zlib.gzip)

const sealingRows = [
  {
    id: 'message-gzip-sync',
    title: '2 KB gzip + CTR, sync',
    target: { peer: 'node:zlib + crypto', ratio: 2.2 },
    contenders: [
      sealing('rwchain', zlib.gunzipSync, () => ourSealing('gzip', 'encodeSync')),
      sealing('node:zlib + crypto', zlib.gunzipSync, () => (bytes) => seal(zlib.gzipSync(bytes))),
    ],
  },
  {
    id: 'message-gzip-async',
    title: '2 KB gzip + CTR, 100 in flight',
    target: { peer: 'node:zlib + crypto', ratio: 9 },
    contenders: [
      sealing('rwchain', zlib.gunzipSync, () => ourSealing('gzip', 'encode'), { count: IN_FLIGHT }),
      sealing('node:zlib + crypto', zlib.gunzipSync, () => (bytes) => gzipAsync(bytes).then(seal), {
        count: IN_FLIGHT,
      }),
    ],
  },
  {
    id: 'message-zstd-sync',
    title: '2 KB zstd + CTR, sync',
    needs: [ZSTD_NAPI],
    target: { peer: 'zstd-napi + crypto', ratio: 1.8 },
    contenders: [
      sealing('rwchain', unzstd, () => ourSealing('zstd', 'encodeSync')),
      sealing('zstd-napi + crypto', unzstd, () => {
        const compressor = new (require('zstd-napi').Compressor)()
        return (bytes) => seal(compressor.compress(bytes))
      }),
    ],
  },
]

/** `prepare` gives the function that compresses. */
const compressing = (name, prepare) =>
  timed(name, (tree) => {
    const [plain, compress] = [Buffer.from(JSON.stringify(recordsOf(tree, 200_000))), prepare()]
    const check = (stored) => (assert.deepStrictEqual(zlib.zstdDecompressSync(stored), plain), stored.length)
    return [() => compress(plain), check]
  })

const mediumRow = {
  id: 'message-zstd-medium',
  title: '200 KB zstd, sync',
  target: { peer: 'node:zlib', ratio: 1.1 },
  contenders: [
    compressing('rwchain', () => {
      const codec = require('../..').chain().zstd()
      return (bytes) => codec.encodeSync(bytes)
    }),
    compressing('node:zlib', () => (bytes) => zlib.zstdCompressSync(bytes, { chunkSize: 64 << 10 })),
  ],
}

const JSON_CODEC = {
  encodeSync: (value) => Buffer.from(JSON.stringify(value)),
  decodeSync: (bytes) => JSON.parse(bytes.toString()),
}

function valueContender(name, direction, makeCodec) {
  return timed(name, (tree) => {
    const [records, codec] = [recordsOf(tree, 65_536), makeCodec()]
    const stored = codec.encodeSync(records)
    const check = (result) => {
      assert.deepStrictEqual(direction === 'encode' ? codec.decodeSync(result) : result, records)
      return stored.length
    }
    return [direction === 'encode' ? () => codec.encodeSync(records) : () => codec.decodeSync(stored), check]
  })
}

const valueRows = ['postcard', 'wincode'].flatMap((format) =>
  ['encode', 'decode'].map((direction) => ({
    id: `${format}-${direction}`,
    title: `${format} 64 KB, ${direction}`,
    target: { peer: 'JSON', ratio: 2 },
    contenders: [
      valueContender('rwchain', direction, () =>
        require('../..')
          .chain()
          [format](recordsSchema(require('../..').schema)),
      ),
      valueContender('JSON', direction, () => JSON_CODEC),
    ],
  })),
)

const MEGABYTE = 1_000_000
const direct = (name, mode) => ({
  name,
  needs: ['cargo'],
  selfTimed: `cargo run -q --release --manifest-path direct/Cargo.toml -- ${mode} "$IN"`,
})

function megabyteThrough(name, stage, decode) {
  return timed(name, (slice) => {
    const [plain, codec] = [readFileSync(slice).subarray(0, MEGABYTE), stage(require('../..').chain())]
    const check = (stored) => (assert.deepStrictEqual(decode(stored), plain), stored.length)
    return [() => codec.encodeSync(plain), check]
  })
}

function oneCall(name, load, needs) {
  const byte = Buffer.from('x')
  return timed(
    name,
    () => {
      const copy = load()
      return [() => copy(byte), (result) => assert.deepStrictEqual(result, byte)]
    },
    { needs },
  )
}

function loadBaseline() {
  const headers = '-I node_modules/node-addon-api -I node_modules/node-api-headers/include'
  const lookup = process.platform === 'darwin' ? '-undefined dynamic_lookup' : ''
  const compile = `c++ -std=c++17 -O2 -shared -fPIC ${lookup} -DNAPI_DISABLE_CPP_EXCEPTIONS ${headers} baseline.cc -o build/baseline.node`
  shell(`mkdir -p build; [ build/baseline.node -nt baseline.cc ] || ${compile}`)
  return require('../build/baseline.node').copy
}

const overheadRows = [
  {
    id: 'overhead-deflate',
    title: '1 MB through deflate, one thread',
    input: 'slice',
    target: { peer: 'the crate, called directly', ratio: 0.95 },
    contenders: [
      megabyteThrough('rwchain', (codec) => codec.deflate({ threads: 1 }), zlib.inflateRawSync),
      direct('the crate, called directly', 'deflate'),
    ],
  },
  {
    id: 'overhead-bare',
    title: '1 MB through a bare chain',
    input: 'slice',
    contenders: [
      megabyteThrough(
        'rwchain',
        (codec) => codec,
        (stored) => stored,
      ),
      direct('one copy in Rust', 'copy'),
    ],
  },
  {
    id: 'overhead-call',
    title: 'one call on one byte',
    contenders: [
      oneCall('rwchain', () => {
        const codec = require('../..').chain()
        return (bytes) => codec.encodeSync(bytes)
      }),
      oneCall('a minimal C++ addon', loadBaseline, ['c++', 'npm:node-addon-api']),
    ],
  },
]

export const messageRows = [
  ...[...sealingRows, mediumRow, ...valueRows].map((row) => ({ input: 'tree', charted: true, ...row })),
  ...overheadRows,
]
