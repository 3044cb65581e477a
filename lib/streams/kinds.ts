// The kinds of stream that a caller may bring, and how to tell them apart.
import type { WritableStream as NodeWebWritable } from 'node:stream/web'

import { type BytesLike, isBytesLike } from '../base/arguments'

/**
 * A chunk of a Web stream: a `Uint8Array` that is not in shared memory, as `TextDecoderStream` and others demand. From
 * TypeScript 5.7 this is `Uint8Array<ArrayBuffer>`, which earlier versions cannot spell.
 */
export type WebChunk = ReturnType<Uint8Array['slice']>

/** A readable of another library in the style of Node's, such as readable-stream, streamx or minipass. */
export interface ReadableLike {
  /** Adds a listener, as in Node. */
  on(event: never, listener: never): unknown
  /** Marks it as a readable. */
  pipe(destination: never): unknown
}

/** A writable of another library in the style of Node's. */
export interface WritableLike {
  /** Adds a listener, as in Node. */
  on(event: never, listener: never): unknown
  /** Takes a chunk of bytes. */
  write(chunk: never): unknown
  /** Ends the stream. */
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
export type ByteOutput =
  | NodeJS.WritableStream
  | WritableLike
  | WritableStream<Uint8Array>
  | WritableStream<WebChunk>
  | NodeWebWritable<Uint8Array>

export function hasMethod(value: unknown, method: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown> | null | undefined)?.[method] === 'function'
}

export type InputKind = 'node' | 'web' | 'body' | 'blob' | 'async' | 'sync'

/** `'body'` is a `Response` or a `Request`. `'async'` and `'sync'` are iterables. */
export function inputKindOf(value: unknown): InputKind | undefined {
  if (typeof value !== 'object' || value === null || isBytesLike(value)) return undefined
  if (hasMethod(value, 'getReader')) return 'web'
  // `pipe` alone does not prove a readable: Node's writables have one too, which only fails.
  const onlyEmits = 'readable' in value && value.readable === true && !hasMethod(value, Symbol.asyncIterator)
  const givesChunks = hasMethod(value, 'read') || hasMethod(value, 'resume') || onlyEmits
  if (givesChunks && hasMethod(value, 'pipe') && hasMethod(value, 'on')) return 'node'
  if (hasMethod(value, Symbol.asyncIterator)) return 'async'
  if (hasMethod(value, Symbol.iterator)) return 'sync'
  if ('bodyUsed' in value && 'body' in value) return 'body'
  return hasMethod(value, 'stream') && hasMethod(value, 'slice') && 'size' in value ? 'blob' : undefined
}

export function isByteInput(value: unknown): value is ByteInput {
  return inputKindOf(value) !== undefined
}

export function isByteOutput(value: unknown): value is ByteOutput {
  return hasMethod(value, 'getWriter') || (hasMethod(value, 'write') && hasMethod(value, 'end'))
}

/** Whether `input` can be read only once, as streams and iterators can. A `Blob` or an array starts afresh. */
export function isSpentByReading(input: ByteInput): boolean {
  const kind = inputKindOf(input)
  return kind === 'async' || kind === 'sync' ? hasMethod(input, 'next') : kind !== 'blob'
}
