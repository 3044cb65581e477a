// The kinds of stream that a caller may bring, and how to tell them apart.
import { type BytesLike, isBytesLike } from '../base/arguments'

/** A readable of another library in the style of Node's, such as readable-stream, streamx or minipass. */
interface ReadableLike {
  on(event: never, listener: never): unknown
  pipe(destination: never): unknown
}

/** A writable of another library in the style of Node's. */
interface WritableLike {
  on(event: never, listener: never): unknown
  write(chunk: never): unknown
  end(): unknown
}

/** Anything that gives bytes in order. */
export type ByteInput =
  | NodeJS.ReadableStream
  | ReadableLike
  | ReadableStream<BytesLike>
  | Response
  | Request
  | Blob
  | AsyncIterable<BytesLike>
  | Iterable<BytesLike>

/** Anything that takes bytes in order. */
export type ByteOutput = NodeJS.WritableStream | WritableLike | WritableStream<Uint8Array>

export function has(value: unknown, method: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown> | null | undefined)?.[method] === 'function'
}

export type InputKind = 'node' | 'web' | 'body' | 'blob' | 'async' | 'sync'

/** A body is a `Response` or a `Request`. The last two kinds are iterables. */
export function inputKindOf(value: unknown): InputKind | undefined {
  if (typeof value !== 'object' || value === null || isBytesLike(value)) return undefined
  if (has(value, 'getReader')) return 'web'
  // Node's writables have a `pipe` too, which only fails.
  const onlyEmits = 'readable' in value && value.readable === true && !has(value, Symbol.asyncIterator)
  const gives = has(value, 'read') || has(value, 'resume') || onlyEmits
  if (gives && has(value, 'pipe') && has(value, 'on')) return 'node'
  if (has(value, Symbol.asyncIterator)) return 'async'
  if (has(value, Symbol.iterator)) return 'sync'
  if ('bodyUsed' in value && 'body' in value) return 'body'
  return has(value, 'stream') && has(value, 'slice') && 'size' in value ? 'blob' : undefined
}

export function isByteInput(value: unknown): value is ByteInput {
  return inputKindOf(value) !== undefined
}

export function isByteOutput(value: unknown): value is ByteOutput {
  return has(value, 'getWriter') || (has(value, 'write') && has(value, 'end'))
}

/** Streams and iterators are. A `Blob`, an array, or any other iterable that starts afresh, is not. */
export function isSpentByReading(input: ByteInput): boolean {
  const kind = inputKindOf(input)
  return kind === 'async' || kind === 'sync' ? has(input, 'next') : kind !== 'blob'
}
