// Each stored format: the kind of contents in its fixture, and its chain. The keys protect nothing.
import { schema } from 'rwchain'

export const TEXT = 'Stored once, and read for ever. Žádná změna. '.repeat(4)
export const BYTES = Buffer.from(TEXT)
export const VALUE = { name: 'née', sizes: [0, 300, 70_000], ratio: 0.5, parent: null }

const mtime = new Date('2020-02-02T02:02:02Z')
export const ENTRIES = [
  [{ path: 'folder/', type: 'directory', mtime }],
  [{ path: 'folder/é', mtime }, TEXT],
  [{ path: 'link', type: 'symlink', linkPath: 'folder', mtime }],
]

const key = Buffer.alloc(32, 'fixture')
const X25519 = 'AGE-SECRET-KEY-1DSCH8XVP646UEDNHNW586F25LS4520ULWV4Z77FCRVSCKNHQ2LYQTVYMDL'
const HYBRID = 'AGE-SECRET-KEY-PQ-10U2HNZCH859VJM0J5ERZMYHCFGSF56TGHUQCV6S9ZV9V45XRJFUQ7QKJEP'
const { struct, string, seq, u32, f64, option } = schema
const layout = struct({ name: string, sizes: seq(u32), ratio: f64, parent: option(string) })

const stage = (name, ...args) => ['bytes', (source) => source[name](...args)]
const tar = (format) => ['archive', (source) => source.gzip().tar({ format })]

export const FORMATS = {
  ...Object.fromEntries(
    ['deflate', 'zlib', 'gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'brotli', 'snappy', 'rle', 'base64'].map((name) => [
      name,
      stage(name),
    ]),
  ),
  'zlib with a dictionary': stage('zlib', { dictionary: 'read for ever' }),
  'zstd with a dictionary': stage('zstd', { dictionary: 'read for ever' }),
  'zstd, seekable': stage('zstd', { seekable: true }),
  'lz4, raw': stage('lz4', { raw: true }),
  'snappy, raw': stage('snappy', { raw: true }),
  chacha20: stage('chacha20', key),
  salsa20: stage('salsa20', key),
  aes128Ctr: stage('aes128Ctr', key.subarray(0, 16)),
  aes256Ctr: stage('aes256Ctr', key),
  aead: stage('aead', key),
  'aead with a context and small segments': stage('aead', key, { context: 'fixture', segmentSize: 128 }),
  'age, passphrase': stage('age', { passphrase: 'fixture', workFactor: 10 }),
  'age, X25519': stage('age', { identities: [X25519] }),
  'age, X25519, armored': stage('age', { identities: [X25519], armor: true }),
  'age, hybrid': stage('age', { identities: [HYBRID] }),
  text: ['text', (source) => source.text()],
  json: ['value', (source) => source.json()],
  jsonl: ['values', (source) => source.jsonl()],
  msgpack: ['value', (source) => source.msgpack()],
  'msgpack with a schema': ['value', (source) => source.msgpack(layout)],
  postcard: ['value', (source) => source.postcard(layout)],
  wincode: ['value', (source) => source.wincode(layout)],
  'tar, pax': tar('pax'),
  'tar, gnu': tar('gnu'),
  'tar, ustar': tar('ustar'),
  'tar, v7': tar('v7'),
  'tar, indexed, version 1': ['archive', (source) => source.zstd({ seekable: { frameSize: 1024 } }).tar()],
  'zstd, seekable, with a checksum of its table': stage('zstd', { seekable: true }),
  'tar, indexed, with a checksum of its table': [
    'archive',
    (source) => source.zstd({ seekable: { frameSize: 1024 } }).tar(),
  ],
  'brotli with a dictionary': stage('brotli', { dictionary: 'Stored once, and read for ever.' }),
  zip: ['archive', (source) => source.zip()],
  'zip, zstd and AES-256': ['archive', (source) => source.zip({ method: 'zstd', password: 'fixture' })],
}
