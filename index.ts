/**
 * Chains of compression, encryption, archives and values. Start at {@link file}, {@link stream} or {@link memory}, which
 * give a {@link Chain}, or at {@link chain}, which gives a {@link Codec}.
 *
 * @module rwchain
 */
// `npm run build:js` bundles this file into dist/, and its types into index.d.ts.

// Chains
export type { BytesLike, PathLike } from './lib/base/arguments'
export type { Chain } from './lib/chain/chain'
export { chain, type Codec } from './lib/chain/codec'
export { type Configuration, configure } from './lib/engine/configure'
export { ChainError, type ChainErrorCode, type ChainErrorDetails } from './lib/base/errors'
export type {
  DecodeOptions,
  LimitOptions,
  OperationOptions,
  Progress,
  RangeOptions,
  ReadOptions,
  WriteResult,
} from './lib/base/options'

// Sources and streams
export { type ChildChain, command, type CommandChain } from './lib/chain/command'
export { file, type FileOptions } from './lib/chain/file'
export { memory } from './lib/chain/memory'
export { ranged } from './lib/chain/ranged'
export { stream } from './lib/chain/stream'
export { type Connection, tcp, type TcpChain } from './lib/chain/tcp'
export type { CommandOptions } from './lib/sources/command'
export type { AbortableRangedSource, RangedSource } from './lib/sources/ranged'
export type { StreamOptions } from './lib/sources/stream'
export type { TcpOptions } from './lib/sources/tcp'
export type { CustomStage, CustomTransform } from './lib/stages/through'
export type { ByteInput, ByteOutput, ReadableLike, WebChunk, WritableLike } from './lib/streams/kinds'
export type { FlushMode } from './lib/streams/input-queue'
export type { Flushable } from './lib/streams/flush'
export type { WebReadable, WebTransform } from './lib/streams/web'

// Compression and digests
export { type GzipMember, gzipMembers, type GzipMembersOptions } from './lib/chain/gzip-members'
export { detect, type DetectedFormat, type LeveledCodec, type LevelRange, levelRange } from './lib/stages/formats'
export type { Base64Options, HashAlgorithm, HashOptions } from './lib/stages'
export {
  type AutoOptions,
  type BrotliOptions,
  type Bzip2Options,
  type CompressionOptions,
  type DeflateOptions,
  type GzipOptions,
  type Lz4Options,
  type SnappyOptions,
  trainDictionary,
  type TrainDictionaryOptions,
  type XzOptions,
  type ZstdOptions,
} from './lib/stages/compression'
export type { GzipHeader, GzipHeaderFields } from './lib/stages/gzip-header'

// Ciphers
export {
  type AeadOptions,
  type AgeIdentity,
  type AgeIdentityOptions,
  type AgeKeyOptions,
  type AgeOptions,
  type AgePassphraseOptions,
  generateAgeIdentity,
  generateKey,
  type KeyBytes,
} from './lib/stages/ciphers'

// Values
export type { BinaryOptions } from './lib/values/binary'
export type { JsonOptions } from './lib/values/json'
export type { JsonLinesOptions } from './lib/values/jsonl'
export { type Infer, type Schema, schema, type SchemaBuilder } from './lib/values/schema'
export type { JsonLinesSink, LoadOptions, LoadSyncOptions, ValueCodec, ValueSink } from './lib/values/sinks'
export type { TextOptions } from './lib/values/text'
export type { ValidationIssue, ValidationResult, Validator } from './lib/values/validate'

// Archives
export { Header, HeaderBuilder, paddingFor, parsePax, PaxBuilder, sectorsFor } from './lib/archive'
export type {
  AnyArchive,
  AnyArchiveEntry,
  AnyArchiveOptions,
  AnyArchiveSink,
  AnyCopyOptions,
  AnyEntry,
  AnyEntryChanges,
  AnyEntryInfo,
  AnyEntryIterator,
  AnyExtractOptions,
  AnyExtractSyncOptions,
  AnyPackOptions,
  AnyPackSyncOptions,
  AppendOptions,
  AppendResult,
  Archive,
  ArchiveDestination,
  ArchiveEntry,
  ArchiveLimits,
  CommonEntry,
  CommonInfo,
  CompareOptions,
  CopyChanges,
  CopyOptions,
  DebControl,
  DebSink,
  Difference,
  Entry,
  EntryChanges,
  EntryData,
  EntryInfo,
  EntryInit,
  EntryIterator,
  EntryTextOptions,
  EntryType,
  Extent,
  ExtractOptions,
  Extractor,
  ExtractSyncOptions,
  OpenOptions,
  OpenSyncOptions,
  Packer,
  PackOptions,
  PackSummary,
  PackSyncOptions,
  PaxRecord,
  PaxValues,
  PreparedArchive,
  ReadonlyTarSink,
  RestoreOptions,
  SelectOptions,
  SnapshotRequest,
  StoreOptions,
  Summary,
  TarCodec,
  TarFormat,
  TarLimits,
  TarOptions,
  TarReadOptions,
  TarSink,
  TarWriter,
  TarWriteResult,
  UnpackOptions,
  WalkOptions,
  Warning,
  ZipAppendOptions,
  ZipArchive,
  ZipArchiveEntry,
  ZipCodec,
  ZipCopyOptions,
  ZipEntry,
  ZipEntryChanges,
  ZipEntryInfo,
  ZipEntryInit,
  ZipEntryIterator,
  ZipExtractOptions,
  ZipExtractSyncOptions,
  ZipMethod,
  ZipOptions,
  ZipPackOptions,
  ZipPackSyncOptions,
  ZipSink,
  ZipWalkOptions,
  ZipWriteMethod,
  ZipWriter,
  ZipWriteResult,
} from './lib/archive'
