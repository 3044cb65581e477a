// The options and results that many calls share, with the lists that `checkOptions` needs for them.
import { type Cures, type KnownOptions, knownOptions } from './known-options'

/** How far an operation has come. */
export interface Progress {
  /** Bytes that have passed the sink's end of the chain. */
  bytes: number
  /** Bytes that have passed the source's end. */
  storedBytes: number
  /** The size of the input, if known: what `storedBytes` will reach in a read, and `bytes` in a write. */
  totalBytes?: number
  /** Archive entries done so far. */
  entries?: number
  /** The archive entry that is being worked on. */
  path?: string
}

/** What every async operation takes. */
export interface OperationOptions {
  /** Stops the operation, which then rejects with the signal's reason. */
  signal?: AbortSignal
  /** Called at most about 20 times a second, and once at the end. */
  onProgress?: (progress: Progress) => void
}

/** Bounds what a read may give. */
export interface LimitOptions {
  /** A larger result is `ERR_LIMIT`. The default is 2 GiB, and none for a stream. */
  maxBytes?: number
}

/** Chooses a part of the decoded bytes. A range that passes the end is cut short there. */
export interface RangeOptions {
  offset?: number
  length?: number
}

/** The options of `read()` and `reader()`. */
export interface ReadOptions extends OperationOptions, LimitOptions, RangeOptions {}

/** The options of `decode()` and `decoder()`. */
export interface DecodeOptions extends OperationOptions, LimitOptions {}

/** What a write did. */
export interface WriteResult {
  /** The bytes given to the chain. */
  bytes: number
  /** The bytes that reached the source. */
  storedBytes: number
}

/** `fs` reads and writes strings in these encodings. No call here takes them, so they are not from a shared object. */
export const BINARY_ENCODING_CURES: Cures = {
  encoding: (value) =>
    typeof value === 'string' && /^(hex|base64|base64url)$/i.test(value)
      ? 'convert with Buffer.from(text, encoding) or bytes.toString(encoding)'
      : undefined,
}

export const SIGNAL_OPTIONS: KnownOptions<Pick<OperationOptions, 'signal'>> = knownOptions({
  signal: ['abortSignal', 'cancelSignal', 'abortController', 'cancelToken', 'cancellationToken'],
})

export const OPERATION_OPTIONS: KnownOptions<OperationOptions> = SIGNAL_OPTIONS.and(
  knownOptions(
    { onProgress: ['progressCallback', 'onUploadProgress', 'onDownloadProgress'] },
    { progress: (value) => (typeof value === 'function' ? 'use `onProgress`' : undefined) },
  ),
)

export const LIMIT_OPTIONS: KnownOptions<LimitOptions> = knownOptions({
  maxBytes: ['maxOutputLength', 'maxOutputSize', 'maxBuffer', 'maxSize', 'maxLength', 'maxContentLength', 'limit'],
})

export const RANGE_OPTIONS: KnownOptions<RangeOptions> = knownOptions(
  { offset: ['start', 'position'], length: [] },
  {
    // A boolean is the `end` of `stream()`, and a number is that of `fs.createReadStream`.
    end: (value) => (typeof value === 'number' ? 'use `offset` and `length`' : undefined),
    ...BINARY_ENCODING_CURES,
    range: 'use `offset` and `length`',
  },
)

export const DECODE_OPTIONS: KnownOptions<DecodeOptions> = OPERATION_OPTIONS.and(LIMIT_OPTIONS)
export const READ_OPTIONS: KnownOptions<ReadOptions> = DECODE_OPTIONS.and(RANGE_OPTIONS)
