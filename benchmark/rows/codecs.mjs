import { createCipheriv } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import zlib from 'node:zlib'

import { CTR, OPENSSL_CTR } from '../harness/data.mjs'
import { identityIn, MiB, ours, piped, reading, require, tool, writing, ZSTD_NAPI, zstdNapiEncoder } from './common.mjs'

const filter = (name, program, flags) => tool(name, [program], `${program} ${flags} < "$IN" > "$OUT"`)

/** The row that encodes `data` from file to file, and the row that decodes what the reference tool wrote. */
function bothWays({ id, title, data, suffix, stage, decoder, needs, charted = true }, encoding, decoding) {
  const common = { needs, charted }
  const encode = {
    ...common,
    id: `${id}-encode`,
    title: `${title}, encode`,
    input: data,
    reportsSize: true,
    verify: `${decoder} < "$OUT" | cmp - "$IN"`,
    target: { peer: encoding.peers[0].name, ratio: encoding.ratio },
    contenders: [
      ours(
        ({ file }, { input, output, identity }) =>
          () =>
            file(input).copyTo(stage(file(output), identity)),
      ),
      ...encoding.peers,
    ],
  }
  const decode = decoding && {
    ...common,
    id: `${id}-decode`,
    title: `${title}, decode`,
    input: `${data}.${suffix}`,
    expected: data,
    verify: 'cmp "$OUT" "$EXPECTED"',
    target: { peer: decoding.peers[0].name, ratio: decoding.ratio },
    contenders: [
      ours(
        ({ file }, { input, output, identity }) =>
          () =>
            stage(file(input), identity).copyTo(file(output)),
      ),
      ...decoding.peers,
    ],
  }
  return decode ? [encode, decode] : [encode]
}

const ZSTD_DECODE = filter('zstd', 'zstd', '-dq')

/** The quick codecs, on text and on machine code. */
const quickRows = ['large', 'binary'].flatMap((data) => {
  const named = (codec) => ({
    id: data === 'large' ? codec : `binary-${codec}`,
    title: `${codec} ${data}`,
    data,
    charted: data === 'large',
  })
  return [
    ...bothWays(
      { ...named('gzip'), suffix: 'gz', stage: (source) => source.gzip(), decoder: 'gzip -d' },
      {
        ratio: 1.9,
        peers: [
          tool('libdeflate', ['libdeflate-gzip'], 'libdeflate-gzip -6 -c "$IN" > "$OUT"'),
          filter('pigz', 'pigz', '-6'),
          piped('node:zlib', [], () => [zlib.createGzip({ chunkSize: MiB })]),
        ],
      },
      {
        ratio: 1.3,
        peers: [filter('igzip', 'igzip', '-dc'), piped('node:zlib', [], () => [zlib.createGunzip({ chunkSize: MiB })])],
      },
    ),
    ...bothWays(
      { ...named('zstd'), suffix: 'zst', stage: (source) => source.zstd(), decoder: 'zstd -d', needs: ['zstd'] },
      {
        ratio: 1.3,
        peers: [filter('zstd -T0', 'zstd', '-q -T0'), piped('zstd-napi', [ZSTD_NAPI], () => [zstdNapiEncoder()])],
      },
      {
        ratio: 1.2,
        peers: [ZSTD_DECODE, piped('zstd-napi', [ZSTD_NAPI], () => [new (require('zstd-napi').DecompressStream)()])],
      },
    ),
    ...bothWays(
      { ...named('lz4'), suffix: 'lz4', stage: (source) => source.lz4(), decoder: 'lz4 -d', needs: ['lz4'] },
      { ratio: 1.7, peers: [filter('lz4', 'lz4', '-q')] },
      { ratio: 1.8, peers: [filter('lz4', 'lz4', '-dq')] },
    ),
  ]
})

const seekableRows = bothWays(
  {
    id: 'seekable',
    title: 'seekable zstd large',
    data: 'large',
    suffix: 'seekable',
    stage: (source) => source.zstd({ seekable: true }),
    decoder: 'zstd -d',
    needs: ['zstd'],
    charted: false,
  },
  { peers: [filter('zstd -T0, not seekable', 'zstd', '-q -T0')] },
  { ratio: 1.7, peers: [ZSTD_DECODE] },
)

const inMemory = (name, prepare) => ({
  name,
  load({ input }) {
    const [bytes, run] = [readFileSync(input), prepare()]
    return () => run(bytes)
  },
})

const snappyRows = [
  ['encode', 'compress', 1.1, { input: 'large', reportsSize: true }],
  ['decode', 'uncompress', 1.3, { input: 'large.snappy' }],
].map(([ourCall, theirCall, ratio, row]) => ({
  ...row,
  id: `snappy-${ourCall}`,
  title: `snappy in memory, ${ourCall}`,
  needs: ['npm:snappy'],
  expected: 'large',
  charted: true,
  verify:
    ourCall === 'decode'
      ? 'cmp "$OUT" "$EXPECTED"'
      : `"$NODE" -e 'assert(require("snappy").uncompressSync(fs.readFileSync(process.env.OUT)).equals(fs.readFileSync(process.env.IN)))'`,
  target: { peer: 'snappy', ratio },
  contenders: [
    inMemory(`rwchain, chain().${ourCall}`, () => {
      const codec = require('../..').chain().snappy({ raw: true })
      return (bytes) => codec[ourCall](bytes)
    }),
    inMemory('rwchain, memory(bytes)', () => {
      const { memory } = require('../..')
      if (ourCall === 'decode') return (bytes) => memory(bytes).snappy({ raw: true }).read()
      return async (bytes) => {
        const store = memory()
        await memory(bytes).copyTo(store.snappy({ raw: true }))
        // Reading the result back is another job, so it is left until the clock has stopped.
        return () => store.readSync()
      }
    }),
    inMemory('snappy', () => require('snappy')[theirCall]),
  ],
}))

const LZMA = ['npm:@napi-rs/lzma']
const BROTLI_5 = { chunkSize: MiB, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 5 } }

const slowRows = [
  ...bothWays(
    {
      id: 'xz',
      title: 'xz -3 slice',
      data: 'slice',
      suffix: 'xz',
      stage: (source) => source.xz({ level: 3 }),
      decoder: 'xz -d',
      needs: ['xz'],
    },
    {
      ratio: 1.1,
      peers: [
        filter('xz -T0', 'xz', '-3 -T0'),
        piped('@napi-rs/lzma', LZMA, () => [require('@napi-rs/lzma/xz').createCompressStream({ preset: 3 })]),
      ],
    },
    {
      ratio: 1.3,
      peers: [
        filter('xz -T0', 'xz', '-d -T0'),
        { ...inMemory('@napi-rs/lzma', () => require('@napi-rs/lzma').xz.decompress), needs: LZMA },
      ],
    },
  ),
  ...bothWays(
    {
      id: 'bzip2',
      title: 'bzip2 slice',
      data: 'slice',
      suffix: 'bz2',
      stage: (source) => source.bzip2(),
      decoder: 'bzip2 -d',
      needs: ['bzip2'],
    },
    { ratio: 1, peers: [filter('lbzip2', 'lbzip2', '-9'), filter('bzip2', 'bzip2', '-9')] },
    { ratio: 1, peers: [filter('lbzip2', 'lbzip2', '-d'), filter('bzip2', 'bzip2', '-d')] },
  ),
  ...bothWays(
    {
      id: 'brotli',
      title: 'brotli 5 slice',
      data: 'slice',
      suffix: 'br',
      stage: (source) => source.brotli(),
      decoder: 'brotli -d',
      needs: ['brotli'],
    },
    {
      ratio: 1.7,
      peers: [filter('brotli', 'brotli', '-q 5'), piped('node:zlib', [], () => [zlib.createBrotliCompress(BROTLI_5)])],
    },
    {
      ratio: 1.1,
      peers: [
        filter('brotli', 'brotli', '-d'),
        piped('node:zlib', [], () => [zlib.createBrotliDecompress({ chunkSize: MiB })]),
      ],
    },
  ),
]

const ageEncryption = (transform) => ({
  name: 'age-encryption',
  needs: ['npm:age-encryption'],
  async load({ input, output, identity }) {
    const age = await import('age-encryption')
    const from = Readable.toWeb(reading(input), { strategy: { highWaterMark: 4 } })
    return async () => pipeline(await transform(age, identityIn(identity), from), writing(output))
  },
})

const cipherRows = [
  ...bothWays(
    {
      id: 'age',
      title: 'age 256 MiB',
      data: 'random',
      suffix: 'age',
      stage: (source, identity) => source.age({ identities: [identityIn(identity)] }),
      decoder: 'age -d -i "$IDENTITY"',
      needs: ['age'],
    },
    {
      ratio: 2,
      peers: [
        filter('age', 'age', '-e -i "$IDENTITY"'),
        ageEncryption(async (age, identity, from) => {
          const encrypter = new age.Encrypter()
          encrypter.addRecipient(await age.identityToRecipient(identity))
          return encrypter.encrypt(from)
        }),
      ],
    },
    {
      ratio: 2.5,
      peers: [
        filter('age', 'age', '-d -i "$IDENTITY"'),
        ageEncryption((age, identity, from) => {
          const decrypter = new age.Decrypter()
          decrypter.addIdentity(identity)
          return decrypter.decrypt(from)
        }),
      ],
    },
  ),
  ...bothWays(
    {
      id: 'ctr',
      title: 'AES-CTR 256 MiB',
      data: 'random',
      stage: (source) => source.aes256Ctr(CTR.key, CTR.nonce),
      decoder: `${OPENSSL_CTR} -d`,
      needs: ['openssl'],
    },
    { ratio: 2.1, peers: [piped('node:crypto', [], () => [createCipheriv('aes-256-ctr', CTR.key, CTR.nonce)])] },
  ),
]

export const codecRows = [...quickRows, ...seekableRows, ...snappyRows, ...slowRows, ...cipherRows]
