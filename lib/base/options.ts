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
  /** The archive entry in hand. */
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
