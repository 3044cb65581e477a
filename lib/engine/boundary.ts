// What crosses between the facade and the core. The build writes this from src/binding/table.rs: edit that instead.

/** A native object that JavaScript only holds and hands back. `Kind` is the name of its type in Rust. */
export interface Handle<Kind extends string = string> {
  readonly nativeKind: Kind
}

export type AddonExport = 'Engine' | 'afterTurn' | 'answer' | 'call' | 'cancel' | 'now' | 'runSync' | 'transformSync' | 'unload'

export type EngineMethod = 'keepAlive' | 'start' | 'takeMail' | 'transform'

export interface AeadArguments {
  key: Uint8Array
  context?: Uint8Array
  segmentSize?: number
}

export interface AgeArguments {
  passphrase?: Uint8Array
  recipients?: ReadonlyArray<Uint8Array>
  identities?: ReadonlyArray<Uint8Array>
  workFactor?: number
  maxWorkFactor?: number
  armor?: boolean
}

export interface AgeIdentityArguments {
  postQuantum?: boolean
}

export interface AgeKeyPair {
  identity: Buffer
  recipient: string
}

export interface AutoArguments extends DecoderArguments, LevelArguments {
}

export interface Base64Arguments {
  url?: boolean
  pad?: boolean
  wrap?: number
}

export interface BlankHeaderArguments {
  format: 'ustar' | 'gnu' | 'v7'
}

export interface BrotliArguments extends DecoderArguments {
  windowLog?: number
  mode?: 'generic' | 'text' | 'font'
  dictionary?: Uint8Array
}

export interface BufferedArguments {
  size?: number
}

export type CodecWithLevels = 'deflate' | 'zlib' | 'gzip' | 'zstd' | 'bzip2' | 'xz' | 'lz4' | 'brotli'

export interface Configuration {
  threads: number
}

export interface ConfigureOptions {
  threads?: number
}

export interface DebStageArguments {
  member?: 'control' | 'data'
}

export interface DeclareArguments {
  name: string
  options: object
}

export interface DeclaredStage {
  handle: Handle<'Declared'>
  compresses: boolean
  encrypts: boolean
}

export interface DecoderArguments extends TrailingArguments {
  maxMemory?: number
}

export interface DeflateArguments extends WindowBitsArguments {
  dictionary?: Uint8Array
}

export interface DetectArguments {
  bytes: Uint8Array
}

export interface DigestArguments {
  algorithm: 'sha256' | 'sha384' | 'sha512' | 'sha1' | 'md5' | 'sha3-256' | 'sha3-512' | 'blake3' | 'crc32'
  expect?: Uint8Array
  expectText?: string
  reports?: boolean
}

export interface FormatDescription {
  name: string
  isCodec: boolean
  isCipher: boolean
  hasSignature: boolean
  hasSkippableFrames: boolean
  extensions: Array<string>
  levels?: Levels | undefined
  canAppend: boolean
  canFlush: boolean
  canSeek: boolean
}

export type FormatWithSignature = 'gzip' | 'zstd' | 'bzip2' | 'xz' | 'lz4' | 'snappy' | 'tar' | 'deb' | 'zip' | '7z' | 'age' | 'html'

export interface Functions {
  configure: { arguments: ConfigureOptions; result: Configuration }
  describeBoundary: { arguments: void; result: string }
  runtime: { arguments: RuntimeFacts; result: void }
  blankHeader: { arguments: BlankHeaderArguments; result: Buffer }
  checkHeaderField: { arguments: HeaderFieldArguments; result: void }
  encodePaxRecord: { arguments: PaxRecordArguments; result: Buffer | undefined }
  parsePaxBody: { arguments: PaxBodyArguments; result: Array<PaxPair> }
  readHeader: { arguments: ReadHeaderArguments; result: HeaderFields }
  setHeaderField: { arguments: SetHeaderFieldArguments; result: Buffer }
  declare: { arguments: DeclareArguments; result: DeclaredStage }
  detect: { arguments: DetectArguments; result: FormatWithSignature | undefined }
  formats: { arguments: void; result: Array<FormatDescription> }
  generateAgeIdentity: { arguments: AgeIdentityArguments; result: AgeKeyPair }
  generateKey: { arguments: void; result: Buffer }
  levelRange: { arguments: LevelRangeArguments; result: Levels }
  trainDictionary: { arguments: TrainDictionaryArguments; result: Buffer }
}

export interface GzipArguments extends WindowBitsArguments, GzipHeaderArguments {
  reports?: boolean
}

export interface GzipHeaderArguments {
  name?: Uint8Array
  comment?: Uint8Array
  extra?: Uint8Array
  mtime?: number
  os?: number
  text?: boolean
  headerCrc?: boolean
}

export interface GzipHeaderEvent {
  name?: Buffer | undefined
  comment?: Buffer | undefined
  extra?: Buffer | undefined
  mtime: number
  os: number
  text: boolean
  headerCrc: boolean
  offset: number
}

export interface HeaderFieldArguments {
  block: Uint8Array
  field: 'path' | 'name' | 'prefix' | 'linkPath' | 'type' | 'typeFlag' | 'mode' | 'uid' | 'gid' | 'size' | 'mtime' | 'atime' | 'ctime' | 'uname' | 'gname' | 'devMajor' | 'devMinor'
}

export interface HeaderFields {
  format: 'ustar' | 'gnu' | 'v7'
  name: Buffer
  prefix: Buffer
  path: Buffer
  linkPath: Buffer
  typeFlag: number
  typeCode: number
  mode: number | MalformedNumber
  uid: number | MalformedNumber
  gid: number | MalformedNumber
  size: number | MalformedNumber
  mtime: number | MalformedNumber
  atime?: number | undefined
  ctime?: number | undefined
  uname: Buffer
  gname: Buffer
  devMajor: number | MalformedNumber
  devMinor: number | MalformedNumber
  checksum: number | MalformedNumber
  isValid: boolean
  isZero: boolean
}

export interface LevelArguments {
  level?: number
}

export interface LevelRangeArguments {
  codec: string
}

export interface Levels {
  min: number
  max: number
  default: number
}

export interface Lz4Arguments extends DecoderArguments {
  raw?: boolean
  dictionary?: Uint8Array
}

export interface MalformedNumber {
  malformedAt: number
}

export interface PaxBodyArguments {
  body: Uint8Array
}

export interface PaxPair {
  key: Buffer
  value: Buffer
}

export interface PaxRecordArguments {
  key: Uint8Array
  value: Uint8Array
}

export interface ReadHeaderArguments {
  block: Uint8Array
}

export interface RuntimeFacts {
  largestBuffer: number
}

export interface SeekableArguments {
  frameSize?: number
}

export interface SetHeaderFieldArguments extends HeaderFieldArguments {
  value: Uint8Array | number
}

export interface SnappyArguments extends DecoderArguments {
  raw?: boolean
}

export interface Stages {
  deflate: { options: DeflateArguments & LevelArguments & ThreadsArguments; event: never }
  zlib: { options: DeflateArguments & LevelArguments & ThreadsArguments; event: never }
  gzip: { options: GzipArguments & LevelArguments & ThreadsArguments; event: GzipHeaderEvent }
  zstd: { options: ZstdArguments & LevelArguments & ThreadsArguments; event: never }
  bzip2: { options: DecoderArguments & LevelArguments & ThreadsArguments; event: never }
  xz: { options: DecoderArguments & LevelArguments & ThreadsArguments; event: never }
  lz4: { options: Lz4Arguments & LevelArguments & ThreadsArguments; event: never }
  brotli: { options: BrotliArguments & LevelArguments & ThreadsArguments; event: never }
  snappy: { options: SnappyArguments & ThreadsArguments; event: never }
  rle: { options: ThreadsArguments; event: never }
  auto: { options: AutoArguments & ThreadsArguments; event: never }
  deb: { options: DebStageArguments; event: never }
  aead: { options: AeadArguments; event: never }
  age: { options: AgeArguments; event: never }
  chacha20: { options: StreamCipherArguments; event: never }
  salsa20: { options: StreamCipherArguments; event: never }
  aes128Ctr: { options: StreamCipherArguments; event: never }
  aes256Ctr: { options: StreamCipherArguments; event: never }
  hash: { options: DigestArguments; event: Buffer }
  sha256: { options: DigestArguments; event: Buffer }
  sha512: { options: DigestArguments; event: Buffer }
  crc32: { options: DigestArguments; event: Buffer }
  base64: { options: Base64Arguments; event: never }
  buffered: { options: BufferedArguments; event: never }
}

export interface StreamCipherArguments {
  key: Uint8Array
  nonce?: Uint8Array
}

export interface ThreadsArguments {
  threads?: number
}

export interface TrailingArguments {
  trailing?: 'ignore' | 'error'
  ignoreZeros?: boolean
}

export interface TrainDictionaryArguments {
  samples: ReadonlyArray<Uint8Array>
  size?: number
}

export interface WindowBitsArguments extends TrailingArguments {
  windowBits?: number
}

export interface ZstdArguments extends DecoderArguments {
  checksum?: boolean
  windowLog?: number
  dictionary?: Uint8Array
  seekable?: boolean | SeekableArguments
}
