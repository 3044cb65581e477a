// `ChainError`, its codes, and the ways to make one from a failure of the core or of Node.
/** Why an operation failed. A system error keeps Node's code, such as `ENOENT`. */
export type ChainErrorCode =
  | 'ERR_TRUNCATED'
  | 'ERR_CORRUPT'
  | 'ERR_CHECKSUM'
  | 'ERR_AUTH'
  | 'ERR_LIMIT'
  | 'ERR_UNSAFE_ENTRY'
  | 'ERR_FIELD_OVERFLOW'
  | 'ERR_FILE_CHANGED'
  | 'ERR_PROCESS'
  | 'ERR_SCHEMA'
  | 'ERR_INVALID_ARG'
  | 'ERR_UNSUPPORTED'
  | 'ERR_ACCESS_DENIED'
  | 'ERR_INTERNAL'
  | (string & {})

/** What is known about a failure besides its code. */
export interface ChainErrorDetails {
  stage?: string
  path?: string
  offset?: number
  errno?: number
  syscall?: string
  cause?: unknown
}

/**
 * Every failure of a chain. An abort rejects with the signal's reason instead, and what the caller's own
 * streams and callbacks throw is passed on as it is.
 *
 * @example
 * try { await backup.extract('restored') }
 * catch (error) { if (error instanceof ChainError && error.code === 'ERR_AUTH') askForKey() }
 */
export class ChainError extends Error {
  readonly code: ChainErrorCode
  /** The stage or sink that failed, such as `'gzip'`. */
  declare readonly stage?: string
  /** The file, the archive entry or the field of a value that the failure is about. */
  declare readonly path?: string
  /** How far into the failing stage's input the fault was noticed. */
  declare readonly offset?: number
  /** For a system error, as in Node. */
  declare readonly errno?: number
  /** For a system error, as in Node. */
  declare readonly syscall?: string

  constructor(code: ChainErrorCode, message: string, { cause, ...known }: ChainErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    Object.assign(this, Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined)))
  }

  static {
    this.prototype.name = 'ChainError'
  }
}

/** Wraps an error of Node's sockets or child processes, keeping its code. */
export function fromSystem(cause: unknown): ChainError {
  if (cause instanceof ChainError) return cause
  const { code = 'ERR_INTERNAL', message, errno, syscall, path } = cause as NodeJS.ErrnoException
  return new ChainError(code, message, { errno, syscall, path, cause })
}

export function invalidArgument(message: string): ChainError {
  return new ChainError('ERR_INVALID_ARG', message)
}

export function unsupported(message: string, stage?: string): ChainError {
  return new ChainError('ERR_UNSUPPORTED', message, { stage })
}
