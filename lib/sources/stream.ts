import { describe } from '../arguments'
import { Chain } from '../chain'
import { Route } from '../engine/route'
import type { End } from '../engine/source'
import { invalidArgument, unsupported } from '../errors'
import {
  type ByteInput,
  type ByteOutput,
  type Inflow,
  inflowOf,
  isByteInput,
  isByteOutput,
  type Outflow,
  outflowOf,
} from '../streams/ends'

export function readEnd({ take, close }: Inflow): End {
  return { stream: true, handlers: { read: take }, finish: () => close(), abandon: close }
}

export function writeEnd({ write, end, abort }: Outflow): End {
  return { stream: true, handlers: { write }, finish: end, abandon: abort }
}

/** Guards one side of a stream: a second operation would silently find it empty, or mix with the first. */
export function usableOnce(open: () => End, what: string): () => End {
  let used = false
  return () => {
    if (used) throw unsupported(`${what} only once, and this one has been`)
    used = true
    return open()
  }
}

/**
 * A chain on a stream: a Node `Readable`, `Writable` or `Duplex`, a Web stream or pair of them, or an
 * (async) iterable of bytes. A write ends the stream, and a failure destroys it.
 *
 * @example
 * await stream(response).zstd().tar().pack('site')
 */
export function stream(
  source: ByteInput | ByteOutput | { readable: ReadableStream<Uint8Array>; writable: WritableStream<Uint8Array> },
): Chain {
  const pair = source as { readable?: unknown; writable?: unknown } | undefined
  const input = [source, pair?.readable].find(isByteInput)
  const output = [source, pair?.writable].find(isByteOutput)
  if (!input && !output) {
    throw invalidArgument(
      `stream: expected a stream or an iterable of bytes, but got ${describe(source)}; memory() takes bytes`,
    )
  }
  const refuse = (action: string) => (): End => {
    throw unsupported(`this stream cannot be ${action}`)
  }
  const openRead = input ? () => readEnd(inflowOf(input)) : refuse('read')
  const openWrite = output ? () => writeEnd(outflowOf(output)) : refuse('written')
  return new Chain(
    new Route({
      name: 'stream',
      isSync: false,
      openRead: input && isSpentByReading(input) ? usableOnce(openRead, 'a stream can be read') : openRead,
      openWrite: output ? usableOnce(openWrite, 'a stream can be written') : openWrite,
    }),
  )
}

/** Streams and iterators are; an array, or any other iterable that starts afresh, is not. */
function isSpentByReading(input: ByteInput): boolean {
  return 'pipe' in input || 'getReader' in input || 'next' in input
}
