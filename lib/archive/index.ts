// What the archive layer offers to chains and to users. Only this file may import from the formats' folders.
export type { Difference } from './compare'
export { type DebControl, DebSink } from './deb/sink'
export type { EntryType, Extent } from './info'
export type { CompareOptions, EntryTextOptions, RestoreOptions, StoreOptions, UnpackOptions } from './options'
export type { Archive, ArchiveEntry, Entry, EntryIterator } from './tar/entry'
export { Header, paddingFor, sectorsFor } from './tar/header'
export { HeaderBuilder } from './tar/header-builder'
export type { EntryChanges, EntryInfo, EntryInit, TarFormat } from './tar/info'
export type {
  AppendOptions,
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
export { type ReadonlyTarSink, TarSink } from './tar/sink'
export type { EntryData, TarWriter, TarWriteResult } from './tar/writer'
export type { AppendResult, PackSummary, Summary, Warning } from './warnings'
