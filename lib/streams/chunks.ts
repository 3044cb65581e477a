// The interface through which every kind of readable stream is read, and the errors that all kinds share.
import { ChainError, unsupported } from '../base/errors'

/** Reads a caller's stream. From the moment it is made, no chunk is lost, and only a few are buffered. */
export interface Chunks {
  /** Whether another reader had taken chunks from the stream before. */
  readonly wasRead: boolean
  /** The next chunk. If the stream fails, the chunks that came before the failure are given first. */
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>
  /** Releases the stream, and stops it if it has not ended. This may throw or reject. */
  stop(error: unknown): unknown
}

export interface HoldOptions {
  /** `stop` only releases the stream, and leaves it open for its owner. */
  keepsOpen?: boolean
  /**
   * Asks any async iterable for its first chunk at once, because it may wrap a stream that loses data until it is
   * read. Leave this off where several generators may wait to read one source, each in its turn.
   */
  startsIterable?: boolean
}

export function alreadyRead(): ChainError {
  return unsupported(
    'the stream was already read elsewhere: by a body parser or other middleware, by an earlier operation, or by ' +
      'Node, which discards the output of a child that exits with no reader. Start the operation before anything ' +
      'else reads the stream, or give the bytes that were read to memory()',
  )
}

export function beingRead(): ChainError {
  return unsupported(
    'the stream is being read elsewhere, as by a body parser, a pipe or another reader, so some of its bytes ' +
      'would be missing. To hand over the rest of a stream, pause() it or release its lock first',
  )
}

/** The error for a stream that closes before its end. It has Node's code, so that every kind of stream agrees. */
export function closedEarly(): ChainError {
  return new ChainError('ERR_STREAM_PREMATURE_CLOSE', 'the stream was closed before its end')
}
