// What the archive layer offers to chains and to users. Only this file may import from the formats' folders.
export { AnyArchiveSink } from './any/sink'
export type {
  AnyArchive,
  AnyArchiveEntry,
  AnyArchiveOptions,
  AnyCopyOptions,
  AnyEntry,
  AnyEntryChanges,
  AnyEntryInfo,
  AnyEntryIterator,
  AnyExtractOptions,
  AnyExtractSyncOptions,
  AnyPackOptions,
  AnyPackSyncOptions,
} from './any/sink'
export type { Extractor, Packer, PreparedArchive } from './codec'
export type { Difference } from './compare'
export { type DebControl, DebSink } from './deb/sink'
export type { CommonEntry } from './entry'
export type { CommonInfo, EntryType, Extent } from './info'
export { modeText } from './mode-text'
export type {
  ArchiveLimits,
  CompareOptions,
  EntryTextOptions,
  OpenOptions,
  OpenSyncOptions,
  RestoreOptions,
  StoreOptions,
  UnpackOptions,
} from './options'
export type { ArchiveDestination, SnapshotRequest } from './sink'
export type { Archive, ArchiveEntry, Entry, EntryIterator } from './tar/entry'
export { Header, paddingFor, sectorsFor } from './tar/header'
export { HeaderBuilder } from './tar/header-builder'
export type { EntryChanges, EntryInfo, EntryInit, PaxValues, TarFormat } from './tar/info'
export type {
  AppendOptions,
  CopyChanges,
  CopyOptions,
  ExtractOptions,
  ExtractSyncOptions,
  PackOptions,
  PackSyncOptions,
  SelectOptions,
  TarLimits,
  TarOptions,
  TarReadOptions,
  WalkOptions,
} from './tar/options'
export { parsePax, PaxBuilder, type PaxRecord } from './tar/pax'
export { type ReadonlyTarSink, TarCodec, TarSink } from './tar/sink'
export type { EntryData, TarWriter, TarWriteResult } from './tar/writer'
export type { AppendResult, PackSummary, Summary, Warning } from './warnings'
export type { ZipArchive, ZipArchiveEntry, ZipEntry, ZipEntryIterator } from './zip/entry'
export type { ZipEntryChanges, ZipEntryInfo, ZipEntryInit, ZipMethod, ZipWriteMethod } from './zip/info'
export type {
  ZipAppendOptions,
  ZipCopyOptions,
  ZipExtractOptions,
  ZipExtractSyncOptions,
  ZipOptions,
  ZipPackOptions,
  ZipPackSyncOptions,
  ZipWalkOptions,
} from './zip/options'
export { ZipCodec, ZipSink } from './zip/sink'
export type { ZipWriter, ZipWriteResult } from './zip/writer'
