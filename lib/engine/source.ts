// What the engine needs of a source.
import type { FileArguments } from './boundary'
import type { Handlers, Watch } from './handlers'

/** A source, opened for one operation in one direction. */
export interface End {
  /** Stored bytes to read, copied when the job starts. */
  bytes?: Uint8Array
  /** The size of stored bytes that are read through the `readAt` handler. */
  size?: number
  /** Those bytes are in memory, so `readAt` answers at once. */
  isLent?: true
  /** A save is waiting for this read of a file, so the read must not wait for saves that need JavaScript. */
  isInSave?: true
  /** The bytes cross through the `read` or `write` handler. */
  stream?: true
  handlers?: Handlers
  /** For a target that can fail between two writes. */
  watch?: Watch
  /** The job has flushed, so a target that holds bytes back must pass them on. */
  flush?(): void
  /** The job succeeded. `stored` is what it wrote, where the end is memory. A rejection fails the operation. */
  finish?(stored: Buffer | undefined): Promise<void> | void
  /** The operation failed: let go of everything. */
  abandon?(error: unknown): void
}

/** Stands in for a source: the stored bytes pass through the stream that the caller gets. */
export const OWN_STREAM: End = { stream: true }

/** Where a chain's stored bytes are. The core opens a file itself, so that has empty ends. */
export interface Source {
  /** The function that made it, for messages. */
  readonly name: string
  readonly file?: FileArguments
  readonly isSync: boolean
  /** Its stored bytes can be read at any offset, any number of times. */
  readonly isSeekable?: boolean
  /**
   * Keeps the bytes of a stream for a read that starts later, as a reader's does. Returns the function that lets
   * go if that read never starts.
   */
  hold?(): (error: unknown) => void
  openRead(): End
  openWrite(): End
}
