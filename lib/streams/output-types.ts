// The interface through which every kind of writable stream is written.

/** A stream that is open for one write. Its functions need no `this`. */
export interface StreamOutput {
  /** Resolves when the stream can take more. If the stream has reliable callbacks, it has also written the bytes. */
  write(bytes: Buffer): Promise<void>
  /** Makes the stream pass on the bytes that it has buffered. */
  flush?(): void
  /** Resolves when the stream has finished, or has been left open. */
  end(): Promise<void>
  /** Gives up after a failure, without ending the stream as if all were written. */
  abort(error: unknown): void
  /** `callback` is called if the stream fails or closes, also between two writes. */
  onFailure(callback: (error: unknown) => void): void
}

export interface OutputOptions {
  /** Whether `end` ends the stream. Default: true. */
  ends?: boolean
  /** Whether `abort` destroys the stream. Default: true. */
  destroys?: boolean
}

/** The error codes that mean that the target stream was closed. */
const CLOSED_CODES = new Set<unknown>(['ERR_STREAM_PREMATURE_CLOSE', 'EPIPE', 'ECONNRESET'])
/** Errors with such a code that came while no write was under way. */
const idleClosings = new WeakSet<object>()

/** Notes that `error` came while no write was under way. */
export function noteIdleFailure(error: unknown): void {
  if (CLOSED_CODES.has((error as NodeJS.ErrnoException | null)?.code)) idleClosings.add(error as object)
}

/** Whether `error`, or its cause, says only that a target closed after it had taken all that it was given. */
export function isIdleClosing(error: Error | null): boolean {
  return idleClosings.has(error as Error) || idleClosings.has(error?.cause as Error)
}
