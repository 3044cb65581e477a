// Remembers the errors that came from the program's own sources, such as its files. A server must not blame its client
// for those, though they have the same codes as the faults of an upload.
import type { Source } from './source'

const ownFaults = new WeakSet<object>()

/** Gives `error` back. Memory and streams are not the program's own, since they may hold what a client sent. */
export function noteSourceOf<E>(error: E, source: Source | undefined): E {
  const isOwn = source !== undefined && source.name !== 'memory' && source.name !== 'stream'
  if (isOwn && error instanceof Error) ownFaults.add(error)
  return error
}

export const isOwnFault = (error: object): boolean => ownFaults.has(error)
