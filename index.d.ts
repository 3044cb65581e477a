import { Duplex, Readable, Writable } from "node:stream";
import { ChildProcess, SpawnOptions } from "node:child_process";
import { Socket } from "node:net";
import { ConnectionOptions } from "node:tls";

//#region lib/arguments.d.ts
/** Bytes as a chain takes them. A string stands for its UTF-8. */
type BytesLike = Uint8Array | ArrayBufferLike | string;
/** A path in the file system. Use a `Buffer` for a name that is not UTF-8. */
type PathLike = string | URL | Buffer;
//#endregion
//#region lib/options.d.ts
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
  /** The archive entry in hand. */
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
//#region lib/stages/through.d.ts
/** A Node transform, or the `{ readable, writable }` of a Web one. */
type CustomTransform = NodeJS.ReadWriteStream | {
  readable: ReadableStream<Uint8Array | string>;
  writable: WritableStream<never>;
};
/** The caller's own stage. Each operation makes a new transform for its direction. */
interface CustomStage {
  encode(): CustomTransform;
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
/** The options of `deflate()` and `zlib()`. */
interface DeflateOptions extends CompressionOptions {
  /** Bytes that the data is likely to repeat. Only the last 32 KiB help. Reading needs the same ones. */
  dictionary?: BytesLike;
}
/** The options of `gzip()`. */
interface GzipOptions extends CompressionOptions {
  /** The header to write. Default: one with no name and no time. */
  header?: GzipHeaderFields;
  /** Called with each member's header when reading, and with where its data starts in the decoded bytes. */
  onHeader?: (header: GzipHeader, offset: number) => void;
}
/** The options of `zstd()`. */
interface ZstdOptions extends CompressionOptions, WindowOptions {
  /** From `trainDictionary`, or any bytes that the data is likely to repeat. Reading needs the same one. */
  dictionary?: BytesLike;
  /** Stores a checksum of the data. Default: true. */
  checksum?: boolean;
  /** The log2 of how far back a match may reach. Default: by the level. */
  windowLog?: number;
  /** Writes independent frames and an index of them, so that a part can be read without the rest. */
  seekable?: boolean;
}
/** The options of `bzip2()`. */
interface Bzip2Options extends CompressionOptions {}
/** The options of `xz()`. */
interface XzOptions extends CompressionOptions, WindowOptions {}
/** The options of `brotli()`. */
interface BrotliOptions extends CompressionOptions, WindowOptions {}
/** The options of `lz4()`. */
interface Lz4Options extends CompressionOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean;
}
/** The options of `snappy()`. */
interface SnappyOptions extends TrailingOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean;
  /** The most cores to use. It never changes the output. Default: all that are available. */
  threads?: number;
}
/** The options of `auto()`. They apply to whichever codec it picks. */
interface AutoOptions extends CompressionOptions, WindowOptions {}
/** The options of `trainDictionary()`. */
interface TrainDictionaryOptions {
  /** The most bytes that the dictionary may take. */
  size?: number;
}
/** The stages that compress. */
declare abstract class CompressionStages extends BaseStages {
  #private;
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
/** 32 random bytes: a key for `aead`, `chacha20`, `salsa20` or `aes256Ctr`. */
declare function generateKey(): Buffer;
/** A new key pair for `age()`, as `age-keygen` makes one. */
declare function generateAgeIdentity(options?: AgeIdentityOptions): AgeIdentity;
//#endregion
//#region lib/stages/index.d.ts
/** The digests that `hash()` computes. */
type HashAlgorithm = "sha256" | "sha384" | "sha512" | "sha1" | "md5" | "sha3-256" | "sha3-512" | "blake3" | "crc32";
/** The options of `hash()`, `sha256()`, `sha512()` and `crc32()`. */
interface HashOptions {
  /** The digest as bytes, as hex, or as an SRI string (`sha512-…`). Any other at the end is `ERR_CHECKSUM`. */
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
//#region lib/streams/feed.d.ts
/** As in zlib. `'finish'` also ends the current member or frame. */
type FlushMode = "none" | "partial" | "sync" | "full" | "finish";
//#endregion
//#region lib/streams/node.d.ts
/** A stream that can make what was written so far decodable at the other end. */
interface Flushable {
  /**
  * Resolves when the other end can decode all that was written. Rejects with `ERR_UNSUPPORTED`, and leaves
  * the stream usable, if a stage cannot deliver that.
  *
  * @param mode As in zlib. Default: `'sync'`.
  */
  flush(mode?: FlushMode): Promise<void>;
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
interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | {
    readonly key: PropertyKey;
  })[] | undefined;
}
type Verdict<T> = {
  readonly value: T;
  readonly issues?: undefined;
} | {
  readonly issues: readonly Issue[];
};
/** A Standard Schema, such as one of Zod, Valibot or ArkType, whose output is `T`. */
interface Validator<T> {
  readonly "~standard": {
    readonly version: 1;
    readonly validate: (value: unknown) => Verdict<T> | Promise<Verdict<T>>;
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
//#region lib/errors.d.ts
/** Why an operation failed. A system error keeps Node's code, such as `ENOENT`. */
type ChainErrorCode = "ERR_TRUNCATED" | "ERR_CORRUPT" | "ERR_CHECKSUM" | "ERR_AUTH" | "ERR_LIMIT" | "ERR_UNSAFE_ENTRY" | "ERR_FIELD_OVERFLOW" | "ERR_FILE_CHANGED" | "ERR_PROCESS" | "ERR_SCHEMA" | "ERR_INVALID_ARG" | "ERR_UNSUPPORTED" | "ERR_INTERNAL" | (string & {});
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
  * const settings = await file('settings.json').json<Settings>().load({ default: { theme: 'light' } })
  */
  load<None extends null | undefined>(options: DecodeOptions & {
    default: None;
  }): Promise<T | None>;
  load(options?: LoadOptions<T>): Promise<T>;
  /** `load`, for a file or memory. */
  loadSync<None extends null | undefined>(options: LimitOptions & {
    default: None;
  }): T | None;
  loadSync(options?: LimitOptions & DefaultOption<T>): T;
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
//#region lib/chain.d.ts
/** A source and its stages. It is immutable, and can run any number of operations at once. */
declare class Chain extends Stages {
  /** Reads and decodes everything, or the range that `offset` and `length` choose. */
  read(options?: ReadOptions): Promise<Buffer>;
  /** `read`, for a file or memory. */
  readSync(options?: LimitOptions & RangeOptions): Buffer;
  /** Encodes and stores `bytes`. They are copied during the call, so the caller may reuse them at once. */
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
  /** The decoded bytes as a Node stream. */
  reader(options?: ReadOptions): Readable;
  /** A Node stream that encodes and stores. At `'finish'` the source has all the bytes. */
  writer(options?: OperationOptions): Writable & Flushable;
  /** `reader` as a Web stream, which can be the body of a `Response`. */
  webReader(options?: ReadOptions): ReadableStream<Uint8Array>;
  /** `writer` as a Web stream. */
  webWriter(options?: OperationOptions): WritableStream<BytesLike>;
  /** Ends the chain in a string. Bytes that are not valid in the encoding are an error. */
  text(options?: TextOptions): ValueSink<string>;
  /** Ends the chain in one JSON value. */
  json<T = unknown>(options?: JsonOptions<T>): ValueSink<T>;
  /** Ends the chain in JSON Lines: one value a line. */
  jsonl<T = unknown>(options?: JsonLinesOptions<T>): JsonLinesSink<T>;
  /** Ends the chain in MessagePack, laid out by a schema as Rust's `rmp-serde` does. */
  msgpack<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in MessagePack, which also holds bytes, dates and bigints. */
  msgpack<T = unknown>(options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in the format of Rust's `postcard`. */
  postcard<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
  /** Ends the chain in the format of Rust's `wincode`, with its default settings. */
  wincode<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>;
}
//#endregion
//#region lib/streams/web.d.ts
/** The two sides of a transform, for `pipeThrough`. */
interface WebTransform {
  readable: ReadableStream<Uint8Array>;
  writable: WritableStream<BytesLike>;
}
//#endregion
//#region lib/codec.d.ts
/** Stages with no source. It is immutable, and can run any number of operations at once. */
declare class Codec extends Stages {
  /** Gives the stored form of `bytes`. They are copied during the call, so the caller may reuse them at once. */
  encode(bytes: BytesLike, options?: OperationOptions): Promise<Buffer>;
  /** `encode`, on this thread. */
  encodeSync(bytes: BytesLike): Buffer;
  /** The reverse of `encode`. */
  decode(bytes: BytesLike, options?: DecodeOptions): Promise<Buffer>;
  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): Buffer;
  /** `encode` as a Node transform. */
  encoder(options?: OperationOptions): Duplex & Flushable;
  /** `decode` as a Node transform. */
  decoder(options?: DecodeOptions): Duplex;
  /** `encode` as a Web transform, for `pipeThrough`. */
  webEncoder(options?: OperationOptions): WebTransform;
  /** `decode` as a Web transform, for `pipeThrough`. */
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
//#region lib/configure.d.ts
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
//#region lib/sources/file.d.ts
/** The options of `file()`. */
interface FileOptions {
  /** The permission bits of a written file. By default a replaced file keeps its own, and a new one follows the umask. */
  mode?: number;
  /** Add to the file instead of replacing it. A write is refused unless the chain's formats can be concatenated. */
  append?: boolean;
  /** Sync the file and its folder before a write resolves. Default: true. */
  durable?: boolean;
}
/**
* A chain on a file. A write goes to a temporary sibling and replaces the file only on success.
*
* @example
* const notes = file('notes.txt.gz').gzip()
* await notes.write('hello')
* const bytes = await notes.read()
*/
declare function file(path: PathLike, options?: FileOptions): Chain;
//#endregion
//#region lib/sources/memory.d.ts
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
  read(offset: number, length: number): Promise<Exclude<BytesLike, string>> | Exclude<BytesLike, string>;
}
/**
* A read-only chain on random access that the caller supplies, such as HTTP ranges or S3.
*
* @example
* const remote = ranged({ size, async read(offset, length) {
*   const response = await fetch(url, { headers: { range: `bytes=${offset}-${offset + length - 1}` } })
*   return response.arrayBuffer()
* } })
*/
declare function ranged(source: RangedSource): Chain;
//#endregion
//#region lib/streams/ends.d.ts
/** Anything that gives bytes in order. */
type ByteInput = NodeJS.ReadableStream | ReadableStream<BytesLike> | AsyncIterable<BytesLike> | Iterable<BytesLike>;
/** Anything that takes bytes in order. */
type ByteOutput = NodeJS.WritableStream | WritableStream<Uint8Array>;
//#endregion
//#region lib/sources/stream.d.ts
/**
* A chain on a stream: a Node `Readable`, `Writable` or `Duplex`, a Web stream or pair of them, or an
* (async) iterable of bytes. A write ends the stream, and a failure destroys it.
*
* @example
* await stream(response).zstd().tar().pack('site')
*/
declare function stream(source: ByteInput | ByteOutput | {
  readable: ReadableStream<Uint8Array>;
  writable: WritableStream<Uint8Array>;
}): Chain;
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
//#region lib/inspect.d.ts
/** What `detect()` can tell. */
type DetectedFormat = "gzip" | "zstd" | "bzip2" | "xz" | "lz4" | "snappy" | "tar" | "deb" | "age" | "zip" | "7z" | "html";
/** The codecs that have levels. */
type LeveledCodec = "deflate" | "zlib" | "gzip" | "zstd" | "bzip2" | "xz" | "lz4" | "brotli";
/** The levels of a codec. Both bounds are allowed. */
interface LevelRange {
  min: number;
  max: number;
  default: number;
}
/** One member of a gzip file. */
interface GzipMember {
  header: GzipHeader;
  data: Buffer;
}
/** The options of `gzipMembers()`. `maxBytes` bounds all the members together. */
interface GzipMembersOptions extends LimitOptions, TrailingOptions {}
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
/** Decodes a gzip file and keeps its members apart. It blocks: for large files, use `gzip({ onHeader })`. */
declare function gzipMembers(bytes: BytesLike, options?: GzipMembersOptions): GzipMember[];
//#endregion
export { type AeadOptions, type AgeIdentity, type AgeIdentityOptions, type AgeKeyOptions, type AgeOptions, type AgePassphraseOptions, type AutoOptions, type Base64Options, type BinaryOptions, type BrotliOptions, type ByteInput, type ByteOutput, type BytesLike, type Bzip2Options, type Chain, ChainError, type ChainErrorCode, type ChainErrorDetails, type ChildChain, type Codec, type CommandChain, type CommandOptions, type CompressionOptions, type Configuration, type Connection, type CustomStage, type CustomTransform, type DecodeOptions, type DeflateOptions, type DetectedFormat, type FileOptions, type FlushMode, type Flushable, type GzipHeader, type GzipHeaderFields, type GzipMember, type GzipMembersOptions, type GzipOptions, type HashAlgorithm, type HashOptions, type Infer, type JsonLinesOptions, type JsonLinesSink, type JsonOptions, type KeyBytes, type LevelRange, type LeveledCodec, type LimitOptions, type LoadOptions, type Lz4Options, type OperationOptions, type PathLike, type Progress, type RangeOptions, type RangedSource, type ReadOptions, type Schema, type SchemaBuilder, type SnappyOptions, type TcpChain, type TcpOptions, type TextOptions, type TrainDictionaryOptions, type Validator, type ValueCodec, type ValueSink, type WebTransform, type WriteResult, type XzOptions, type ZstdOptions, chain, command, configure, detect, file, generateAgeIdentity, generateKey, gzipMembers, levelRange, memory, ranged, schema, stream, tcp, trainDictionary };