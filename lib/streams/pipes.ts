// Node's `pipe` leaves one stream open when the other closes early. That would keep a job's files open, and its result
// pending, until the stream is collected.
import type { Readable, Writable } from 'node:stream'

/** Destroys `stream` when the last destination that it is piped to closes or finishes. */
export function closeWithDestinations(stream: Readable): void {
  const pipe = stream.pipe.bind(stream)
  let count = 0
  stream.pipe = (destination, options) => {
    const isDestroyed = (): boolean => Reflect.get(destination, 'destroyed') === true
    let hasClosed = false
    const onClose = (): void => void (hasClosed = true)
    const onUnpipe = (source: unknown): void => {
      if (source !== stream) return
      destination.removeListener('close', onClose).removeListener('finish', onClose).removeListener('unpipe', onUnpipe)
      if (--count > 0 || !(hasClosed || isDestroyed())) return
      // A destination that fails is unpiped before its error reaches `pipeline`, which should pass that error on.
      queueMicrotask(() => void (count > 0 || stream.destroy()))
    }
    count++
    // `pipe` unpipes in its own listeners for these events, which are added after ours.
    destination.on('close', onClose).on('finish', onClose).on('unpipe', onUnpipe)
    pipe(destination, options)
    if (isDestroyed()) stream.unpipe(destination)
    return destination
  }
}

/** Destroys `stream` when a source that is piped to it closes before its end. */
export function closeWithSources(stream: Writable): void {
  stream.on('pipe', (source: Readable) => {
    const onClose = (): void => void (stream.writableEnded || stream.destroy())
    const onUnpipe = (unpiped: unknown): void => void (unpiped === source && stopWatching())
    const stopWatching = (): void => {
      source.removeListener('close', onClose).removeListener('end', stopWatching)
      stream.removeListener('unpipe', onUnpipe)
    }
    if (source.readableEnded) return
    source.on('close', onClose).on('end', stopWatching)
    stream.on('unpipe', onUnpipe)
    if (source.closed && source.readableAborted) onClose()
  })
}
