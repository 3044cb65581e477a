// `destroy` drops the bytes that a Node stream has queued, so a failure waits until they have been read.
import type { Readable } from 'node:stream'

import { afterTurn } from '../engine/time'

/**
 * Whether every queued byte has been read. A piped destination that asked for a pause must also have resumed, because
 * `pipeline` destroys it at the error, with whatever it has buffered.
 */
function isDrained(stream: Readable): boolean {
  const waitsForResume = stream.readableFlowing === false && stream.listenerCount('readable') === 0
  return stream.readableLength === 0 && !(waitsForResume && stream.listenerCount('data') > 0)
}

/** Destroys `stream` with `error` at the point where it would otherwise end. */
export function failAfterQueued(stream: Readable, error: Error): void {
  if (stream.destroyed || isDrained(stream)) return void stream.destroy(error)
  const read = stream.read.bind(stream)
  stream.read = (size?: number): unknown => {
    // A reader that asks for more than is left gets the rest, as it would at the end of a stream.
    const chunk: unknown = read(size !== undefined && size > stream.readableLength ? stream.readableLength : size)
    if (isDrained(stream)) stream.destroy(error)
    return chunk
  }
  afterTurn(() => void (stream.destroyed || stream.emit('readable')))
}
