// What crosses between the facade and the core. The build writes this from src/binding/table.rs: edit that instead.

/** A native object that JavaScript only holds and hands back. `Kind` is the name of its type in Rust. */
export interface Handle<Kind extends string = string> {
  readonly nativeKind: Kind
}

export type AddonExport = 'Engine' | 'afterTurn' | 'answer' | 'call' | 'cancel' | 'moveHeldBytes' | 'now' | 'runSync' | 'transformSync'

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

export interface AnyOptions {
  tar: TarOptions
  zip: ZipOptions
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

export interface ByteRange {
  offset: number
  length: number
}

export interface CheckEntryArguments {
  format: Handle<'DeclaredArchive'>
  entry: Uint8Array
}

export interface CloseArguments {
  archive: Handle<'ArchiveHandle'>
}

export type CodecWithLevels = 'deflate' | 'zlib' | 'gzip' | 'zstd' | 'bzip2' | 'xz' | 'lz4' | 'brotli'

export interface CommandArguments extends WalkOptions {
  name?: Uint8Array
  isDirectory?: boolean
}

export interface CompareArguments extends SinkArguments, GlobOptions {
  dir: string | Buffer
  strip?: number
}

export interface Configuration {
  threads: number
}

export interface ConfigureOptions {
  threads?: number
}

export interface CopyArguments {
  route: RouteArguments
  to: RouteArguments
  maxBytes?: number
}

export interface CopyEntriesArguments extends SinkArguments, SelectOptions {
  to: RouteArguments
  toFormat: Handle<'DeclaredArchive'>
  spoolFolder?: string | Buffer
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

export interface DescriptorArguments {
  fd: number
  identity: string
  isStream: boolean
}

export interface DetectArguments {
  bytes: Uint8Array
}

export interface Difference {
  path: string
  kind: string
}

export interface DigestArguments {
  algorithm: 'sha256' | 'sha384' | 'sha512' | 'sha1' | 'md5' | 'sha3-256' | 'sha3-512' | 'blake3' | 'crc32'
  expect?: Uint8Array
  expectText?: string
  reports?: boolean
}

export const ENTRY_OF_TAR = 0

export const ENTRY_OF_ZIP = 1

export interface EntriesMessage {
  batch: Buffer
  data: Handle<'HeldBytes'>
  dataLength: number
  carried: number
  weight: number
  fault?: Failure | undefined
}

export interface ExtractArguments extends SinkArguments, RestoreOptions {
  dir: string | Buffer
}

export interface Extracted {
  entries: number
  bytes: number
  storedBytes: number
}

export const FRAME_COMMAND = 5

export const FRAME_DATA = 2

export const FRAME_END = 3

export const FRAME_ENTRY = 0

export const FRAME_ENTRY_OF_UNKNOWN_SIZE = 1

export const FRAME_GLOBAL = 4

export interface Failure {
  code: string
  message: string
  stage?: string | undefined
  path?: string | undefined
  offset?: number | undefined
  errno?: number | undefined
  syscall?: string | undefined
}

export interface FileArguments {
  path: string | Buffer
  descriptor?: DescriptorArguments
  mode?: number
  append?: boolean
  durable?: boolean
  inPlace?: boolean
  parents?: boolean
  spoolFolder?: string | Buffer
}

export interface FileName {
  path: string | Buffer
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
  declare: { arguments: DeclareArguments; result: DeclaredStage }
  plan: { arguments: PlanArguments; result: Planned }
  hasOnlyPlainAppends: { arguments: FileArguments; result: boolean }
  opensForAppend: { arguments: FileArguments; result: boolean }
  detect: { arguments: DetectArguments; result: FormatWithSignature | undefined }
  formats: { arguments: void; result: Array<FormatDescription> }
  generateAgeIdentity: { arguments: AgeIdentityArguments; result: AgeKeyPair }
  generateKey: { arguments: void; result: Buffer }
  levelRange: { arguments: LevelRangeArguments; result: Levels }
  trainDictionary: { arguments: TrainDictionaryArguments; result: Buffer }
  tar: { arguments: TarOptions; result: Handle<'DeclaredArchive'> }
  zip: { arguments: ZipOptions; result: Handle<'DeclaredArchive'> }
  archive: { arguments: AnyOptions; result: Handle<'DeclaredArchive'> }
  archiveFormatOf: { arguments: FileName; result: string | undefined }
  archiveClose: { arguments: CloseArguments; result: void }
  archiveResolve: { arguments: ResolveArguments; result: LinkTarget | undefined }
  archiveSelect: { arguments: SelectArguments; result: SelectedEntries }
  checkEntry: { arguments: CheckEntryArguments; result: void }
  describeEntry: { arguments: CheckEntryArguments; result: Buffer }
  blankHeader: { arguments: BlankHeaderArguments; result: Buffer }
  checkHeaderField: { arguments: HeaderFieldArguments; result: void }
  encodePaxRecord: { arguments: PaxRecordArguments; result: Buffer | undefined }
  parsePaxBody: { arguments: PaxBodyArguments; result: Array<PaxPair> }
  readHeader: { arguments: ReadHeaderArguments; result: HeaderFields }
  setHeaderField: { arguments: SetHeaderFieldArguments; result: Buffer }
  configure: { arguments: ConfigureOptions; result: Configuration }
  describeBoundary: { arguments: void; result: string }
  runtime: { arguments: RuntimeFacts; result: void }
}

export interface GlobOptions {
  include?: string | ReadonlyArray<string>
  exclude?: string | ReadonlyArray<string>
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

export const HEADER_ATIME = 11

export const HEADER_CHECKSUM = 15

export const HEADER_CTIME = 12

export const HEADER_DEV_MAJOR = 13

export const HEADER_DEV_MINOR = 14

export const HEADER_GID = 8

export const HEADER_GNAME = 5

export const HEADER_IS_VALID = 18

export const HEADER_IS_ZERO = 19

export const HEADER_LINK_PATH = 3

export const HEADER_MODE = 6

export const HEADER_MTIME = 10

export const HEADER_NAME = 0

export const HEADER_PATH = 2

export const HEADER_PREFIX = 1

export const HEADER_SIZE = 9

export const HEADER_SLOT_BYTES = 16

export const HEADER_TYPE_CODE = 17

export const HEADER_TYPE_FLAG = 16

export const HEADER_UID = 7

export const HEADER_UNAME = 4

export interface HeaderFieldArguments {
  block: Uint8Array
  field: 'path' | 'name' | 'prefix' | 'linkPath' | 'type' | 'typeFlag' | 'mode' | 'uid' | 'gid' | 'size' | 'mtime' | 'atime' | 'ctime' | 'uname' | 'gname' | 'devMajor' | 'devMinor'
}

export interface HeaderFields {
  format: 'ustar' | 'gnu' | 'v7'
  slots: Buffer
}

export interface IndexArguments {
  route: RouteArguments
  archive: Handle<'ArchiveHandle'>
}

export const JOB_CONFIRMS_COMMIT = 2

export const JOB_HAS_HANDLERS = 4

export const JOB_REPORTS_PROGRESS = 1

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

export interface LimitArguments {
  maxBytes: number
}

export interface LimitOptions {
  maxMetadata?: number
  maxDepth?: number
  maxEntries?: number
  maxBytes?: number
}

export interface LinkTarget {
  number: number
  batch: Buffer
}

export interface Lz4Arguments extends DecoderArguments {
  raw?: boolean
  dictionary?: Uint8Array
}

export const MAIL_DONE = 0

export const MAIL_FAILED = 1

export const MAIL_IDLE = 2

export interface NameOptions extends GlobOptions {
  paths?: ReadonlyArray<Uint8Array>
}

export interface OpenArguments extends SinkArguments {
  maxBytes?: number
  index?: Uint8Array
}

export interface OpenResult {
  isIndexStored: boolean
  comment?: string | undefined
  handle: Handle<'ArchiveHandle'>
}

export interface Operations {
  read: { arguments: ReadArguments; result: Buffer }
  write: { arguments: WriteArguments; result: Written }
  copy: { arguments: CopyArguments; result: Written }
  list: { arguments: SinkArguments; result: void }
  entries: { arguments: SinkArguments; result: void }
  open: { arguments: OpenArguments; result: OpenResult }
  archiveIndex: { arguments: IndexArguments; result: Buffer }
  readEntry: { arguments: ReadEntryArguments; result: Buffer }
  verify: { arguments: SinkArguments; result: Verified }
  copyTo: { arguments: CopyEntriesArguments; result: Stored }
  writer: { arguments: WriterArguments; result: Summary }
  pack: { arguments: PackArguments; result: Packed }
  prepare: { arguments: PackArguments; result: Prepared }
  packPrepared: { arguments: PackPreparedArguments; result: Packed }
  extract: { arguments: ExtractArguments; result: Extracted }
  unpack: { arguments: UnpackArguments; result: Array<Warning> }
  compare: { arguments: CompareArguments; result: void }
  sleep: { arguments: SleepArguments; result: void }
}

export const PART_ATIME = 4

export const PART_CTIME = 8

export const PART_DETERMINISTIC = 2048

export const PART_DEVICE = 16

export const PART_EXACT_PATH = 1024

export const PART_LINK = 2

export const PART_OWNERS = 1

export const PART_PAX_GLOBALS = 256

export const PART_RAW_NAMES = 512

export const PART_RECORDS = 128

export const PART_SPARSE = 32

export const PART_XATTRS = 64

export interface PackArguments extends SinkArguments, WalkOptions {
  global?: Uint8Array
  total?: boolean
  snapshot?: boolean
  since?: Uint8Array
}

export interface PackPreparedArguments {
  route: RouteArguments
  prepared: Handle<'PreparedPack'>
}

export interface Packed extends Stored {
  snapshot?: Buffer | undefined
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

export interface PlanArguments {
  stages: ReadonlyArray<Handle<'Declared'> | null>
  file?: FileArguments
}

export interface Planned {
  cannotFlush?: string | undefined
  handle: Handle<'Plan'>
}

export interface Prepared {
  entries: number
  size?: number | undefined
  handle: Handle<'PreparedPack'>
}

export interface Progress {
  bytes: number
  storedBytes: number
  totalBytes?: number | undefined
  entries?: number | undefined
  path?: string | undefined
}

export interface ReadArguments {
  route: RouteArguments
  maxBytes?: number
  offset?: number
  length?: number
  toStream?: boolean
}

export interface ReadEntryArguments {
  route: RouteArguments
  archive: Handle<'ArchiveHandle'>
  entry: number
  link?: number
  offset: number
  length: number
  toStream?: boolean
}

export interface ReadHeaderArguments {
  block: Uint8Array
}

export interface ResolveArguments {
  archive: Handle<'ArchiveHandle'>
  entry: number
}

export interface RestoreOptions extends RuleOptions, SelectOptions {
  strip?: number
  atomic?: boolean
}

export interface RouteArguments {
  plan: Handle<'Plan'>
  bytes?: Uint8Array
  size?: number
  stream?: boolean
  isLent?: boolean
  isInSave?: boolean
  firstIndex?: number
}

export interface RuleOptions {
  overwrite?: boolean | 'newer'
  mask?: number
  preservePermissions?: boolean
  preserveMtime?: boolean
  preserveOwner?: boolean
  xattrs?: boolean
  devices?: boolean
  symlinks?: 'keep' | 'inside' | 'skip'
  mayMakeSymlinks: boolean
  onUnsafe?: 'error' | 'skip'
  layer?: boolean
  throughSymlinks?: boolean
}

export interface RuntimeFacts {
  largestBuffer: number
}

export interface SeekableArguments {
  frameSize?: number
}

export interface SelectArguments {
  archive: Handle<'ArchiveHandle'>
  select: 'all' | 'self' | 'children' | 'descendants'
  path?: Uint8Array
  maxBytes?: number
}

export interface SelectOptions extends NameOptions {
  hasHooks?: boolean
}

export interface SelectedEntries {
  batch: Buffer
  numbers: Buffer
}

export interface SetHeaderFieldArguments extends HeaderFieldArguments {
  value: Uint8Array | number
}

export interface SinkArguments {
  route: RouteArguments
  format: Handle<'DeclaredArchive'>
}

export interface SleepArguments {
  milliseconds: number
}

export interface SnappyArguments extends DecoderArguments {
  raw?: boolean
}

export interface StageEvent {
  index: number
  value: unknown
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
  zlibOrDeflate: { options: DeflateArguments & ThreadsArguments; event: never }
  limit: { options: LimitArguments; event: never }
  base64: { options: Base64Arguments; event: never }
  buffered: { options: BufferedArguments; event: never }
}

export interface StoreOptions {
  follow?: boolean
  sparse?: boolean
  deterministic?: boolean
  epoch?: number
  preciseTimes?: boolean
  xattrs?: boolean
  hardLinks?: boolean
  onChange?: 'error' | 'warn'
  onUnreadable?: 'error' | 'warn'
  spoolFolder?: string | Buffer
}

export interface Stored extends Summary {
  warnings: Array<Warning>
}

export interface StreamCipherArguments {
  key: Uint8Array
  nonce?: Uint8Array
}

export interface Summary extends Written {
  entries: number
}

export interface TarOptions {
  format?: 'pax' | 'gnu' | 'ustar' | 'v7'
  nameEncoding?: string
  ignoreZeros?: boolean
  requireEnd?: boolean
  limits?: LimitOptions
}

export interface ThreadsArguments {
  threads?: number
}

export interface ThroughInput extends ThroughStage {
  bytes?: Buffer | undefined
  isCutOff: boolean
}

export interface ThroughStage {
  index: number
  encodes: boolean
}

export interface Topics {
  read: { value: void; answer: Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed' | ReadonlyArray<Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed'> | null }
  write: { value: Buffer; answer: unknown }
  flushed: { value: void; answer: unknown }
  writeFlushed: { value: Buffer; answer: unknown }
  readAt: { value: ByteRange; answer: Uint8Array }
  throughRead: { value: ThroughStage; answer: Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed' | ReadonlyArray<Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed'> | null }
  throughWrite: { value: ThroughInput; answer: unknown }
  event: { value: StageEvent; answer: unknown }
  progress: { value: Progress; answer: unknown }
  committing: { value: void; answer: unknown }
  entries: { value: EntriesMessage; answer: unknown }
  room: { value: void; answer: number | void }
  frames: { value: void; answer: Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed' | ReadonlyArray<Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed'> | null }
  hooks: { value: Buffer; answer: Uint8Array }
  body: { value: void; answer: Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed' | ReadonlyArray<Uint8Array | 'partial' | 'sync' | 'full' | 'finish' | 'failed'> | null }
  warnings: { value: Array<Warning>; answer: unknown }
  differences: { value: Array<Difference>; answer: unknown }
  command: { value: void; answer: CommandArguments }
  commandDone: { value: Array<Warning>; answer: unknown }
  commandRefused: { value: Failure; answer: unknown }
}

export interface TrailingArguments {
  trailing?: 'ignore' | 'error'
  ignoreZeros?: boolean
}

export interface TrainDictionaryArguments {
  samples: ReadonlyArray<Uint8Array>
  size?: number
}

export interface UnpackArguments extends RestoreOptions {
  format: Handle<'DeclaredArchive'>
  entry: Uint8Array
  dir?: string | Buffer
  path?: string | Buffer
}

export const VERDICT_DROPPED = 0

export const VERDICT_KEPT = 1

export const VERDICT_MAPPED = 2

export const VERDICT_RETIMED = 3

export interface Verified {
  entries: number
  bytes: number
  storedBytes: number
  warnings: Array<Warning>
}

export interface WalkOptions extends StoreOptions, GlobOptions {
  path: string | Buffer
  prefix?: Uint8Array
  paths?: ReadonlyArray<Uint8Array>
  ignoreFiles?: ReadonlyArray<string>
  hasHooks?: boolean
}

export interface Warning {
  path: string
  reason: Failure
}

export interface WindowBitsArguments extends TrailingArguments {
  windowBits?: number
}

export interface WriteArguments {
  route: RouteArguments
  bytes?: Uint8Array
  size?: number
  hasAllInput?: boolean
  openEnded?: boolean
  separator?: Uint8Array
}

export interface WriterArguments extends SinkArguments {
  spoolFolder?: string | Buffer
}

export interface Written {
  bytes: number
  storedBytes: number
  stored?: Buffer | undefined
}

export const ZIP_BZIP2 = 12

export const ZIP_COMMENT_KEY = 1

export const ZIP_DEFLATE = 8

export const ZIP_DEFLATE64 = 9

export const ZIP_LZMA = 14

export const ZIP_METHOD_KEY = 0

export const ZIP_STORE = 0

export const ZIP_XZ = 95

export const ZIP_ZSTD = 93

export interface ZipOptions {
  method?: 'deflate' | 'store' | 'zstd'
  level?: number
  password?: Uint8Array
  nameEncoding?: string
  comment?: Uint8Array
  limits?: LimitOptions
  zone?: Uint8Array
  spoolFolder?: string | Buffer
}

export interface ZstdArguments extends DecoderArguments {
  checksum?: boolean
  windowLog?: number
  dictionary?: Uint8Array
  seekable?: boolean | SeekableArguments
}
