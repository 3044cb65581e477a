// Finds out the state of a Node-style stream. Node, readable-stream, streamx and minipass each record it differently.
import type { EventEmitter } from 'node:events'

import { ignore } from '../base/ignore'
import { afterTurn } from '../engine/time'
import { closedEarly } from './chunks'

/** A stream of any of those libraries. Only the `EventEmitter` methods are sure to exist. */
export interface AnyStream extends EventEmitter {
  read?(size?: number): unknown
  pause?(): unknown
  resume?(): unknown
  destroy?(error?: unknown): unknown
  destroyed?: boolean
  errored?: unknown
  readable?: boolean
  writable?: boolean
  readableDidRead?: boolean
  readableFlowing?: boolean | null
  _readableState?: {
    length?: number
    objectMode?: boolean
    flowing?: boolean | null
    ended?: boolean
    endEmitted?: boolean
    emitClose?: boolean
    pipesCount?: number
    /** streamx. */
    error?: unknown
    pipeTo?: unknown
  } | null
  _writableState?: { finished?: boolean; prefinished?: boolean } | null
  /** streamx. */
  destroying?: boolean
  /** through2, version 2. */
  _destroyed?: boolean
  /** form-data. */
  _released?: boolean
  /** minipass. */
  emittedEnd?: boolean
  flowing?: boolean
  paused?: boolean
  promise?(): Promise<void>
  /** Node's sockets. */
  remoteAddress?: string
  server?: unknown
  bytesWritten?: number
  /** Node's HTTP/2 streams. */
  rstCode?: number
  /** Node's HTTP messages. */
  _dumped?: boolean
  aborted?: boolean
  httpVersionMajor?: number
  headers?: Record<string, unknown>
}

const isStreamx = (stream: AnyStream): boolean => '_duplexState' in stream

export function isDestroyed(stream: AnyStream): boolean {
  return stream.destroyed === true || stream.destroying === true || stream._destroyed === true
}

/** Replaces the error that `finished` makes up for an early close, whose stack has none of the caller's frames. */
export function errorFromFinished(stream: AnyStream, error: NodeJS.ErrnoException): unknown {
  return error.code === 'ERR_STREAM_PREMATURE_CLOSE' && error !== stream.errored ? closedEarly() : error
}

/** Whether `stream` is of the oldest kind, which only emits events and has no buffer. */
function isStateless(stream: AnyStream): boolean {
  return !stream._readableState && stream.emittedEnd === undefined
}

const endedStateless = new WeakSet<AnyStream>()

/** Records that `stream` has ended, if it is of the kind that keeps no such record itself. */
export function noteEnded(stream: AnyStream): void {
  if (isStateless(stream)) endedStateless.add(stream)
}

export function errorOf(stream: AnyStream): unknown {
  const error = stream.errored ?? stream._readableState?.error ?? undefined
  // streamx makes up a STREAM_DESTROYED error for a `destroy` without one, which is not a real failure.
  return (error as NodeJS.ErrnoException | undefined)?.code === 'STREAM_DESTROYED' ? undefined : error
}

/** Whether `'end'` has been emitted. */
export function hasEnded(stream: AnyStream): boolean {
  if (isStateless(stream))
    return stream.readable === false || (stream._released ? !stream.writable : endedStateless.has(stream))
  const state = stream._readableState
  return (stream.emittedEnd ?? (isStreamx(stream) ? state?.ended : state?.endEmitted)) === true
}

/** An HTTP/2 stream ends normally even when it is reset or its connection is lost, and so does a request on one. */
export function wasReset(stream: AnyStream): boolean {
  return Boolean(stream.rstCode) || (stream.httpVersionMajor === 2 && stream.aborted === true)
}

/** Whether `stream` has given chunks to anyone. Only Node's record that, so for others it looks for a past reader. */
export function wasRead(stream: AnyStream): boolean {
  // A server discards the body of a request that has been answered.
  if (stream._dumped)
    return Number(stream.headers?.['content-length'] ?? 0) > 0 || !!stream.headers?.['transfer-encoding']
  if (stream.readableDidRead !== undefined) return stream.readableDidRead
  // A stream of readable-stream ends only by being read, so its end proves that it had a reader.
  if (!hasEnded(stream) || stream._readableState?.endEmitted || isStateless(stream)) return hasEnded(stream)
  if (stream.listenerCount('data') + stream.listenerCount('readable') > 0) return true
  if (!isStreamx(stream)) return stream.flowing === true || stream.paused === true
  const { isPaused } = stream.constructor as { isPaused?(stream: AnyStream): boolean }
  return Boolean(stream._readableState?.pipeTo) || isPaused?.(stream) === false
}

/** Whether `stream` is giving its chunks to another reader now, or is flowing with no reader and losing them. */
export function isBeingRead(stream: AnyStream): boolean {
  if (stream.readableDidRead !== true) return false
  if (isPiped(stream)) return true
  // Peeking at the first chunk, with `once('data')` and `unshift`, leaves a stream flowing but loses nothing.
  const wasPutBack = stream.listenerCount('data') === 0 && Boolean(stream._readableState?.length)
  const isFlowing = stream.readableFlowing === true && !wasPutBack
  return !isConnection(stream) && (isFlowing || stream.listenerCount('readable') > 0)
}

/**
 * Whether the stream is a two-way connection, where bytes read earlier belong to earlier messages and are not missing.
 * Being a socket is not enough, since a child's stdout is one too.
 */
function isConnection({ writable, remoteAddress, server, bytesWritten }: AnyStream): boolean {
  return writable === true && Boolean(remoteAddress || server || bytesWritten)
}

export function isPiped(stream: AnyStream): boolean {
  return Boolean(stream._readableState?.pipesCount)
}

/** In readable-stream 2, `destroy` ends both sides of a stream as though nothing were wrong. */
export function endsWhenDestroyed(stream: AnyStream): boolean {
  const state = stream._readableState ?? stream._writableState
  return Boolean(state) && !isStreamx(stream) && !('emitClose' in state!)
}

type Subscribe = (stream: AnyStream, callback: () => void) => () => void

/** For a hook that cannot be removed: `install` runs once for each stream, however many operations use it. */
function sharedHook(install: (stream: AnyStream, notify: () => void) => void): Subscribe {
  const subscribers = new WeakMap<AnyStream, Set<() => void>>()
  return (stream, callback) => {
    const callbacks = subscribers.get(stream) ?? new Set()
    if (!subscribers.has(stream)) install(stream, () => callbacks.forEach((each) => each()))
    subscribers.set(stream, callbacks.add(callback))
    return () => void callbacks.delete(callback)
  }
}

/** Listens for 'drain'. The `compression` middleware moves such a listener to another stream, and cannot remove it. */
export const onDrain: Subscribe = sharedHook((stream, notify) => void stream.on('drain', notify))

/** Listens for a `destroy` without an error, for which minipass and readable-stream 2 have no event. */
export const onSilentDestroy: Subscribe = sharedHook((stream, notify) => {
  if (stream.emittedEnd === false) stream.promise?.().catch(notify)
  const { destroy } = stream
  if (!destroy || !endsWhenDestroyed(stream)) return
  stream.destroy = (...parameters) => {
    afterTurn(notify)
    return destroy.apply(stream, parameters)
  }
})

/** Keeps an error that comes after the operation has settled from ending the process. */
export function ignoreLateErrors(stream: AnyStream): void {
  if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore)
}

/** Adds listeners, and returns the function that removes them. */
export function listen(stream: AnyStream, listeners: Record<string, (value: never) => void>): () => void {
  const pairs = Object.entries(listeners) as [string, (value: unknown) => void][]
  for (const [event, listener] of pairs) stream.on(event, listener)
  return () => pairs.forEach(([event, listener]) => stream.removeListener(event, listener))
}
