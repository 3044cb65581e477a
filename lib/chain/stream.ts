// `stream()`: a chain on a stream that the caller brings.
import { describe } from '../base/arguments'
import { cureAll, oppositeOf } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { Route } from '../engine/route'
import { type StreamOptions, StreamSource } from '../sources/stream'
import { type ByteInput, type ByteOutput, isByteInput, isByteOutput } from '../streams/kinds'
import { Chain } from './chain'

const STREAM_OPTIONS: KnownOptions<StreamOptions> = knownOptions(
  { end: ['autoClose', 'autoEnd'], destroyOnError: ['autoDestroy', 'destroyOnReturn'] },
  {
    ...cureAll('preventClose keepOpen leaveOpen', oppositeOf('end')),
    ...cureAll('preventAbort preventCancel', oppositeOf('destroyOnError')),
  },
)

function trueByDefault(value: boolean | undefined, name: string): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? true
  throw invalidArgument(`stream: \`${name}\` must be true or false, but got ${describe(value)}`)
}

/**
 * A chain on a stream: one of Node's or in their style, a Web stream or a pair of them, a `Response`, a `Request`, a
 * `Blob`, or an (async) iterable of bytes. By default a write ends the stream, and a failure destroys it.
 *
 * @example
 * await stream(response).zstd().tar().pack('site')
 */
export function stream(
  source: ByteInput | ByteOutput | { readable: ByteInput; writable: ByteOutput },
  options?: StreamOptions,
): Chain {
  const { end, destroyOnError } = checkOptions(options, 'stream', STREAM_OPTIONS)
  const pair = source as { readable?: unknown; writable?: unknown } | undefined
  const input = [source, pair?.readable].find(isByteInput)
  const output = [source, pair?.writable].find(isByteOutput)
  if (!input && !output) {
    throw invalidArgument(
      `stream: expected a stream or an iterable of bytes, but got ${describe(source)}; memory() takes bytes`,
    )
  }
  const settings = { end: trueByDefault(end, 'end'), destroyOnError: trueByDefault(destroyOnError, 'destroyOnError') }
  return new Chain(new Route(new StreamSource(input, output, settings)))
}
