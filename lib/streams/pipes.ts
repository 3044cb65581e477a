// Node's `pipe` leaves one stream open when the other closes early. That would keep a job's files open, and its result
// pending, until the stream is collected.
import type { Readable, Writable } from 'node:stream'

/** What the requests and responses of Node's servers add to a stream. */
interface HttpMessage {
  /** A client's response has none. */
  method?: string | null
  aborted?: boolean
  socket?: { resume(): unknown } | null
  /** HTTP/2, whose messages do not show its state as their own. */
  stream?: { destroyed?: boolean }
  /** HTTP/1: how Node discards a body that nobody reads. */
  _dump?(): void
}

function takesNoMore(destination: NodeJS.WritableStream): boolean {
  const { destroyed, errored, writableEnded, stream } = destination as Writable & HttpMessage
  return Boolean(destroyed || errored || writableEnded || stream?.destroyed)
}

/** Destroys `stream` when the last destination that it is piped to closes, finishes or fails. */
export function closeWithDestinations(stream: Readable): void {
  const pipe = stream.pipe.bind(stream)
  let count = 0
  stream.pipe = (destination, options) => {
    let hasClosed = false
    const isGone = (): boolean => hasClosed || takesNoMore(destination)
    const onClose = (): void => void (hasClosed = true)
    const onUnpipe = (source: unknown): void => {
      if (source !== stream) return
      destination.removeListener('close', onClose).removeListener('finish', onClose).removeListener('unpipe', onUnpipe)
      if (--count > 0 || !isGone()) return
      // A destination that fails is unpiped before its error reaches `pipeline`, which should pass that error on.
      queueMicrotask(() => void (count > 0 || stream.destroy()))
    }
    count++
    // `pipe` unpipes in its own listeners for these events, which are added after ours.
    destination.on('close', onClose).on('finish', onClose).on('unpipe', onUnpipe)
    pipe(destination, options)
    if (isGone()) stream.unpipe(destination)
    return destination
  }
}

/** Destroys `stream` when a source that is piped to it closes before its end. */
export function closeWithSources(stream: Writable): void {
  stream.on('pipe', (source: Readable & HttpMessage) => {
    const onClose = (): void => void (stream.writableEnded || stream.destroy())
    const onUnpipe = (unpiped: unknown): void => {
      if (unpiped !== source) return
      stopWatching()
      if (stream.destroyed) discardRequestBody(source)
    }
    const stopWatching = (): void => {
      source.removeListener('close', onClose).removeListener('end', stopWatching)
      stream.removeListener('unpipe', onUnpipe)
    }
    // An HTTP/2 request that its client has given up ends as though it were whole.
    if (source.aborted) return onClose()
    if (source.readableEnded) return
    source.on('close', onClose).on('end', stopWatching)
    stream.on('unpipe', onUnpipe)
    if (source.closed && source.readableAborted) onClose()
  })
}

/**
 * Node discards a body that nobody began to read, but not the rest of one. A client that sends all before it reads
 * would then never get to the reply, and the connection could carry no further request.
 */
function discardRequestBody(source: Readable & HttpMessage): void {
  if (typeof source.method !== 'string' || source.listenerCount('data') > 0) return
  if (!source._dump) return void source.resume()
  // `resume` would not do, since `pipeline` is about to destroy the request.
  source._dump()
  source.socket?.resume()
}
