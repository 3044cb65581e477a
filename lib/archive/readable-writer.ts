// Gives an archive writer a `readable`, for a chain with no source.
import { Readable } from 'node:stream'

import { ignore } from '../base/ignore'
import type { Summary } from '../engine/boundary'
import type { Launch } from '../engine/route'
import { closedEarly } from '../streams/chunks'
import { HIGH_WATER_MARK } from '../streams/node'
import { closeWithDestinations } from '../streams/pipes'

export interface AbortableWriter {
  abort(reason?: unknown): Promise<void>
}

/** `create` makes the writer, whose job must be started by the launcher that it is given. */
export function withReadable<Writer extends AbortableWriter>(
  launch: Launch<Summary>,
  create: (launch: Launch<Summary>) => Writer,
): Writer & { readonly readable: Readable } {
  let resumeJob = ignore
  let isSettled = false
  const readable = new Readable({
    highWaterMark: HIGH_WATER_MARK,
    read: () => resumeJob(),
    destroy(error, callback) {
      if (isSettled) callback(error)
      else void writer.abort(error ?? closedEarly()).then(() => callback(error))
    },
  })
  // Only a `finish` that succeeds ends the stream, so the writer's own calls report every failure.
  readable.on('error', ignore)
  closeWithDestinations(readable)
  const write = (bytes: Buffer): Promise<void> | undefined => {
    // `push` may call `read` before it returns.
    const resumed = new Promise<void>((resolve) => (resumeJob = resolve))
    return readable.push(bytes) ? undefined : resumed
  }
  const writer = create(async (handlers, options) => {
    try {
      const summary = await launch({ ...handlers, write }, options).finally(() => (isSettled = true))
      readable.push(null)
      return summary
    } catch (error) {
      readable.destroy(error as Error)
      throw error
    }
  })
  return Object.assign(writer, { readable })
}
