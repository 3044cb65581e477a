// What reading any kind of stream comes down to.
import { ChainError, unsupported } from '../base/errors'

/** A stream that we have taken hold of. From then on none of its chunks is lost, and few are buffered. */
export interface Chunks {
  /** The stream had given chunks to someone else before. */
  readonly wasRead: boolean
  /** A failure comes after the chunks that preceded it. */
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>
  /** Lets go, and stops a stream that has not ended. It may throw or reject. */
  stop(error: unknown): unknown
}

export interface HoldOptions {
  /** `stop` leaves the stream to its owner. */
  keepsOpen?: boolean
  /**
   * Asks any async iterable for its first chunk at once, because it may stand for a stream that cannot wait. That
   * would be wrong for generators that take turns at one source.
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

/** Node's own code for this, so that every kind of stream gives the same one. */
export function closedEarly(): ChainError {
  return new ChainError('ERR_STREAM_PREMATURE_CLOSE', 'the stream was closed before its end')
}
