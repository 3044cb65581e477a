/// <reference types="node" />
/// <reference lib="esnext.disposable" />
import { Duplex, Readable, Writable } from "node:stream";
import { FileHandle } from "node:fs/promises";
import { ReadableWritablePair, WritableStream as WritableStream$1 } from "node:stream/web";
import { BigIntStats, Stats } from "node:fs";
import { ChildProcess, SpawnOptions } from "node:child_process";
import { Socket } from "node:net";
import { ConnectionOptions } from "node:tls";

//#region lib/base/arguments.d.ts
/** Bytes as a chain takes them. A string stands for its UTF-8. */
type BytesLike = Uint8Array | ArrayBufferLike | string;
/** A path in the file system. Use a `Buffer` for a name that is not UTF-8. */
type PathLike = string | URL | Buffer;
//#endregion
//#region lib/base/errors.d.ts
/** Why an operation failed. A system error keeps Node's code, such as `ENOENT`. */
type ChainErrorCode = "ERR_TRUNCATED" | "ERR_CORRUPT" | "ERR_CHECKSUM" | "ERR_AUTH" | "ERR_LIMIT" | "ERR_UNSAFE_ENTRY" | "ERR_FIELD_OVERFLOW" | "ERR_FILE_CHANGED" | "ERR_PROCESS" | "ERR_SCHEMA" | "ERR_INVALID_ARG" | "ERR_UNSUPPORTED" | "ERR_ACCESS_DENIED" | "ERR_INTERNAL" | (string & {});
/** What is known about a failure besides its code. */
interface ChainErrorDetails {
  stage?: string;
  path?: string;
  offset?: number;
  errno?: number;
  syscall?: string;
  cause?: unknown;
}
/**
* Every failure of a chain. An abort rejects with the signal's reason instead, and what the caller's own
* streams and callbacks throw is passed on as it is.
*
* @example
* try { await backup.extract('restored') }
* catch (error) { if (error instanceof ChainError && error.code === 'ERR_AUTH') askForKey() }
*/
declare class ChainError extends Error {
  readonly code: ChainErrorCode;
  /** The stage or sink that failed, such as `'gzip'`. */
  readonly stage?: string;
  /** The file, the archive entry or the field of a value that the failure is about. */
  readonly path?: string;
  /** How far into the failing stage's input the fault was noticed. */
  readonly offset?: number;
  /** For a system error, as in Node. */
  readonly errno?: number;
  /** For a system error, as in Node. */
  readonly syscall?: string;
  constructor(code: ChainErrorCode, message: string, {
    cause,
    ...known
  }?: ChainErrorDetails);
}
//#endregion
//#region lib/base/options.d.ts
/** How far an operation has come. */
interface Progress {
  /** Bytes that have passed the sink's end of the chain. */
  bytes: number;
  /** Bytes that have passed the source's end. */
  storedBytes: number;
  /** The size of the input, if known: what `storedBytes` will reach in a read, and `bytes` in a write. */
  totalBytes?: number;
  /** Archive entries done so far. */
  entries?: number;
  /** The archive entry that is being worked on. */
  path?: string;
}
/** What every async operation takes. */
interface OperationOptions {
  /** Stops the operation, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called at most about 20 times a second, and once at the end. */
  onProgress?: (progress: Progress) => void;
}
/** Bounds what a read may give. */
interface LimitOptions {
  /** A larger result is `ERR_LIMIT`. The default is 2 GiB, and none for a stream. */
  maxBytes?: number;
}
/** Chooses a part of the decoded bytes. A range that passes the end is cut short there. */
interface RangeOptions {
  offset?: number;
  length?: number;
}
/** The options of `read()` and `reader()`. */
interface ReadOptions extends OperationOptions, LimitOptions, RangeOptions {}
/** The options of `decode()` and `decoder()`. */
interface DecodeOptions extends OperationOptions, LimitOptions {}
/** What a write did. */
interface WriteResult {
  /** The bytes given to the chain. */
  bytes: number;
  /** The bytes that reached the source. */
  storedBytes: number;
}
//#endregion
//#region lib/engine/boundary.d.ts
type CodecWithLevels = "deflate" | "zlib" | "gzip" | "zstd" | "bzip2" | "xz" | "lz4" | "brotli";
type FormatWithSignature = "gzip" | "zstd" | "bzip2" | "xz" | "lz4" | "snappy" | "tar" | "deb" | "zip" | "7z" | "age" | "html";
//#endregion
//#region lib/archive/info.d.ts
/** What an entry is. A volume label, and any type flag that is not listed here, is `'other'`. */
type EntryType = "file" | "directory" | "symlink" | "hardlink" | "characterDevice" | "blockDevice" | "fifo" | "other";
/** A run of a sparse file that holds data. */
interface Extent {
  offset: number;
  length: number;
}
/** What every format says about an entry. */
interface CommonInfo {
  /** As stored, so it may start with `./` or `/`, hold `..`, or end in a slash. */
  path: string;
  /** The stored bytes of `path`, which need not be UTF-8. */
  pathBytes: Buffer;
  type: EntryType;
  /** The length of the contents, holes included. 0 for a directory, a link or a device. */
  size: number;
  /** The bytes that the archive holds for the contents. */
  storedSize: number;
  /** Permission, setuid, setgid and sticky bits. */
  mode: number;
  mtime: Date;
  /** `mtime` in nanoseconds since 1970. */
  mtimeNs: bigint;
  /** The target of a symlink or a hard link. */
  linkPath: string | undefined;
}
/** What else a file system knows about a file. Not every format stores it. */
interface FileAttributes {
  uid: number;
  gid: number;
  /** Empty if the archive has none. */
  uname: string;
  /** Empty if the archive has none. */
  gname: string;
  atime: Date | undefined;
  atimeNs: bigint | undefined;
  ctime: Date | undefined;
  ctimeNs: bigint | undefined;
  linkPathBytes: Buffer | undefined;
  /** 0 unless the entry is a device. */
  devMajor: number;
  /** 0 unless the entry is a device. */
  devMinor: number;
  /** Extended attributes, by name. */
  xattrs: Readonly<Record<string, Buffer>>;
  /** Where a sparse file has data. The rest of it reads as zeros. */
  sparse: readonly Extent[] | undefined;
}
/** An entry as code that knows no format sees it. */
type AnyInfo = CommonInfo & Partial<FileAttributes>;
/** An entry to write in any format. */
interface CommonInit {
  /** A directory gets a slash at the end. */
  path: string | Uint8Array;
  /** Used instead of `path` if `path` is just these bytes as text. */
  pathBytes?: Uint8Array | undefined;
  /** Default: `'directory'` if the path ends in a slash, and otherwise `'file'`. */
  type?: EntryType | undefined;
  /** Only a stream needs it, and only to save being spooled. The data must have exactly this size. */
  size?: number | undefined;
  /** Default: 0o755 for a directory, 0o777 for a symlink, and otherwise 0o644. */
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  uname?: string | undefined;
  gname?: string | undefined;
  /** Stored in whole seconds: give `mtimeNs` for more. Default: now. */
  mtime?: Date | undefined;
  /** Like `atimeNs` and `ctimeNs`, it is ignored if the `Date` beside it says another time. */
  mtimeNs?: bigint | undefined;
  atime?: Date | undefined;
  atimeNs?: bigint | undefined;
  ctime?: Date | undefined;
  ctimeNs?: bigint | undefined;
  linkPath?: string | Uint8Array | undefined;
  linkPathBytes?: Uint8Array | undefined;
  devMajor?: number | undefined;
  devMinor?: number | undefined;
  xattrs?: Readonly<Record<string, BytesLike>> | undefined;
}
//#endregion
//#region lib/archive/warnings.d.ts
/** Something that was skipped, or could be done only in part. */
interface Warning {
  code: ChainErrorCode;
  /** The entry, or in `pack` the file, relative to the folder. */
  path: string;
  message: string;
}
/** What `pack`, `extract`, `verify` or `copyTo` did. */
interface Summary extends WriteResult {
  /** The entries that were stored, read, or written to the disk. */
  entries: number;
  /** Sorted by path. */
  warnings: Warning[];
}
/** What `pack` did. */
interface PackSummary extends Summary {
  /** With `snapshot` or `since`: what has been stored so far, for the `since` of the next call. */
  snapshot?: Buffer;
}
/** What a writer did with files from the disk. */
interface AppendResult {
  warnings: Warning[];
}
//#endregion
//#region lib/archive/options.d.ts
/** What an archive may ask of its reader. Going past one is `ERR_LIMIT`, and `Infinity` lifts it. */
interface ArchiveLimits {
  /** The bytes of one entry's pax records, long names and sparse map, or of its fields in a zip. Default: 16 MiB. */
  maxMetadata?: number;
  /** The components of one path. Default: 1,024. */
  maxDepth?: number;
  /** Default: 20 million. */
  maxEntries?: number;
  /** The sizes of all the files that are extracted or iterated, holes included. Default: 4 TiB. */
  maxBytes?: number;
}
/** Chooses and changes entries. */
interface CommonSelectOptions<Info, Changes> {
  /** Globs that an entry, or a directory above it, must match. `*` stops at a slash and `**` does not. */
  include?: string | readonly string[];
  /** Globs that leave an entry out, with all that is in it. */
  exclude?: string | readonly string[];
  /** Keeps an entry by returning true. In `pack`, a directory that is refused is not entered. */
  filter?: (entry: Info) => unknown;
  /** Returns the fields to change, or changes its argument. */
  map?: (entry: Info) => Changes | null | void;
}
/** What is stored about a file. */
interface StoreOptions {
  /** No owners, plain modes, and `SOURCE_DATE_EPOCH` or 0 as every time. Default: false. */
  deterministic?: boolean;
  /** Keep fractions of a second, at the cost of a pax header or an NTFS field for each entry. Default: false. */
  preciseTimes?: boolean;
  /** Store holes as holes. Default: false. */
  sparse?: boolean;
  /** Store extended attributes. Default: false. */
  xattrs?: boolean;
  /** `'warn'` goes on when a file changes, in place of `ERR_FILE_CHANGED`. Default: `'error'`. */
  onChange?: "error" | "warn";
}
/** What `appendFile` and `appendDir` take in any format. */
interface CommonAppendOptions<Info, Changes> extends StoreOptions, Pick<CommonSelectOptions<Info, Changes>, "map"> {}
/** Chooses what is stored of a folder. */
interface CommonWalkOptions<Info, Changes> extends StoreOptions, CommonSelectOptions<Info, Changes> {
  /** Only these, relative to the folder, with all that is in them. */
  paths?: readonly (string | Uint8Array)[];
  /** Store what symlinks lead to. Default: false. */
  follow?: boolean;
  /** `'warn'` leaves out what cannot be read, with a warning. Default: `'error'`. */
  onUnreadable?: "error" | "warn";
  /** `false` stores every name of a file in full. Default: true. */
  hardLinks?: boolean;
  /** The names of files to obey at every depth, by git's rules, such as `['.gitignore']`. */
  ignoreFiles?: readonly string[];
}
/** What `pack` takes in any format. */
interface CommonPackOptions<Info, Changes> extends CommonWalkOptions<Info, Changes> {
  /** A directory to put all names in. The globs see names without it. */
  prefix?: string | Uint8Array;
  /** Count first, so that `onProgress` has `totalBytes`. Default: false. */
  total?: boolean;
  /** Give a `snapshot` in the result, for the `since` of a later call. Default: false. */
  snapshot?: boolean;
  /** Store only what has changed since this snapshot, and deletions as OCI whiteouts. The result has a new one. */
  since?: Uint8Array | undefined;
}
/** What may be written to the disk, and how. */
interface RestoreOptions {
  /** `false` keeps what exists, and `'newer'` replaces it only with a later entry. Default: true. */
  overwrite?: boolean | "newer";
  /** The mode bits to clear. Default: the umask. */
  mask?: number;
  /** Keep setuid and setgid bits, and ignore the umask. Default: false. */
  preservePermissions?: boolean;
  /** Default: true. */
  preserveMtime?: boolean;
  /** Set the numeric user and group, which needs root. Default: false. */
  preserveOwner?: boolean;
  /** Restore extended attributes. Default: false. */
  xattrs?: boolean;
  /** Make character and block devices, which needs root. Default: false. */
  devices?: boolean;
  /** `'inside'` treats a link that may lead out of the folder as unsafe. Default: `'keep'`. */
  symlinks?: "keep" | "inside" | "skip";
}
/** Chooses and changes the entries of an archive that is read. */
interface CommonReadOptions<Info, Changes> extends CommonSelectOptions<Info, Changes> {
  /** Only these literal names, with all that is in them. One that is not in the archive is `ENOENT`. */
  paths?: readonly (string | Uint8Array)[];
}
/** The options of `compare()`. The globs see names before `strip`. */
interface CompareOptions extends Pick<CommonSelectOptions<unknown, unknown>, "include" | "exclude">, OperationOptions {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number;
}
/** What `extract` takes in any format. */
interface CommonExtractOptions<Info, Changes> extends RestoreOptions, CommonReadOptions<Info, Changes> {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number;
  /** `'skip'` gives a warning in place of `ERR_UNSAFE_ENTRY`. Default: `'error'`. */
  onUnsafe?: "error" | "skip";
  /** The folder, which must be missing or empty, appears only once the whole archive is verified. */
  atomic?: boolean;
  /**
  * Applies the archive as an OCI layer: whiteouts and opaque directories delete, any entry can replace a
  * directory, and symlinks resolve as if the folder were `/`. Default: false.
  */
  layer?: boolean;
  /** `false` replaces a symlink where a path needs a directory, and never follows it. Default: true. */
  throughSymlinks?: boolean;
}
/** The options of `Entry.unpack()` and `unpackIn()`. */
interface UnpackOptions extends RestoreOptions, OperationOptions {
  /** Told if the entry was skipped, or restored only in part. */
  onWarning?: (warning: Warning) => void;
}
/** The options of `Entry.text()`. */
interface EntryTextOptions extends DecodeOptions {
  /** Default: `'utf8'`. */
  encoding?: BufferEncoding;
}
/** The options of `openSync`. */
interface OpenSyncOptions {
  /** What `index()` gave for the same bytes of a tar archive. It saves the scan. One for other bytes is `ERR_INVALID_ARG`. */
  index?: Uint8Array;
}
/** The options of `open`. */
interface OpenOptions extends OpenSyncOptions, DecodeOptions {}
//#endregion
//#region lib/archive/open.d.ts
/** An open archive of any format. */
declare class CommonArchive<OpenEntry> {
  #private;
  /** The last entry with this path, with or without `./` and a trailing slash, or an implied directory. */
  get(path: string | Uint8Array): OpenEntry | undefined;
  /** Every stored entry, in the archive's order. The first use makes an object for each. */
  get entries(): readonly OpenEntry[];
  /** What is at the top of the archive, implied directories included. */
  get roots(): OpenEntry[];
  /**
  * The index of a tar archive, to keep beside it. With that, `open({ index })` needs no scan, and one file of a remote
  * .tar.gz takes a few ranged reads. If `open()` skipped bodies, this reads the whole archive once. A zip needs no
  * index, and rejects with `ERR_UNSUPPORTED`.
  *
  * It holds the names and pieces of the contents **in the clear**, and reads trust it. So store the index of an
  * encrypted archive through a chain with the same cipher.
  *
  * @example
  * await using archive = await file('site.tar.gz').gzip().tar().open()
  * await file('site.tar.gz.index').write(await archive.index())
  */
  index(options?: OperationOptions): Promise<Buffer>;
  /** Refuses new reads. Those under way finish. It takes effect at once, so a sync caller need not await it. */
  close(): Promise<void>;
  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void;
}
//#endregion
//#region lib/archive/compare.d.ts
/** One way in which a folder differs from an archive. */
interface Difference {
  /** Relative to the folder, with no slash at the end. */
  path: string;
  /** `'missing'` is only in the archive, and `'extra'` only in the folder. */
  kind: "missing" | "extra" | "type" | "contents" | "mode" | "mtime" | "link";
}
//#endregion
//#region lib/streams/kinds.d.ts
/**
* A chunk of a Web stream: a `Uint8Array` that is not in shared memory, as `TextDecoderStream` and others demand. From
* TypeScript 5.7 this is `Uint8Array<ArrayBuffer>`, which earlier versions cannot spell.
*/
type WebChunk = ReturnType<Uint8Array["slice"]>;
/** A readable of another library in the style of Node's, such as readable-stream, streamx or minipass. */
interface ReadableLike {
  /** Adds a listener, as in Node. */
  on(event: never, listener: never): unknown;
  /** Marks it as a readable. */
  pipe(destination: never): unknown;
}
/** A writable of another library in the style of Node's. */
interface WritableLike {
  /** Adds a listener, as in Node. */
  on(event: never, listener: never): unknown;
  /** Takes a chunk of bytes. */
  write(chunk: never): unknown;
  /** Ends the stream. */
  end(): unknown;
}
/** Anything that gives bytes in order. */
type ByteInput = NodeJS.ReadableStream | ReadableLike | ReadableStream<BytesLike> | Response | Request | Blob | AsyncIterable<BytesLike> | Iterable<BytesLike>;
/** Anything that takes bytes in order. */
type ByteOutput = NodeJS.WritableStream | WritableLike | WritableStream<Uint8Array> | WritableStream<WebChunk> | WritableStream$1<Uint8Array>;
//#endregion
//#region lib/archive/entry.d.ts
/** An entry and its contents, in any format. */
declare abstract class CommonEntry implements CommonInfo {
  #private;
  abstract path: string;
  abstract pathBytes: Buffer;
  abstract type: EntryType;
  abstract size: number;
  abstract storedSize: number;
  abstract mode: number;
  abstract mtime: Date;
  abstract mtimeNs: bigint;
  abstract linkPath: string | undefined;
  /** The contents, in a buffer of their own. More than `maxBytes` (default: 2 GiB) is `ERR_LIMIT`. */
  bytes(options?: DecodeOptions): Promise<Buffer>;
  /** The contents as text. */
  text(options?: EntryTextOptions): Promise<string>;
  /** The contents as a Node stream. Holes come as zeros. */
  stream(options?: DecodeOptions): Readable;
  /** Writes the entry at `path`, whatever its own name. Missing directories above it are made. */
  unpack(path: PathLike, options?: UnpackOptions): Promise<void>;
  /** Writes the entry under its own name in `dir`, as `extract` would. Gives false if that is unsafe. */
  unpackIn(dir: PathLike, options?: UnpackOptions): Promise<boolean>;
}
//#endregion
//#region lib/archive/writer.d.ts
type CommonEntryData = BytesLike | ByteInput | CommonEntry;
/** A format's own types for what its writer takes and gives. */
interface WriterTypes<Info> {
  init: CommonInit;
  data: CommonEntryData;
  appendOptions: CommonAppendOptions<Info, object>;
  walkOptions: CommonWalkOptions<Info, object>;
  writeResult: WriteResult & {
    entries: number;
  };
}
/** The writer of any format. */
declare abstract class CommonWriter<Info extends AnyInfo, T extends WriterTypes<Info>> {
  #private;
  /**
  * Adds an entry. Leave bytes unchanged until the promise settles. Tar spools a stream with no `size` first.
  * An `Entry` brings its own contents, and `append({ ...entry, path }, entry)` renames it.
  *
  * An entry that is refused, as with `ERR_FIELD_OVERFLOW`, leaves the writer usable. A stream that fails, or
  * has another size than it should, fails the whole archive.
  */
  append(info: T["init"], data?: T["data"]): Promise<void>;
  /** Adds a file from the disk as `name`. A symlink is followed. Keep a handle open until the promise settles. */
  appendFile(name: string | Uint8Array, path: PathLike | FileHandle, options?: T["appendOptions"]): Promise<AppendResult>;
  /** Adds a directory's own entry as `name`, without what is in it. */
  appendDir(name: string | Uint8Array, path: PathLike, options?: T["appendOptions"]): Promise<AppendResult>;
  /** Adds a directory as `name`, and all that is in it. With `''` or `'.'`, the contents are at the top. */
  appendDirAll(name: string | Uint8Array, path: PathLike, options?: T["walkOptions"]): Promise<AppendResult>;
  /** Ends the archive, after the calls made so far. Resolves when the source has all of it. */
  finish(): Promise<T["writeResult"]>;
  /**
  * Gives up the archive, and resolves once nothing is left of it. Calls that are under way reject with
  * `reason`. It does nothing to an archive that is finished.
  */
  abort(reason?: unknown): Promise<void>;
  /** Aborts, unless `finish` was called. */
  [Symbol.asyncDispose](): Promise<void>;
}
//#endregion
//#region lib/archive/sink.d.ts
/** A format's own types for what its sink takes and gives. */
interface SinkTypes<Info> {
  iterator: object;
  archive: object;
  writer: object;
  extractSyncOptions: CommonExtractOptions<Info, object>;
  extractOptions: CommonExtractOptions<Info, object> & OperationOptions;
  packSyncOptions: CommonPackOptions<Info, object>;
  packOptions: CommonPackOptions<Info, object> & OperationOptions;
  copyOptions: CommonReadOptions<Info, object> & OperationOptions;
}
/** Makes `pack` give a snapshot. */
type SnapshotRequest = {
  snapshot: true;
} | {
  since: Uint8Array;
};
/** Where an archive's `copyTo()` writes: a chain that ends in `.tar()`, `.zip()` or `.archive()`. */
interface ArchiveDestination {
  /** Starts an archive. */
  writer(options?: OperationOptions): object;
}
/** The calls that read an archive of any format. */
declare class ReadonlyArchiveSink<Info extends AnyInfo, T extends SinkTypes<Info>> {
  #private;
  /**
  * Every entry, without contents. A chain with stages is read to its end, so that they verify all of it. Only on a
  * `ranged` source does it use a stored index, or seek past bodies, where the stages allow that.
  */
  list(options?: OperationOptions): Promise<Info[]>;
  /** `list`, for a file or memory. */
  listSync(): Info[];
  /**
  * The entries in order, with their contents. A body that is not read before the next entry is skipped.
  * Only a loop that runs to its end has had the whole chain verified.
  *
  * @example
  * for await (const entry of file('site.tar.gz').gzip().tar().entries()) {
  *   if (entry.path.endsWith('.json')) console.log(JSON.parse(await entry.text()))
  * }
  */
  entries(options?: OperationOptions): T["iterator"];
  /**
  * Writes the archive into `dir`, which is created if need be. Nothing outside it is touched.
  *
  * @example
  * const { warnings } = await file('package.tgz').gzip().tar().extract('package', { strip: 1 })
  */
  extract(dir: PathLike, options?: T["extractOptions"]): Promise<Summary>;
  /** `extract`, for a file or memory. */
  extractSync(dir: PathLike, options?: T["extractSyncOptions"]): Summary;
  /**
  * Reads every body and checksum, and writes nothing. It rejects if the archive is damaged.
  *
  * @example
  * const { entries, warnings } = await file('home.tar.zst').zstd().tar({ requireEnd: true }).verify()
  */
  verify(options?: OperationOptions): Promise<Summary>;
  /**
  * How `dir` differs from the archive, sorted by path. It reads all contents, and trusts no size or time.
  *
  * @example
  * for (const { kind, path } of await file('site.tar').tar().compare('site')) console.log(kind, path)
  */
  compare(dir: PathLike, options?: CompareOptions): Promise<Difference[]>;
  /**
  * Writes the chosen entries as another archive, of any format. That may be this archive itself, which is how
  * to delete or rename entries.
  *
  * @example
  * const archive = file('site.tar.gz').gzip().tar()
  * await archive.copyTo(archive, { exclude: ['drafts'] })
  */
  copyTo(other: ArchiveDestination, options?: T["copyOptions"]): Promise<Summary>;
  /**
  * Opens the archive for reading entries in any order. It reads a zip's directory or the index that seekable zstd
  * stores, and otherwise scans the archive once, unless it is given its `index`. A source that cannot seek is first
  * read whole, up to `maxBytes`.
  *
  * @example
  * await using archive = await file('site.tar.zst').zstd().tar().open()
  * const logo = await archive.get('img/logo.png')?.bytes()
  */
  open(options?: OpenOptions): Promise<T["archive"]>;
  /** `open`, for a file or memory. */
  openSync(options?: OpenSyncOptions): T["archive"];
}
/** The calls that read and write an archive of any format. */
declare class ArchiveSink<Info extends AnyInfo, T extends SinkTypes<Info>> extends ReadonlyArchiveSink<Info, T> {
  #private;
  /**
  * Stores the contents of `dir`, with names that are relative to it and sorted.
  *
  * @example
  * await file('site.tar.zst').zstd().tar().pack('site', { exclude: ['node_modules'] })
  */
  pack(dir: PathLike, options: T["packOptions"] & SnapshotRequest): Promise<Required<PackSummary>>;
  pack(dir: PathLike, options?: T["packOptions"]): Promise<PackSummary>;
  /** `pack`, for a file or memory. */
  packSync(dir: PathLike, options: T["packSyncOptions"] & SnapshotRequest): Required<PackSummary>;
  packSync(dir: PathLike, options?: T["packSyncOptions"]): PackSummary;
  /** Starts an archive, or on `file(path, { append: true })` adds to one. End it with `finish` or `abort`. */
  writer(options?: OperationOptions): T["writer"];
}
//#endregion
//#region lib/archive/tar/header.d.ts
/**
* One 512-byte header block. It knows nothing of the long names and pax records that may override it.
* Reading a number that is malformed throws `ERR_CORRUPT`.
*
* @example
* const header = new Header(archive.subarray(0, 512))
* if (header.isValid) console.log(`${header}`) // -rw-r--r-- ann/staff 1204 2024-05-01 09:30 notes.txt
*/
declare class Header {
  #private;
  /** Copies `block`, which must be 512 bytes. */
  constructor(block: BytesLike);
  /** The block itself. */
  get bytes(): Buffer;
  /** By the magic. A pax archive has ustar headers. */
  get format(): "ustar" | "gnu" | "v7";
  /** The name field alone. */
  get name(): string;
  /** The folders in front of `name`. Only ustar has them. */
  get prefix(): string;
  /** `prefix` and `name`, joined. */
  get path(): string;
  /** The bytes of `path`, which need not be UTF-8. */
  get pathBytes(): Buffer;
  /** The target of a symlink or a hard link. */
  get linkPath(): string;
  /** The bytes of `linkPath`, which need not be UTF-8. */
  get linkPathBytes(): Buffer;
  /** One character, such as `'0'` for a file or `'x'` for a pax header. */
  get typeFlag(): string;
  /** What `typeFlag` means. Long-name and pax headers are `'other'`. */
  get type(): EntryType;
  /** As stored: some writers include the bits of the file type. */
  get mode(): number;
  /** The owner's numeric id. */
  get uid(): number;
  /** The group's numeric id. */
  get gid(): number;
  /** The length of the body that follows, without padding. */
  get size(): number;
  /** When the file was last modified, in whole seconds. */
  get mtime(): Date;
  /** Only a GNU header can have it. */
  get atime(): Date | undefined;
  /** Only a GNU header can have it. */
  get ctime(): Date | undefined;
  /** The owner's name. */
  get uname(): string;
  /** The group's name. */
  get gname(): string;
  /** A device's major number. */
  get devMajor(): number;
  /** A device's minor number. */
  get devMinor(): number;
  /** The stored checksum. */
  get checksum(): number;
  /** Whether the checksum is right, as a sum of unsigned bytes or, as old writers had it, of signed ones. */
  get isValid(): boolean;
  /** Whether the block is all zeros, like the two that end an archive. */
  get isZero(): boolean;
  /** Like a line of `tar -tv`, with the time in UTC. It never throws, and escapes control characters. */
  toString(): string;
}
/**
* The number of 512-byte blocks that a body of `size` bytes takes.
*
* @example
* sectorsFor(513) // 2
*/
declare function sectorsFor(size: number | bigint): number;
/**
* The number of zeros that follow a body of `size` bytes, to fill its last block.
*
* @example
* paddingFor(5) // 507
*/
declare function paddingFor(size: number | bigint): number;
//#endregion
//#region lib/archive/tar/info.d.ts
/** A dialect of tar. `'pax'` is ustar with extended headers. */
type TarFormat = "pax" | "gnu" | "ustar" | "v7";
/** Pax records to write. A number is stored as its decimal text. */
type PaxValues = Readonly<Record<string, BytesLike | number | bigint>>;
/** What an archive says about one entry. Long names and pax records have been applied. */
interface EntryInfo extends CommonInfo, FileAttributes {
  /** The bytes that the archive holds at `dataOffset`, without padding. */
  storedSize: number;
  /** The entry's own pax records, known or not. */
  pax: Readonly<Record<string, string>>;
  /** The global pax records in force. */
  globalPax: Readonly<Record<string, string>>;
  /** The stored bytes of those values of `pax` that are not UTF-8, other than `xattrs`. */
  binaryPax: Readonly<Record<string, Buffer>>;
  /** The same for `globalPax`. */
  binaryGlobalPax: Readonly<Record<string, Buffer>>;
  /** The character set of the contents, if a pax record names it. */
  charset: string | undefined;
  comment: string | undefined;
  /** `'pax'` if the entry has pax records of its own, and otherwise the dialect of its header. */
  format: TarFormat;
  /** The entry's own block, without what long names and pax records change. */
  header: Header;
  /** Where `header` is in the decoded archive. */
  headerOffset: number;
  /** Where the stored contents are in the decoded archive. */
  dataOffset: number;
}
/** An entry to write. An `EntryInfo` serves, also with some fields changed: `{ ...info, mode: 0o600 }`. */
interface EntryInit extends CommonInit {
  /** More pax records. Those that the other fields stand for, such as `path` and `size`, are ignored. */
  pax?: PaxValues | undefined;
  /** Each is used instead of its value in `pax`, if that is just these bytes as text. */
  binaryPax?: Readonly<Record<string, Uint8Array>> | undefined;
  /** Global records that must be in force. A global header is written first if they are not. */
  globalPax?: PaxValues | undefined;
  charset?: string | undefined;
  comment?: string | undefined;
  /** Gives an entry of type `'other'` its type flag. */
  header?: Header | undefined;
}
/** What `map` can change. An entry's type and size are always its own. */
type EntryChanges = Partial<Omit<EntryInit, "type" | "size" | "header">>;
//#endregion
//#region lib/archive/tar/entry.d.ts
/** An entry and its contents. Spreading it gives its `EntryInfo`. */
declare class Entry extends CommonEntry implements EntryInfo {
  path: string;
  pathBytes: Buffer;
  type: EntryInfo["type"];
  size: number;
  /** The bytes that the archive holds at `dataOffset`, without padding. */
  storedSize: number;
  mode: number;
  uid: number;
  gid: number;
  uname: string;
  gname: string;
  mtime: Date;
  mtimeNs: bigint;
  atime: Date | undefined;
  atimeNs: bigint | undefined;
  ctime: Date | undefined;
  ctimeNs: bigint | undefined;
  linkPath: string | undefined;
  linkPathBytes: Buffer | undefined;
  devMajor: number;
  devMinor: number;
  pax: EntryInfo["pax"];
  globalPax: EntryInfo["globalPax"];
  binaryPax: EntryInfo["binaryPax"];
  binaryGlobalPax: EntryInfo["binaryGlobalPax"];
  xattrs: EntryInfo["xattrs"];
  charset: string | undefined;
  comment: string | undefined;
  sparse: EntryInfo["sparse"];
  format: EntryInfo["format"];
  header: EntryInfo["header"];
  headerOffset: number;
  dataOffset: number;
}
/** The entries of an archive, in order. Leaving a `for await` loop, or `return()`, releases the source. */
interface EntryIterator extends AsyncIterableIterator<Entry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<Entry>>;
}
/** An entry of an open archive. It can be read at any time, again and again, and reads through a hard link. */
declare class ArchiveEntry extends Entry {
  #private;
  /** Whether this is a directory that has no entry of its own, only paths below it. Its offsets are 0. */
  get implied(): boolean;
  /** What is directly in this directory, in the order of first appearance. */
  get children(): ArchiveEntry[];
  /** All that is below this directory, each directory before its contents. */
  get descendants(): ArchiveEntry[];
  override bytes(options?: DecodeOptions): Promise<Buffer>;
  /** `bytes`, for a file or memory. On a bare `memory(bytes)` it is a view of those bytes, not a copy. */
  bytesSync(options?: LimitOptions): Buffer;
  /** The contents, or the range of them that `offset` and `length` choose, as a Node stream. */
  override stream(options?: DecodeOptions & RangeOptions): Readable;
}
/** An archive whose entries can be read in any order, also concurrently. Close it to release its file. */
declare class Archive extends CommonArchive<ArchiveEntry> {}
//#endregion
//#region lib/archive/tar/options.d.ts
/** What a tar archive may ask of its reader. */
interface TarLimits extends ArchiveLimits {}
/** How to read an archive. */
interface TarReadOptions {
  /**
  * The encoding of names that are not in pax records, such as `'latin1'`, `'koi8-r'` or `'shift_jis'`. The
  * formats other than pax are also written in it. Default: UTF-8.
  */
  nameEncoding?: string;
  /** Read on after the end marker, for archives that were joined. Default: false. */
  ignoreZeros?: boolean;
  /** Makes a missing end marker `ERR_TRUNCATED`. Otherwise it is a warning in the summary. Default: false. */
  requireEnd?: boolean;
  limits?: TarLimits;
}
/** The options of `.tar()`. */
interface TarOptions extends TarReadOptions {
  /** The format to write. Reading takes them all. Default: `'pax'`, which is ustar wherever that suffices. */
  format?: TarFormat;
}
/** Chooses and changes entries. */
interface SelectOptions extends CommonSelectOptions<EntryInfo, EntryChanges> {}
/** The options of `appendFile()` and `appendDir()`. */
interface AppendOptions extends CommonAppendOptions<EntryInfo, EntryChanges> {}
/** The options of `appendDirAll()`. */
interface WalkOptions extends CommonWalkOptions<EntryInfo, EntryChanges> {}
/** The options of `packSync()`. */
interface PackSyncOptions extends CommonPackOptions<EntryInfo, EntryChanges> {
  /** Records for a global pax header at the start. */
  global?: PaxValues;
}
/** The options of `pack()`. */
interface PackOptions extends PackSyncOptions, OperationOptions {}
/** The options of `extractSync()`. The globs and callbacks see names before `strip`. */
interface ExtractSyncOptions extends CommonExtractOptions<EntryInfo, EntryChanges> {}
/** The options of `extract()`. */
interface ExtractOptions extends ExtractSyncOptions, OperationOptions {}
/** The options of an archive's `copyTo()`. */
interface CopyOptions extends CommonReadOptions<EntryInfo, CopyChanges>, OperationOptions {}
/** What `map` can change in a copy of a tar archive. `method` is for a destination that is a zip. */
type CopyChanges = EntryChanges & {
  method?: "deflate" | "store" | "zstd" | undefined;
};
//#endregion
//#region lib/archive/tar/writer.d.ts
/** What a finished writer has written. */
interface TarWriteResult extends WriteResult {
  /** The entries that this writer added. */
  entries: number;
}
/** The contents of an entry to write: bytes, any stream, or an entry of another archive. */
type EntryData = BytesLike | ByteInput | CommonEntry;
interface TarWriterTypes {
  init: EntryInit;
  data: EntryData;
  appendOptions: AppendOptions;
  walkOptions: WalkOptions;
  writeResult: TarWriteResult;
}
/**
* Writes an archive, one entry at a time. Calls take effect in their order, and each resolves when the writer
* can take more. A file or memory changes only when `finish` succeeds.
*
* @example
* await using writer = file('out.tar.gz').gzip().tar().writer()
* await writer.append({ path: 'hello.txt' }, 'hello')
* await writer.finish()
*/
declare class TarWriter extends CommonWriter<EntryInfo, TarWriterTypes> {
  #private;
  /**
  * Adds a global pax header. Its records hold for later entries that do not say otherwise, until an empty
  * value withdraws them. Only the pax format has them.
  */
  appendGlobal(records: PaxValues): Promise<void>;
}
//#endregion
//#region lib/archive/zip/info.d.ts
/** The methods that can be written. */
type ZipWriteMethod = "deflate" | "store" | "zstd";
/** How an entry is compressed. Reading one that is `'unknown'` is `ERR_UNSUPPORTED`, with the method's name. */
type ZipMethod = ZipWriteMethod | "deflate64" | "bzip2" | "lzma" | "xz" | "unknown";
/** What a zip's central directory says about one entry. */
interface ZipEntryInfo extends CommonInfo {
  /** `undefined` also for a symlink whose target needs a password that is missing or wrong. */
  linkPath: string | undefined;
  method: ZipMethod;
  /** Of the contents. It is 0 for an entry that is encrypted with AE-2, which does not store one. */
  crc32: number;
  encrypted: boolean;
  comment: string | undefined;
}
/** An entry to write to a zip. A `ZipEntryInfo` serves too, also with some fields changed. */
interface ZipEntryInit extends Pick<CommonInit, "path" | "pathBytes" | "size" | "mode" | "mtime" | "mtimeNs" | "linkPath"> {
  /** Default: `'directory'` if the path ends in a slash, and otherwise `'file'`. */
  type?: "file" | "directory" | "symlink" | undefined;
  /** Default: that of the sink. What does not compress is stored. */
  method?: ZipWriteMethod | undefined;
  comment?: string | undefined;
}
/** What `map` can change. An entry's type and size are always its own. */
type ZipEntryChanges = Partial<Omit<ZipEntryInit, "type" | "size">> | ZipEntryInfo;
//#endregion
//#region lib/archive/zip/entry.d.ts
/** An entry of a zip and its contents. Spreading it gives its `ZipEntryInfo`. */
declare class ZipEntry extends CommonEntry implements ZipEntryInfo {
  path: string;
  pathBytes: Buffer;
  type: ZipEntryInfo["type"];
  size: number;
  storedSize: number;
  mode: number;
  mtime: Date;
  mtimeNs: bigint;
  linkPath: string | undefined;
  method: ZipEntryInfo["method"];
  crc32: number;
  encrypted: boolean;
  comment: string | undefined;
}
/** The entries of a zip, in the order of its directory. Leaving a `for await` loop, or `return()`, releases the source. */
interface ZipEntryIterator extends AsyncIterableIterator<ZipEntry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<ZipEntry>>;
}
/** An entry of an open zip. It can be read at any time, again and again. */
declare class ZipArchiveEntry extends ZipEntry {
  #private;
  /** Whether this is a directory that has no entry of its own, only paths below it. */
  get implied(): boolean;
  /** What is directly in this directory, in the order of first appearance. */
  get children(): ZipArchiveEntry[];
  /** All that is below this directory, each directory before its contents. */
  get descendants(): ZipArchiveEntry[];
  override bytes(options?: DecodeOptions): Promise<Buffer>;
  /** `bytes`, for a file or memory. */
  bytesSync(options?: LimitOptions): Buffer;
  /** The contents, or the range of them that `offset` and `length` choose, as a Node stream. */
  override stream(options?: DecodeOptions & RangeOptions): Readable;
}
/** A zip whose entries can be read in any order, also concurrently. Close it to release its file. */
declare class ZipArchive extends CommonArchive<ZipArchiveEntry> {
  /** The archive's own comment. */
  readonly comment: string | undefined;
}
//#endregion
//#region lib/archive/zip/options.d.ts
/** The options of `.zip()`. */
interface ZipOptions {
  /** How to compress what is written. Reading takes every method. Default: `'deflate'`. */
  method?: ZipWriteMethod;
  /** For deflate 0, which stores, to 9. Default: 6, or 3 for zstd. */
  level?: number;
  /** Reads AES and ZipCrypto, and writes AES-256. Names are never encrypted. */
  password?: BytesLike;
  /**
  * The encoding of names that are not marked as UTF-8, such as `'shift_jis'` or `'gbk'`. Names are also written in
  * it. Default: UTF-8 where they are valid as that, and otherwise CP437.
  */
  nameEncoding?: string;
  /** The comment of an archive that is written. */
  comment?: string;
  limits?: ArchiveLimits;
}
/** The options that store what zip has no place for. */
type NotStored = "sparse" | "xattrs" | "hardLinks";
/** The options that restore such things. */
type NotRestored = "preserveOwner" | "xattrs" | "devices";
/** The options of a zip writer's `appendFile()` and `appendDir()`. */
interface ZipAppendOptions extends Omit<CommonAppendOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}
/** The options of a zip writer's `appendDirAll()`. */
interface ZipWalkOptions extends Omit<CommonWalkOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}
/** The options of a zip's `packSync()`. */
interface ZipPackSyncOptions extends Omit<CommonPackOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}
/** The options of a zip's `pack()`. */
interface ZipPackOptions extends ZipPackSyncOptions, OperationOptions {}
/** The options of a zip's `extractSync()`. The globs and callbacks see names before `strip`. */
interface ZipExtractSyncOptions extends Omit<CommonExtractOptions<ZipEntryInfo, ZipEntryChanges>, NotRestored> {}
/** The options of a zip's `extract()`. */
interface ZipExtractOptions extends ZipExtractSyncOptions, OperationOptions {}
/** The options of a zip's `copyTo()`. */
interface ZipCopyOptions extends CommonReadOptions<ZipEntryInfo, ZipEntryChanges>, OperationOptions {}
//#endregion
//#region lib/archive/zip/writer.d.ts
/** What a finished zip writer has written. */
interface ZipWriteResult extends WriteResult {
  /** The entries that this writer added. */
  entries: number;
}
interface ZipWriterTypes {
  init: ZipEntryInit | ZipEntryInfo | CommonInfo;
  data: BytesLike | ByteInput | CommonEntry;
  appendOptions: ZipAppendOptions;
  walkOptions: ZipWalkOptions;
  writeResult: ZipWriteResult;
}
/**
* Writes a zip, one entry at a time, and compresses the entries in parallel. Calls take effect in their order, and
* each resolves when the writer can take more. A file or memory changes only when `finish` succeeds.
*
* @example
* await using writer = file('out.zip').zip().writer()
* await writer.append({ path: 'hello.txt' }, 'hello')
* await writer.finish()
*/
declare class ZipWriter extends CommonWriter<ZipEntryInfo, ZipWriterTypes> {}
//#endregion
//#region lib/archive/any/entry-format.d.ts
/** What a tar or a zip archive says about an entry. Only that of a zip has `crc32`. */
type AnyEntryInfo = EntryInfo | ZipEntryInfo;
//#endregion
//#region lib/archive/any/sink.d.ts
/** The options of `.archive()`: those of both formats, each of which takes its own. */
interface AnyArchiveOptions extends TarOptions, ZipOptions {}
/** An entry of a tar or a zip archive, with its contents. */
type AnyEntry = Entry | ZipEntry;
/** An entry of an open tar or zip archive. */
type AnyArchiveEntry = ArchiveEntry | ZipArchiveEntry;
/** An open tar or zip archive, whose entries can be read in any order. Close it to release its file. */
interface AnyArchive extends CommonArchive<AnyArchiveEntry> {}
/** The entries of a tar or a zip archive. Leaving a `for await` loop, or `return()`, releases the source. */
interface AnyEntryIterator extends AsyncIterableIterator<AnyEntry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<AnyEntry>>;
}
/** What `map` can change in either format. */
type AnyEntryChanges = EntryChanges | ZipEntryChanges;
/** The options of `extractSync()` after `.archive()`. */
interface AnyExtractSyncOptions extends CommonExtractOptions<AnyEntryInfo, AnyEntryChanges> {}
/** The options of `extract()` after `.archive()`. */
interface AnyExtractOptions extends AnyExtractSyncOptions, OperationOptions {}
/** The options of `packSync()` after `.archive()`: those that both formats have. */
interface AnyPackSyncOptions extends Omit<CommonPackOptions<AnyEntryInfo, AnyEntryChanges>, NotStored> {}
/** The options of `pack()` after `.archive()`. */
interface AnyPackOptions extends AnyPackSyncOptions, OperationOptions {}
/** The options of `copyTo()` after `.archive()`. */
interface AnyCopyOptions extends CommonReadOptions<AnyEntryInfo, AnyEntryChanges>, OperationOptions {}
interface AnyTypes {
  iterator: AnyEntryIterator;
  archive: AnyArchive;
  writer: TarWriter | ZipWriter;
  extractSyncOptions: AnyExtractSyncOptions;
  extractOptions: AnyExtractOptions;
  packSyncOptions: AnyPackSyncOptions;
  packOptions: AnyPackOptions;
  copyOptions: AnyCopyOptions;
}
/** A tar or a zip archive at the end of a chain. It is immutable, and can run any number of operations at once. */
declare class AnyArchiveSink extends ReadonlyArchiveSink<AnyEntryInfo, AnyTypes> {
  #private;
  /** Stores the contents of `dir`, in the format that the file's extension names. */
  pack(dir: PathLike, options: AnyPackOptions & SnapshotRequest): Promise<Required<PackSummary>>;
  pack(dir: PathLike, options?: AnyPackOptions): Promise<PackSummary>;
  /** `pack`, without a promise. */
  packSync(dir: PathLike, options: AnyPackSyncOptions & SnapshotRequest): Required<PackSummary>;
  packSync(dir: PathLike, options?: AnyPackSyncOptions): PackSummary;
  /** The writer of the format that the file's extension names. */
  writer(options?: OperationOptions): TarWriter | ZipWriter;
}
//#endregion
//#region lib/streams/web.d.ts
/** A Web stream of bytes. It is async iterable, as `pipeline` needs, also where the DOM's types do not say so. */
type WebReadable = ReadableStream<WebChunk> & AsyncIterable<WebChunk>;
/** The two sides of a transform, for `pipeThrough`. */
interface WebTransform {
  readable: WebReadable;
  writable: WritableStream<BytesLike>;
}
//#endregion
//#region lib/archive/readable-writer.d.ts
interface AbortableWriter {
  abort(reason?: unknown): Promise<void>;
}
//#endregion
//#region lib/archive/codec.d.ts
/** The stored bytes of a folder's archive. */
interface Packer<Result extends PackSummary = PackSummary> extends Readable {
  /** Resolves once the last byte has been read. Rejects if the stream fails, or is destroyed before that. */
  readonly result: Promise<Result>;
}
/** Takes the stored bytes of an archive. At `'finish'`, all of it is on the disk and verified. */
interface Extractor extends Writable {
  /** Rejects if the stream fails, or is destroyed before the archive is extracted. */
  readonly result: Promise<Summary>;
}
/** A folder that has been walked. It holds no descriptors, and gives any number of streams, also at once. */
interface PreparedArchive<Result extends PackSummary = PackSummary> {
  /** How many entries the archive has. */
  readonly entries: number;
  /** The exact length of each stream, or `undefined` if the chain compresses or has a `through` stage. */
  readonly size: number | undefined;
  /** The archive, which has exactly `size` bytes or fails. Each option defaults to that of `prepare`. */
  packer(options?: OperationOptions): Packer<Result>;
  /** `packer` as a Web stream. */
  webPacker(options?: OperationOptions): WebReadable;
}
/** The streams of an archive of any format. */
declare class ArchiveCodec<Info extends AnyInfo, T extends SinkTypes<Info> & {
  writer: AbortableWriter;
}> {
  #private;
  /**
  * The archive of `dir`, as `pack` would store it. Nothing is opened before the first read.
  *
  * @example
  * await pipeline(chain().gzip().tar().packer('site'), response)
  */
  packer(dir: PathLike, options: T["packOptions"] & SnapshotRequest): Packer<Required<PackSummary>>;
  packer(dir: PathLike, options?: T["packOptions"]): Packer;
  /** `packer` as a Web stream, which can be the body of a `Response`. */
  webPacker(dir: PathLike, options?: T["packOptions"]): WebReadable;
  /**
  * Walks `dir` and opens each file, so that a failure shows before any byte is sent, and the length is known.
  *
  * @example
  * const site = await chain().zip({ method: 'store' }).prepare('site')
  * if (site.size !== undefined) response.setHeader('content-length', site.size)
  * await pipeline(site.packer(), response)
  */
  prepare(dir: PathLike, options: T["packOptions"] & SnapshotRequest): Promise<PreparedArchive<Required<PackSummary>>>;
  prepare(dir: PathLike, options?: T["packOptions"]): Promise<PreparedArchive>;
  /**
  * Writes the archive that it is given into `dir`, as `extract` does.
  *
  * @example
  * await pipeline(request, chain().auto().tar().extractor('upload'))
  */
  extractor(dir: PathLike, options?: T["extractOptions"]): Extractor;
  /**
  * Starts an archive whose stored bytes come out of `readable`. Its calls wait while that is not read.
  *
  * @example
  * const writer = chain().gzip().tar().writer()
  * const fill = writer.append({ path: 'hello.txt' }, 'hello').then(() => writer.finish())
  * await Promise.all([fill, pipeline(writer.readable, response)])
  */
  writer(options?: OperationOptions): T["writer"] & {
    readonly readable: Readable;
  };
}
//#endregion
//#region lib/archive/tar/sink.d.ts
interface TarTypes {
  iterator: EntryIterator;
  archive: Archive;
  writer: TarWriter;
  extractSyncOptions: ExtractSyncOptions;
  extractOptions: ExtractOptions;
  packSyncOptions: PackSyncOptions;
  packOptions: PackOptions;
  copyOptions: CopyOptions;
}
/** An archive that can only be read. It is immutable, and can run any number of operations at once. */
declare class ReadonlyTarSink extends ReadonlyArchiveSink<EntryInfo, TarTypes> {}
/** A tar archive at the end of a chain. It is immutable, and can run any number of operations at once. */
declare class TarSink extends ArchiveSink<EntryInfo, TarTypes> {}
/** A tar archive at the end of a chain with no source. It is immutable, and can run any number of streams at once. */
declare class TarCodec extends ArchiveCodec<EntryInfo, TarTypes> {}
//#endregion
//#region lib/archive/deb/sink.d.ts
/** The control files of a Debian package. */
interface DebControl {
  /** The fields of `control`, named as written. Later lines of a value keep their leading space. */
  fields: Record<string, string>;
  /** The lines of `conffiles`: absolute paths, some with a flag such as `remove-on-upgrade` in front. */
  conffiles: string[];
  /** The MD5 digest of each file, in hex, by its path. */
  md5sums: Record<string, string>;
  /** The text of `triggers`. */
  triggers: string | undefined;
  /** The text of `shlibs`. */
  shlibs: string | undefined;
  /** The text of `symbols`. */
  symbols: string | undefined;
  /** The maintainer scripts. One that is not UTF-8, such as a compiled program, is in `other`. */
  scripts: Partial<Record<"preinst" | "postinst" | "prerm" | "postrm" | "config", string>>;
  /** Every other control file, by name. */
  other: Record<string, Buffer>;
}
/** A Debian package at the end of a chain. It is immutable, and can run any number of operations at once. */
declare class DebSink {
  #private;
  /**
  * Parses the control files. It reads the whole package, so a cut or a wrong digest fails, but leaves the
  * data compressed. `maxBytes` bounds the control files together, by default to 256 MiB.
  */
  control(options?: DecodeOptions): Promise<DebControl>;
  /** The control archive itself, for the modes, owners and exact bytes of its files. */
  controlTar(): ReadonlyTarSink;
  /** The files that the package installs. */
  data(): ReadonlyTarSink;
}
//#endregion
//#region lib/archive/tar/header-builder.d.ts
/**
* Makes one header block. A value that the format cannot hold throws `ERR_FIELD_OVERFLOW` and changes nothing.
*
* @example
* const header = HeaderBuilder.ustar().path('notes.txt').size(5).mtime(new Date()).build()
* const archive = Buffer.concat([header.bytes, Buffer.from('hello'), Buffer.alloc(paddingFor(5) + 1024)])
*/
declare class HeaderBuilder {
  #private;
  private constructor();
  /** Starts a POSIX header, as pax also uses: an empty file with mode 0o644, owned by 0 and dated 1970. */
  static ustar(): HeaderBuilder;
  /** Starts a GNU header. It has no prefix, but takes large and negative numbers, `atime` and `ctime`. */
  static gnu(): HeaderBuilder;
  /** Starts a Version 7 header. It has no prefix, owner names, devices or FIFOs. */
  static v7(): HeaderBuilder;
  /** Starts from a copy of `header`, in its format. Only the fields that are set change, and the checksum. */
  static from(header: Header): HeaderBuilder;
  /** Up to 100 bytes. ustar takes up to 256 if a slash divides them into a prefix and a name. */
  path(path: BytesLike): this;
  /** Sets the name field alone. */
  name(name: BytesLike): this;
  /** Sets ustar's prefix field alone. */
  prefix(prefix: BytesLike): this;
  /** The target of a link: up to 100 bytes. */
  linkPath(path: BytesLike): this;
  /** For any other type, use `typeFlag`. */
  type(type: Exclude<EntryType, "other">): this;
  /** One ASCII character, such as `'x'` for a pax header or `'L'` for a GNU long name. */
  typeFlag(flag: string): this;
  /** The permission bits, such as `0o644`. */
  mode(mode: number): this;
  /** The owner's numeric id. */
  uid(uid: number | bigint): this;
  /** The group's numeric id. */
  gid(gid: number | bigint): this;
  /** The length of the body that follows, without padding. */
  size(size: number | bigint): this;
  /** Rounded down to a second. */
  mtime(time: Date): this;
  /** GNU only. */
  atime(time: Date): this;
  /** GNU only. */
  ctime(time: Date): this;
  /** Up to 32 bytes. */
  uname(name: BytesLike): this;
  /** Up to 32 bytes. */
  gname(name: BytesLike): this;
  /** A device's major number. */
  devMajor(major: number): this;
  /** A device's minor number. */
  devMinor(minor: number): this;
  /** Takes the type, mode, ids, size, mtime and device numbers from `fs.stat` or `fs.lstat`. */
  stats(stats: Stats | BigIntStats): this;
  /** The header, with its checksum. The builder can go on being used. */
  build(): Header;
}
//#endregion
//#region lib/archive/tar/pax.d.ts
/** One line of a pax header. */
interface PaxRecord {
  key: string;
  value: string;
  /** The bytes of `value`, which need not be text. */
  valueBytes: Buffer;
}
/**
* Makes the body of a pax header.
*
* @example
* const body = new PaxBuilder().add('path', longName).add('mtime', '1700000000.25').build()
* const header = HeaderBuilder.ustar().path('PaxHeader').typeFlag('x').size(body.length).build()
*/
declare class PaxBuilder {
  #private;
  /** Adds a record. Records keep their order, and a key may repeat. */
  add(key: string, value: BytesLike | number | bigint): this;
  /** The records so far, without padding. */
  build(): Buffer;
}
/**
* The records in the body of a pax header, in order. Zeros after the last are ignored, and a malformed record
* throws `ERR_CORRUPT`.
*
* @example
* parsePax('12 path=a/b\n') // [{ key: 'path', value: 'a/b', valueBytes }]
*/
declare function parsePax(bytes: BytesLike): PaxRecord[];
//#endregion
//#region lib/archive/zip/sink.d.ts
interface ZipTypes {
  iterator: ZipEntryIterator;
  archive: ZipArchive;
  writer: ZipWriter;
  extractSyncOptions: ZipExtractSyncOptions;
  extractOptions: ZipExtractOptions;
  packSyncOptions: ZipPackSyncOptions;
  packOptions: ZipPackOptions;
  copyOptions: ZipCopyOptions;
}
/** A zip archive at the end of a chain. It is immutable, and can run any number of operations at once. */
declare class ZipSink extends ArchiveSink<ZipEntryInfo, ZipTypes> {}
/** A zip archive at the end of a chain with no source. It is immutable, and can run any number of streams at once. */
declare class ZipCodec extends ArchiveCodec<ZipEntryInfo, ZipTypes> {}
//#endregion
//#region lib/stages/through.d.ts
/** A Node transform, or the `{ readable, writable }` of a Web one. */
type CustomTransform = NodeJS.ReadWriteStream | {
  readable: ReadableStream<Uint8Array | string>;
  writable: WritableStream<never>;
} | ReadableWritablePair<Uint8Array | string, Uint8Array>;
/** The caller's own stage. Each operation makes a new transform for its direction. */
interface CustomStage {
  /** Makes a transform that is given the bytes to write, and gives what to store. */
  encode(): CustomTransform;
  /** Makes the transform that reverses it. */
  decode(): CustomTransform;
}
//#endregion
//#region lib/stages/base.d.ts
/** The root of every chain. Each stage method returns a new chain, and leaves this one as it is. */
declare abstract class BaseStages {
  #private;
  /**
  * Gathers writes smaller than `size` bytes, and reads at least that far ahead.
  *
  * @param size Default: 64 KiB.
  */
  buffered(size?: number): this;
  /**
  * Adds the caller's own stage. Such a chain has no sync calls, and cannot flush, append or seek.
  *
  * @example
  * chain().through({ encode: () => new CompressionStream('gzip'), decode: () => new DecompressionStream('gzip') })
  */
  through(stage: CustomStage): this;
}
//#endregion
//#region lib/stages/gzip-header.d.ts
/** The header that `gzip()` writes. */
interface GzipHeaderFields {
  /** The original file's name, in Latin-1 characters. */
  name?: string;
  /** In Latin-1 characters. */
  comment?: string;
  /** A `Date`, or seconds since 1970. It is stored in whole seconds, up to the year 2106. Default: none. */
  mtime?: Date | number;
  /** RFC 1952's code for the operating system. Default: 255, "unknown". */
  os?: number;
  /** Marks the data as probably text. */
  text?: boolean;
  /** Adds a checksum of the header. */
  headerCrc?: boolean;
  /** Subfields. An `id` is two Latin-1 characters or two bytes. With 4 bytes each added, they fit in 65,535. */
  extra?: readonly {
    id: BytesLike;
    data: BytesLike;
  }[];
}
/** A gzip member's header, as read. */
interface GzipHeader {
  /** Read as Latin-1. It comes from the file, so never use it as a path unchecked. */
  name?: string;
  comment?: string;
  /** Absent if the header has no time. */
  mtime?: Date;
  os: number;
  text: boolean;
  headerCrc: boolean;
  /** The subfields, each `id` as two Latin-1 characters. Empty if the extra field is not made of subfields. */
  extra: {
    id: string;
    data: Buffer;
  }[];
  /** The whole extra field, if there is one. */
  extraBytes?: Buffer;
}
//#endregion
//#region lib/stages/compression.d.ts
/** The option that every decoder with a marked end has. */
interface TrailingOptions {
  /**
  * What to do with bytes after the compressed data, other than zero padding. Default: `'ignore'` for `gzip`,
  * `bzip2` and `auto`, as their command-line tools do, and `'error'` (`ERR_CORRUPT`) for the rest.
  */
  trailing?: "ignore" | "error";
}
/** The option of a format whose members, frames or streams can follow each other. */
interface MemberOptions {
  /**
  * Skips any run of zeros between two members. Default: false, which skips only what can be padding: other zeros may
  * be a member that was lost, and are `ERR_CORRUPT`.
  */
  ignoreZeros?: boolean;
}
/** The options of a codec that has levels. */
interface CompressionOptions extends TrailingOptions {
  /** Higher is smaller and slower. `levelRange` gives each codec's bounds and default. */
  level?: number;
  /** The most cores to use. It never changes the output. Default: all that are available. */
  threads?: number;
}
/** The option of a codec whose data says how much memory decoding takes. */
interface WindowOptions {
  /** Data that needs a larger window, in bytes, is `ERR_LIMIT`. Default: 256 MiB. */
  maxMemory?: number;
}
/** The option that `deflate()`, `zlib()` and `gzip()` share. */
interface WindowBitsOptions {
  /** 9 to 15: the log2 of how far back a match may reach when writing. Reading takes any window. Default: 15. */
  windowBits?: number;
}
/** The options of `deflate()` and `zlib()`. */
interface DeflateOptions extends CompressionOptions, WindowBitsOptions {
  /** Bytes that the data is likely to repeat. Only the last 32 KiB help. Reading needs the same ones. */
  dictionary?: BytesLike;
}
/** The options of `gzip()`. */
interface GzipOptions extends CompressionOptions, MemberOptions, WindowBitsOptions {
  /** The header to write. Default: one with no name and no time. */
  header?: GzipHeaderFields;
  /** Called with each member's header when reading, and with where its data starts in the decoded bytes. */
  onHeader?: (header: GzipHeader, offset: number) => void;
}
/** The options of `zstd()`. */
interface ZstdOptions extends CompressionOptions, MemberOptions, WindowOptions {
  /** From `trainDictionary`, or any bytes that the data is likely to repeat. Reading needs the same one. */
  dictionary?: BytesLike;
  /** Stores a checksum of the data. Default: true. */
  checksum?: boolean;
  /** The log2 of how far back a match may reach. Default: by the level. */
  windowLog?: number;
  /**
  * Writes independent frames and an index of them, so that a part can be read without the rest. Smaller
  * frames make a seek cheaper and the file larger. Default `frameSize`: 1 MiB.
  */
  seekable?: boolean | {
    frameSize?: number;
  };
}
/** The options of `bzip2()`. */
interface Bzip2Options extends CompressionOptions, MemberOptions, WindowOptions {}
/** The options of `xz()`. */
interface XzOptions extends CompressionOptions, MemberOptions, WindowOptions {}
/** The options of `brotli()`. */
interface BrotliOptions extends CompressionOptions, WindowOptions {
  /** 10 to 24: the log2 of how far back a match may reach when writing. Default: up to 24, by the input's size. */
  windowLog?: number;
  /** What the data is like: a hint to the compressor, which reading does not need. Default: `'generic'`. */
  mode?: "generic" | "text" | "font";
  /** Bytes that the data is likely to repeat. Reading needs the same ones. With it, levels below 5 work as 5. */
  dictionary?: BytesLike;
}
/** The options of `lz4()`. */
interface Lz4Options extends CompressionOptions, MemberOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean;
  /** As `lz4 -D`: bytes that the data is likely to repeat. Only the last 64 KiB help. Reading needs the same ones. */
  dictionary?: BytesLike;
}
/** The options of `snappy()`. */
interface SnappyOptions extends TrailingOptions, MemberOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean;
  /** The most cores to use. It never changes the output. Default: all that are available. */
  threads?: number;
}
/** The options of `auto()`. They apply to whichever codec it picks. */
interface AutoOptions extends CompressionOptions, MemberOptions, WindowOptions {}
/** The options of `trainDictionary()`. */
interface TrainDictionaryOptions {
  /** The most bytes that the dictionary may take. */
  size?: number;
}
/** The stages that compress. */
declare abstract class CompressionStages extends BaseStages {
  /** Raw DEFLATE (RFC 1951), with no header and no checksum. Levels 0 to 9; default 6. */
  deflate(options?: DeflateOptions): this;
  /** The zlib format (RFC 1950), which HTTP calls `deflate`. Levels 0 to 9; default 6. */
  zlib(options?: DeflateOptions): this;
  /**
  * The gzip format (RFC 1952). Levels 0 to 9; default 6.
  *
  * @example
  * await file('notes.txt.gz').gzip({ header: { name: 'notes.txt' } }).write(text)
  */
  gzip(options?: GzipOptions): this;
  /**
  * Zstandard (RFC 8878). Default level: 3.
  *
  * @example
  * await file('site.tar.zst').zstd({ seekable: true }).tar().pack('site')
  */
  zstd(options?: ZstdOptions): this;
  /** The bzip2 format. Default level: 9. */
  bzip2(options?: Bzip2Options): this;
  /** The xz format. Default level: 6. */
  xz(options?: XzOptions): this;
  /** LZ4 frames, as the `lz4` tool writes them. Default level: 1. Levels from 3 use the HC compressor. */
  lz4(options?: Lz4Options): this;
  /** Brotli (RFC 7932). Default level: 5. */
  brotli(options?: BrotliOptions): this;
  /** Snappy's frame format. */
  snappy(options?: SnappyOptions): this;
  /** PackBits run-length encoding, as in TIFF. */
  rle(): this;
  /**
  * Reading finds gzip, zstd, bzip2, xz, lz4 or snappy by its first bytes, and passes anything else through.
  * Writing picks the codec by the file's extension.
  *
  * @example
  * await file(download).auto().tar().extract('out')
  */
  auto(options?: AutoOptions): this;
}
/**
* Builds a dictionary for `zstd`, `deflate` or `zlib` from typical messages. It blocks while it works.
*
* @example
* const wire = chain().zstd({ dictionary: trainDictionary(samples) })
*/
declare function trainDictionary(samples: Iterable<BytesLike>, options?: TrainDictionaryOptions): Buffer;
//#endregion
//#region lib/stages/ciphers.d.ts
/** A key or a nonce. Never a string: text makes a weak key, and hex would be taken for its letters. */
type KeyBytes = Uint8Array | ArrayBufferLike;
/** The options of `aead()`. Neither is stored, so reading needs the ones that writing had. */
interface AeadOptions {
  /** Binds the data to its purpose, such as a file name or a record's id. Tink calls it associated data. */
  context?: BytesLike;
  /** The stored size of a segment, from 57 bytes to 16 MiB. Default: 64 KiB. */
  segmentSize?: number;
}
/** The options of `age()` with a passphrase. */
interface AgePassphraseOptions {
  /** Used as its UTF-8 bytes, without Unicode normalisation. */
  passphrase: BytesLike;
  /** The log2 of scrypt's cost when writing. Each step doubles time and memory. Default: 18, which is 256 MiB. */
  workFactor?: number;
  /** Reading a file that asks for more is `ERR_LIMIT`. Default: 20, or `workFactor` if that is higher. */
  maxWorkFactor?: number;
  /** Writes text (PEM), which is a third larger and cannot seek. Reading takes either form. */
  armor?: boolean;
  recipients?: undefined;
  identities?: undefined;
}
/** The options of `age()` with keys. Each item is one key, or the text of a file of keys. */
interface AgeKeyOptions {
  /** The public keys (`age1…`) to encrypt to. Default: those of `identities`. */
  recipients?: BytesLike | readonly BytesLike[];
  /** The secret keys (`AGE-SECRET-KEY-…`) to decrypt with. */
  identities?: BytesLike | readonly BytesLike[];
  /** Writes text (PEM), which is a third larger and cannot seek. Reading takes either form. */
  armor?: boolean;
  passphrase?: undefined;
}
/** The options of `age()`: a passphrase or keys, never both. */
type AgeOptions = AgePassphraseOptions | AgeKeyOptions;
/** The options of `generateAgeIdentity()`. */
interface AgeIdentityOptions {
  /** Makes a hybrid ML-KEM-768 and X25519 key, which the age tool reads from version 1.3. */
  postQuantum?: boolean;
}
/** A key pair for `age()`. */
interface AgeIdentity {
  /** The secret key, for `identities`. */
  identity: string;
  /** The public key, for `recipients`. */
  recipient: string;
}
/** The stages that encrypt. Each copies its key, so the caller may wipe theirs at once. */
declare abstract class CipherStages extends CompressionStages {
  #private;
  /**
  * Authenticated encryption with a 32-byte key, in Tink's AES256-GCM-HKDF-SHA256 streaming format.
  *
  * @example
  * await file('state.bin').aead(key, { context: 'state' }).zstd().write(bytes)
  */
  aead(key: KeyBytes, options?: AeadOptions): this;
  /**
  * Authenticated encryption with a passphrase or public keys, in the format of the age tool.
  *
  * @example
  * await file('notes.age').age({ recipients: [alice, bob] }).write(bytes)
  * await file('notes.age').age({ identities: readFileSync('key.txt') }).read()
  */
  age(options: AgeOptions): this;
  /**
  * ChaCha20 as in RFC 8439, from counter 0. It does not detect changes: prefer `aead`.
  *
  * @param key 32 bytes.
  * @param nonce 12 bytes, never used for two writes. Default: a random one for each, stored in front.
  */
  chacha20(key: KeyBytes, nonce?: KeyBytes): this;
  /**
  * Salsa20/20, from counter 0. It does not detect changes: prefer `aead`.
  *
  * @param key 32 bytes.
  * @param nonce 8 bytes, never used for two writes. Default: a random one for each, stored in front.
  */
  salsa20(key: KeyBytes, nonce?: KeyBytes): this;
  /**
  * AES-128 with a 128-bit big-endian counter. It does not detect changes: prefer `aead`.
  *
  * @param key 16 bytes.
  * @param nonce The counter's first 16-byte value, never used for two writes. Default: a random one for each,
  *   stored in front.
  */
  aes128Ctr(key: KeyBytes, nonce?: KeyBytes): this;
  /** `aes128Ctr` with a key of 32 bytes. */
  aes256Ctr(key: KeyBytes, nonce?: KeyBytes): this;
}
/**
* 32 random bytes: a key for `aead`, `chacha20`, `salsa20` or `aes256Ctr`.
*
* @example
* const key = generateKey() // keep it: nothing else opens the file
* await file('notes.enc').aead(key).write('hello')
*/
declare function generateKey(): Buffer;
/**
* A new key pair for `age()`, as `age-keygen` makes one.
*
* @example
* const { identity, recipient } = generateAgeIdentity()
* await file('notes.age').age({ recipients: recipient }).write('hello')
* const notes = await file('notes.age').age({ identities: identity }).read()
*/
declare function generateAgeIdentity(options?: AgeIdentityOptions): AgeIdentity;
//#endregion
//#region lib/stages/index.d.ts
/** The digests that `hash()` computes. */
type HashAlgorithm = "sha256" | "sha384" | "sha512" | "sha1" | "md5" | "sha3-256" | "sha3-512" | "blake3" | "crc32";
/** The options of `hash()`, `sha256()`, `sha512()` and `crc32()`. */
interface HashOptions {
  /** The digest as bytes, hex, `sha256:<hex>`, base64 or an SRI string (`sha512-…`). Any other is `ERR_CHECKSUM`. */
  expect?: BytesLike;
  /** Called with the digest once all the bytes have passed, and have matched `expect`. */
  onDigest?: (digest: Buffer) => void;
}
/** How `base64()` writes. Reading takes every form. */
interface Base64Options {
  /** Uses `-` and `_` in place of `+` and `/`. */
  url?: boolean;
  /** Fills the last group with `=`. Default: true, but false with `url`. */
  pad?: boolean;
  /** Ends a line after this many characters, and ends the last line. Default: 0, no line breaks. */
  wrap?: number;
}
/** Every stage. This layer adds the digests and base64. */
declare abstract class Stages extends CipherStages {
  #private;
  /**
  * Passes the bytes through, and computes their digest at this point of the chain.
  *
  * @example
  * await file('package.tgz').hash('sha512', { expect: integrity }).gzip().tar().extract('out', { atomic: true })
  */
  hash(algorithm: HashAlgorithm, options?: HashOptions): this;
  /** `hash('sha256')`. */
  sha256(options?: HashOptions): this;
  /** `hash('sha512')`. */
  sha512(options?: HashOptions): this;
  /** `hash('crc32')`: the CRC of gzip and zip, as 4 big-endian bytes. */
  crc32(options?: HashOptions): this;
  /** Stores the bytes as base64 text (RFC 4648). */
  base64(options?: Base64Options): this;
}
//#endregion
//#region lib/streams/input-queue.d.ts
/** As in zlib. `'finish'` also ends the current member or frame. */
type FlushMode = "none" | "partial" | "sync" | "full" | "finish";
//#endregion
//#region lib/streams/flush.d.ts
/** A stream that can make what was written so far decodable at the other end. */
interface Flushable {
  /**
  * Resolves when the other end can decode all that was written. Rejects with `ERR_UNSUPPORTED`, and leaves
  * the stream usable, if a stage cannot deliver that.
  *
  * @param mode As in zlib, by name or as one of its constants. Default: `'sync'`.
  */
  flush(mode?: FlushMode | number): Promise<void>;
  /** `flush` with a callback, as in `node:zlib`. */
  flush(callback: (error?: Error | null) => void): void;
  /** `flush` with a mode and a callback, as in `node:zlib`. */
  flush(mode: FlushMode | number | undefined, callback: (error?: Error | null) => void): void;
}
//#endregion
//#region lib/values/schema.d.ts
/** Describes values of type `T`. Build one with `schema`. */
declare class Schema<T = unknown> {
  /** Exists only for the type checker. */
  protected readonly inferred: T;
}
/**
* The type of the values that a schema describes.
*
* @example
* const Point = schema.struct({ x: schema.f64, y: schema.f64 })
* type Point = Infer<typeof Point>
*/
type Infer<S extends Schema> = S extends Schema<infer T> ? T : never;
/** The type of `schema`. Each member stands for the Rust type of the same name. */
interface SchemaBuilder {
  readonly bool: Schema<boolean>;
  readonly u8: Schema<number>;
  readonly u16: Schema<number>;
  readonly u32: Schema<number>;
  readonly u64: Schema<bigint>;
  readonly u128: Schema<bigint>;
  readonly i8: Schema<number>;
  readonly i16: Schema<number>;
  readonly i32: Schema<number>;
  readonly i64: Schema<bigint>;
  readonly i128: Schema<bigint>;
  /** Saving rounds to the nearest 32-bit float. */
  readonly f32: Schema<number>;
  readonly f64: Schema<number>;
  /** A string of one code point. */
  readonly char: Schema<string>;
  readonly string: Schema<string>;
  /** `serde_bytes::ByteBuf`. It loads as a `Buffer`. */
  readonly bytes: Schema<Uint8Array>;
  /** `()`, and the payload of a variant that has none. */
  readonly unit: Schema<null>;
  /** `Option<T>`. None is `null`. */
  option<T>(item: Schema<T>): Schema<T | null>;
  /** `Vec<T>`. */
  seq<T>(item: Schema<T>): Schema<T[]>;
  /** `[T; length]`. */
  array<T>(item: Schema<T>, length: number): Schema<T[]>;
  /** `(A, B, …)`. */
  tuple<S extends Schema[]>(...items: S): Schema<{ [K in keyof S]: Infer<S[K]> }>;
  /** `HashMap<K, V>` or `BTreeMap<K, V>`. Entries are stored in the `Map`'s order. */
  map<K, V>(key: Schema<K>, value: Schema<V>): Schema<Map<K, V>>;
  /** Fields are stored in the order given here. */
  struct<S extends Record<string, Schema>>(fields: S): Schema<{ -readonly [K in keyof S]: Infer<S[K]> }>;
  /** Variants are numbered in the order given here. A value is `{ tag, value }`. */
  enum<S extends Record<string, Schema>>(variants: S): Schema<{ [K in keyof S]: S[K] extends Schema<null> ? {
    tag: K;
    value?: null;
  } : {
    tag: K;
    value: Infer<S[K]>;
  } }[keyof S]>;
  /** Refers to a schema that is not defined yet, for a type that contains itself. */
  lazy<T>(get: () => Schema<T>): Schema<T>;
}
/**
* Builds the schemas of `postcard`, `wincode` and `msgpack`.
*
* @example
* const User = schema.struct({ id: schema.u64, name: schema.string, email: schema.option(schema.string) })
* await file('users.bin').postcard(schema.seq(User)).save([{ id: 1n, name: 'Ada', email: null }])
*/
declare const schema: SchemaBuilder;
//#endregion
//#region lib/values/validate.d.ts
/** What a validator found wrong. */
interface ValidationIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | {
    readonly key: PropertyKey;
  })[] | undefined;
}
/** What a validator answers: the value to use, or what is wrong. */
type ValidationResult<T> = {
  readonly value: T;
  readonly issues?: undefined;
} | {
  readonly issues: readonly ValidationIssue[];
};
/** A Standard Schema, such as one of Zod, Valibot or ArkType, whose output is `T`. */
interface Validator<T> {
  readonly "~standard": {
    readonly version: 1; /** Checks a value, and may convert it. */
    readonly validate: (value: unknown) => ValidationResult<T> | Promise<ValidationResult<T>>;
    readonly types?: {
      readonly output: T;
    } | undefined;
  };
}
/** What every sink but `text` takes. */
interface ValidateOptions<T> {
  /** Checks what is loaded, and gives the result. A save is refused unless its bytes would load. */
  validate?: Validator<T>;
}
//#endregion
//#region lib/values/binary/index.d.ts
/** The options of `msgpack()`, `postcard()` and `wincode()`. */
interface BinaryOptions<T> extends ValidateOptions<T> {
  /** How many arrays, maps, structs, tuples and enums may lie inside each other. Default: 512. */
  maxDepth?: number;
}
//#endregion
//#region lib/values/text.d.ts
/** What `text()`, `json()` and `jsonl()` take. */
interface EncodingOptions {
  /** A name that `TextDecoder` knows, such as `'windows-1252'`. A byte-order mark overrides it. Default: UTF-8. */
  encoding?: string;
}
/** The options of `text()`. */
interface TextOptions extends EncodingOptions {
  /** With `'lf'`, CRLF and CR load as LF. Default: `'keep'`. */
  newlines?: "keep" | "lf";
}
//#endregion
//#region lib/values/json.d.ts
/** The options of `json()`. */
interface JsonOptions<T> extends ValidateOptions<T>, EncodingOptions {
  /** Indents what is saved, as in `JSON.stringify`. */
  space?: number | string;
}
//#endregion
//#region lib/values/jsonl.d.ts
/** The options of `jsonl()`. The validator checks each line's value. */
interface JsonLinesOptions<T> extends ValidateOptions<T>, EncodingOptions {}
//#endregion
//#region lib/values/sinks.d.ts
/** Lets a load stand in for a file that is not there. */
interface DefaultOption<T> {
  /** Returned, as it is, if the file does not exist. Any other failure is still an error. */
  default?: T;
}
/** The options of `load()`. */
interface LoadOptions<T> extends DecodeOptions, DefaultOption<T> {}
/** The options of `loadSync()`. */
interface LoadSyncOptions<T> extends LimitOptions, DefaultOption<T> {}
/** A chain that ends in a value. It is immutable, and can run any number of operations at once. */
declare class ValueSink<T, Input = T> {
  #private;
  /**
  * Stores `value` as it is during the call. Of two saves at once, the later call's value stays. A value that
  * does not fit is `ERR_SCHEMA`, and leaves the source untouched.
  */
  save(value: Input, options?: OperationOptions): Promise<WriteResult>;
  /** `save`, for a file or memory. */
  saveSync(value: Input): WriteResult;
  /**
  * Reads the value.
  *
  * @example
  * const settings = await file('settings.json').json<{ theme: string }>().load({ default: { theme: 'light' } })
  */
  load<None extends null | undefined>(options: DecodeOptions & {
    default: None;
  }): Promise<T | None>;
  load(options?: LoadOptions<T>): Promise<T>;
  /** `load`, for a file or memory. */
  loadSync<None extends null | undefined>(options: LimitOptions & {
    default: None;
  }): T | None;
  loadSync(options?: LoadSyncOptions<T>): T;
}
/** A chain that ends in JSON Lines. `load` gives all the values at once, and `values` one at a time. */
declare class JsonLinesSink<T> extends ValueSink<T[], Iterable<T>> {
  #private;
  /**
  * Stores one value a line. An array or a `Set` is taken as it is during the call. Any other iterable is read as
  * the source takes the bytes, so it may be larger than memory.
  */
  override save(values: Iterable<T> | AsyncIterable<T>, options?: OperationOptions): Promise<WriteResult>;
  /**
  * Reads the values as they come. Leaving the loop lets go of the source.
  *
  * @example
  * for await (const event of file('events.jsonl.gz').gzip().jsonl<Event>().values()) handle(event)
  */
  values(options?: DecodeOptions): AsyncIterableIterator<T>;
}
/** A codec that ends in a value. It is immutable, and can run any number of operations at once. */
declare class ValueCodec<T, Input = T> {
  #private;
  /** Gives the stored form of `value`, as it is during the call. */
  encode(value: Input, options?: OperationOptions): Promise<Buffer>;
  /** `encode`, on this thread. */
  encodeSync(value: Input): Buffer;
  /** The reverse of `encode`. */
  decode(bytes: BytesLike, options?: DecodeOptions): Promise<T>;
  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): T;
}
//#endregion
//#region lib/chain/chain.d.ts
/** A source and its stages. It is immutable, and can run any number of operations at once. */
declare class Chain extends Stages {
  #private;
  /**
  * Reads and decodes everything, or the range that `offset` and `length` choose.
  *
  * @example
  * const part = await file('events.zst').zstd().read({ offset: 1 << 20, length: 4096 })
  */
  read(options?: ReadOptions): Promise<Buffer>;
  /** `read`, for a file or memory. */
  readSync(options?: LimitOptions & RangeOptions): Buffer;
  /**
  * Encodes and stores `bytes`. They are copied during the call, so the caller may reuse them at once.
  *
  * @example
  * const { storedBytes } = await file('notes.txt.gz').gzip().write('hello')
  */
  write(bytes: BytesLike, options?: OperationOptions): Promise<WriteResult>;
  /** `write`, for a file or memory. */
  writeSync(bytes: BytesLike): WriteResult;
  /**
  * Reads this chain and writes the bytes to another.
  *
  * @example
  * await file('old.gz').gzip().copyTo(file('new.zst').zstd())
  */
  copyTo(other: Chain, options?: DecodeOptions): Promise<WriteResult>;
  /**
  * The decoded bytes as a Node stream.
  *
  * @example
  * await pipeline(file('dump.sql.zst').zstd().reader(), process.stdout)
  */
  reader(options?: ReadOptions): Readable;
  /**
  * A Node stream that encodes and stores. At `'finish'` the source has all the bytes.
  *
  * @example
  * await pipeline(process.stdin, file('dump.sql.zst').zstd().writer())
  */
  writer(options?: OperationOptions): Writable & Flushable;
  /**
  * `reader` as a Web stream, which can be the body of a `Response`.
  *
  * @example
  * const reply = new Response(file('report.csv.zst').zstd().webReader())
  */
  webReader(options?: ReadOptions): WebReadable;
  /**
  * `writer` as a Web stream.
  *
  * @example
  * await new Blob(['hello']).stream().pipeTo(file('notes.txt.gz').gzip().webWriter())
  */
  webWriter(options?: OperationOptions): WritableStream<BytesLike>;
  /** Ends the chain in a string. Bytes that are not valid in the encoding are an error. */
  text(options?: TextOptions): ValueSink<string>;
  /**
  * Ends the chain in one JSON value.
  *
  * @example
  * const settings = file('settings.json').json<{ theme: string }>({ space: 2 })
  * await settings.save({ theme: 'dark' })
  */
  json<T = unknown>(options?: JsonOptions<T>): ValueSink<T>;
  /**
  * Ends the chain in JSON Lines: one value a line.
  *
  * @example
  * await file('events.jsonl.gz', { append: true }).gzip().jsonl().save([{ event: 'start' }])
  */
  jsonl<T = unknown>(options?: JsonLinesOptions<T>): JsonLinesSink<T>;
  /** Ends the chain in MessagePack, laid out by a schema as Rust's `rmp-serde` does. */
  msgpack<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in MessagePack, which also holds bytes, dates and bigints. */
  msgpack<T = unknown>(options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in the format of Rust's `postcard`. */
  postcard<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in the format of Rust's `wincode`, with its default settings. */
  wincode<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
  /**
  * Ends the chain in a tar archive.
  *
  * @example
  * const entries = await file('site.tar.gz').gzip().tar().list()
  */
  tar(options?: TarOptions): TarSink;
  /**
  * Ends the chain in a zip archive.
  *
  * @example
  * await file('site.zip').zip().pack('site')
  */
  zip(options?: ZipOptions): ZipSink;
  /**
  * Ends the chain in a tar or a zip archive: by the bytes when reading, and by the file's extension when writing.
  *
  * @example
  * await file('download').auto().archive().extract('unpacked')
  */
  archive(options?: AnyArchiveOptions): AnyArchiveSink;
  /**
  * Ends the chain in a Debian package, for reading.
  *
  * @example
  * const { fields } = await file('hello_2.10-3_amd64.deb').deb().control()
  */
  deb(options?: TarReadOptions): DebSink;
}
//#endregion
//#region lib/chain/codec.d.ts
/** Stages with no source. It is immutable, and can run any number of operations at once. */
declare class Codec extends Stages {
  #private;
  /**
  * Gives the stored form of `bytes`. They are copied during the call, so the caller may reuse them at once.
  *
  * @example
  * const compressed = await chain().brotli({ level: 9 }).encode('hello')
  */
  encode(bytes: BytesLike, options?: OperationOptions): Promise<Buffer>;
  /** `encode`, on this thread. */
  encodeSync(bytes: BytesLike): Buffer;
  /**
  * The reverse of `encode`.
  *
  * @example
  * const plain = await chain().gzip().decode(bytes, { maxBytes: 1 << 20 })
  */
  decode(bytes: BytesLike, options?: DecodeOptions): Promise<Buffer>;
  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): Buffer;
  /**
  * `encode` as a Node transform.
  *
  * @example
  * await pipeline(process.stdin, chain().zstd().encoder(), process.stdout)
  */
  encoder(options?: OperationOptions): Duplex & Flushable;
  /** `decode` as a Node transform. */
  decoder(options?: DecodeOptions): Duplex;
  /** `encode` as a Web transform, for `pipeThrough`. */
  webEncoder(options?: OperationOptions): WebTransform;
  /**
  * `decode` as a Web transform, for `pipeThrough`.
  *
  * @example
  * const { body } = await fetch(url)
  * const plain = body?.pipeThrough(chain().auto().webDecoder())
  */
  webDecoder(options?: DecodeOptions): WebTransform;
  /** Ends the chain in a string. Bytes that are not valid in the encoding are an error. */
  text(options?: TextOptions): ValueCodec<string>;
  /** Ends the chain in one JSON value. */
  json<T = unknown>(options?: JsonOptions<T>): ValueCodec<T>;
  /** Ends the chain in JSON Lines: one value a line. */
  jsonl<T = unknown>(options?: JsonLinesOptions<T>): ValueCodec<T[], Iterable<T>>;
  /** Ends the chain in MessagePack, laid out by a schema as Rust's `rmp-serde` does. */
  msgpack<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T>;
  /** Ends the chain in MessagePack, which also holds bytes, dates and bigints. */
  msgpack<T = unknown>(options?: BinaryOptions<T>): ValueCodec<T>;
  /** Ends the chain in the format of Rust's `postcard`. */
  postcard<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T>;
  /** Ends the chain in the format of Rust's `wincode`, with its default settings. */
  wincode<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T>;
  /**
  * Ends the chain in a tar archive, as streams.
  *
  * @example
  * await pipeline(chain().gzip().tar().packer('site'), response)
  */
  tar(options?: TarOptions): TarCodec;
  /**
  * Ends the chain in a zip archive, as streams.
  *
  * @example
  * const { size, packer } = await chain().zip({ method: 'store' }).prepare('site')
  */
  zip(options?: ZipOptions): ZipCodec;
}
/**
* A chain with no source: a pure codec.
*
* @example
* const wire = chain().aead(key).zstd()
* const message = wire.decodeSync(wire.encodeSync('hello'))
*/
declare function chain(): Codec;
//#endregion
//#region lib/engine/configure.d.ts
/** The settings of the pool, which the whole process shares. */
interface Configuration {
  /** The number of worker threads. Default: the cores available. */
  threads: number;
}
/**
* Changes the pool at once, also while jobs run, and returns its settings.
*
* @example
* configure({ threads: 2 })
*/
declare function configure(settings?: Partial<Configuration>): Configuration;
//#endregion
//#region lib/sources/command.d.ts
/** The options of `child_process.spawn`. A chain never uses a shell, and owns the child's pipes. */
type CommandOptions = Omit<SpawnOptions, "shell" | "stdio">;
//#endregion
//#region lib/chain/command.d.ts
/** A chain that starts a new child for each operation. */
declare class CommandChain extends Chain {
  /**
  * Starts one child, and gives a chain with the same stages that writes its stdin and reads its stdout.
  * Read while you write: a child whose output is full stops taking input.
  *
  * @example
  * const sorter = command('sort').spawn()
  * const [sorted] = await Promise.all([sorter.read(), sorter.write('b\na\n')])
  */
  spawn(): ChildChain;
}
/** A chain on one running child. It can be read once and written once; the read reports a failed exit. */
declare class ChildChain extends Chain {
  /** The child, for its pid and signals. */
  get process(): ChildProcess;
  /** Resolves when the child exits with 0, and rejects with `ERR_PROCESS` otherwise. */
  get exited(): Promise<void>;
  /** Stops the child if it still runs, and waits until it is gone. */
  close(): Promise<void>;
  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
/**
* A chain that reads a program's stdout or writes its stdin, never through a shell. A failed exit rejects
* with `ERR_PROCESS` and the end of stderr.
*
* @example
* await command('pg_dump', ['shop']).copyTo(file('shop.sql.zst').zstd())
*/
declare function command(program: string, args?: readonly string[], options?: CommandOptions): CommandChain;
//#endregion
//#region lib/chain/file.d.ts
/** The options of `file()`. */
interface FileOptions {
  /** The permission bits of a written file. By default a replaced file keeps its own, and a new one follows the umask. */
  mode?: number;
  /** Add to the file instead of replacing it. A write is refused unless the chain's formats can be concatenated. */
  append?: boolean;
  /** Sync the file and its folder before a write resolves. Default: true. */
  durable?: boolean;
  /**
  * Rewrite the file itself, with no temporary sibling: for a bind mount, a sandbox or a read-only folder. A crash
  * during the write can then leave the file damaged.
  */
  inPlace?: boolean;
  /** Make the missing folders above the file before a write. */
  parents?: boolean;
}
/**
* A chain on a file. A write goes to a temporary sibling and replaces the file only on success.
*
* An open file, as a `FileHandle` or a descriptor, is read from its start, is written in place, and is never closed.
*
* @example
* const notes = file('notes.txt.gz').gzip()
* await notes.write('hello')
* const bytes = await notes.read()
*/
declare function file(path: PathLike | FileHandle | number, options?: FileOptions): Chain;
//#endregion
//#region lib/chain/memory.d.ts
/**
* A chain on bytes in memory. It reads `bytes` where they are, and a write replaces them with a new buffer.
*
* @example
* const store = memory()
* await store.zstd().write('hello')
* const compressed = store.readSync()
*/
declare function memory(bytes?: BytesLike): Chain;
//#endregion
//#region lib/sources/ranged.d.ts
/** Stored bytes that the caller can fetch at any offset. */
interface RangedSource {
  /** The number of stored bytes. */
  size: number;
  /** Gives exactly `length` bytes. It is never asked for bytes past `size`, and may be called concurrently. */
  read(offset: number, length: number): Promise<Uint8Array | ArrayBufferLike> | Uint8Array | ArrayBufferLike;
}
/** What `ranged()` takes: a `RangedSource` whose `read` may also use a signal. */
interface AbortableRangedSource extends Pick<RangedSource, "size"> {
  /** `signal` fires if the operation is aborted, fails or ends while this read is still under way. */
  read(offset: number, length: number, options: {
    signal: AbortSignal;
  }): Promise<Uint8Array | ArrayBufferLike> | Uint8Array | ArrayBufferLike;
}
//#endregion
//#region lib/chain/ranged.d.ts
/**
* A read-only chain on random access that the caller supplies, such as HTTP ranges or S3.
*
* @example
* const remote = ranged({ size, async read(offset, length, { signal }) {
*   const response = await fetch(url, { headers: { range: `bytes=${offset}-${offset + length - 1}` }, signal })
*   return response.arrayBuffer()
* } })
*/
declare function ranged(source: AbortableRangedSource): Chain;
//#endregion
//#region lib/sources/stream.d.ts
/** The options of `stream()`. */
interface StreamOptions {
  /** `false` leaves the stream open after a write, so that more can follow. Default: true. */
  end?: boolean;
  /** `false` never destroys the stream, so that its owner can still send an error reply. Default: true. */
  destroyOnError?: boolean;
}
//#endregion
//#region lib/chain/stream.d.ts
/**
* A chain on a stream: one of Node's or in their style, a Web stream or a pair of them, a `Response`, a `Request`, a
* `Blob`, or an (async) iterable of bytes. By default a write ends the stream, and a failure destroys it.
*
* @example
* await stream(response).zstd().tar().pack('site')
*/
declare function stream(source: ByteInput | ByteOutput | {
  readable: ByteInput;
  writable: ByteOutput;
}, options?: StreamOptions): Chain;
//#endregion
//#region lib/sources/tcp.d.ts
/** Where `tcp()` connects. */
interface TcpOptions {
  /** Default: `'localhost'`. */
  host?: string;
  port: number;
  /** `true`, or the options of `tls.connect`. The certificate is verified unless those say otherwise. */
  tls?: boolean | ConnectionOptions;
}
//#endregion
//#region lib/chain/tcp.d.ts
/** A chain that makes a new connection for each operation. */
declare class TcpChain extends Chain {
  /**
  * Connects once, and gives a chain with the same stages whose reader and writer share that socket.
  *
  * @example
  * const link = (await tcp({ host, port }).connect()).gzip()
  * const writer = link.writer()
  * writer.write(request)
  * await writer.flush()
  * for await (const reply of link.reader()) handle(reply)
  */
  connect(options?: Pick<OperationOptions, "signal">): Promise<Connection>;
}
/** A chain on one open socket. It can be read once and written once, at the same time. */
declare class Connection extends Chain {
  /** The socket, for its addresses, timeouts and certificate. */
  get socket(): Socket;
  /** Closes the socket now. It also closes by itself once both directions have ended. */
  close(): Promise<void>;
  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
/**
* A chain on a TCP or TLS connection. Each operation connects anew, unless `connect()` is used.
*
* @example
* await tcp({ host: 'backup.example', port: 9000, tls: true }).zstd().tar().pack('site')
*/
declare function tcp(options: TcpOptions): TcpChain;
//#endregion
//#region lib/chain/gzip-members.d.ts
/** One member of a gzip file. */
interface GzipMember {
  header: GzipHeader;
  data: Buffer;
}
/** The options of `gzipMembers()`. `maxBytes` bounds all the members together. */
interface GzipMembersOptions extends LimitOptions, MemberOptions, TrailingOptions {}
/**
* Decodes a gzip file and keeps its members apart. It blocks: for large files, use `gzip({ onHeader })`.
*
* @example
* for (const { header, data } of gzipMembers(bytes)) console.log(header.name, data.length)
*/
declare function gzipMembers(bytes: BytesLike, options?: GzipMembersOptions): GzipMember[];
//#endregion
//#region lib/stages/formats.d.ts
/** What `detect()` can tell: gzip, zstd, bzip2, xz, lz4, snappy, tar, deb, zip, 7z, age or html. */
type DetectedFormat = FormatWithSignature;
/** The codecs that have levels: deflate, zlib, gzip, zstd, bzip2, xz, lz4 and brotli. */
type LeveledCodec = CodecWithLevels;
/** The levels of a codec. Both bounds are allowed. */
interface LevelRange {
  min: number;
  max: number;
  default: number;
}
/**
* The format that `bytes` start with, or `undefined`. The first 512 are enough. deflate, zlib, brotli and rle have
* no signature to tell them by.
*
* @example
* detect(await file(download).read({ length: 512 })) // 'xz'
*/
declare function detect(bytes: BytesLike): DetectedFormat | undefined;
/**
* The levels that `codec` takes.
*
* @example
* levelRange('gzip') // { min: 0, max: 9, default: 6 }
*/
declare function levelRange(codec: LeveledCodec): LevelRange;
//#endregion
export { type AbortableRangedSource, type AeadOptions, type AgeIdentity, type AgeIdentityOptions, type AgeKeyOptions, type AgeOptions, type AgePassphraseOptions, type AnyArchive, type AnyArchiveEntry, type AnyArchiveOptions, type AnyArchiveSink, type AnyCopyOptions, type AnyEntry, type AnyEntryChanges, type AnyEntryInfo, type AnyEntryIterator, type AnyExtractOptions, type AnyExtractSyncOptions, type AnyPackOptions, type AnyPackSyncOptions, type AppendOptions, type AppendResult, type Archive, type ArchiveDestination, type ArchiveEntry, type ArchiveLimits, type AutoOptions, type Base64Options, type BinaryOptions, type BrotliOptions, type ByteInput, type ByteOutput, type BytesLike, type Bzip2Options, type Chain, ChainError, type ChainErrorCode, type ChainErrorDetails, type ChildChain, type Codec, type CommandChain, type CommandOptions, type CommonEntry, type CommonInfo, type CompareOptions, type CompressionOptions, type Configuration, type Connection, type CopyChanges, type CopyOptions, type CustomStage, type CustomTransform, type DebControl, type DebSink, type DecodeOptions, type DeflateOptions, type DetectedFormat, type Difference, type Entry, type EntryChanges, type EntryData, type EntryInfo, type EntryInit, type EntryIterator, type EntryTextOptions, type EntryType, type Extent, type ExtractOptions, type ExtractSyncOptions, type Extractor, type FileOptions, type FlushMode, type Flushable, type GzipHeader, type GzipHeaderFields, type GzipMember, type GzipMembersOptions, type GzipOptions, type HashAlgorithm, type HashOptions, Header, HeaderBuilder, type Infer, type JsonLinesOptions, type JsonLinesSink, type JsonOptions, type KeyBytes, type LevelRange, type LeveledCodec, type LimitOptions, type LoadOptions, type LoadSyncOptions, type Lz4Options, type OpenOptions, type OpenSyncOptions, type OperationOptions, type PackOptions, type PackSummary, type PackSyncOptions, type Packer, type PathLike, PaxBuilder, type PaxRecord, type PaxValues, type PreparedArchive, type Progress, type RangeOptions, type RangedSource, type ReadOptions, type ReadableLike, type ReadonlyTarSink, type RestoreOptions, type Schema, type SchemaBuilder, type SelectOptions, type SnappyOptions, type SnapshotRequest, type StoreOptions, type StreamOptions, type Summary, type TarCodec, type TarFormat, type TarLimits, type TarOptions, type TarReadOptions, type TarSink, type TarWriteResult, type TarWriter, type TcpChain, type TcpOptions, type TextOptions, type TrainDictionaryOptions, type UnpackOptions, type ValidationIssue, type ValidationResult, type Validator, type ValueCodec, type ValueSink, type WalkOptions, type Warning, type WebChunk, type WebReadable, type WebTransform, type WritableLike, type WriteResult, type XzOptions, type ZipAppendOptions, type ZipArchive, type ZipArchiveEntry, type ZipCodec, type ZipCopyOptions, type ZipEntry, type ZipEntryChanges, type ZipEntryInfo, type ZipEntryInit, type ZipEntryIterator, type ZipExtractOptions, type ZipExtractSyncOptions, type ZipMethod, type ZipOptions, type ZipPackOptions, type ZipPackSyncOptions, type ZipSink, type ZipWalkOptions, type ZipWriteMethod, type ZipWriteResult, type ZipWriter, type ZstdOptions, chain, command, configure, detect, file, generateAgeIdentity, generateKey, gzipMembers, levelRange, memory, paddingFor, parsePax, ranged, schema, sectorsFor, stream, tcp, trainDictionary };