// Reads a job's output a chunk at a time. It uses no Node stream, since those stall when a caller's test fakes
// `process.nextTick`.
import { ignore } from '../base/ignore'
import { closedEarly } from './chunks'
import { ChunkQueue } from './queue'
import type { Session } from './session'

export interface Pull {
  /** The next chunk, or `null` at the end. If the job fails, the bytes that came before are given first. */
  next(): Promise<Buffer | null>
  /** Stops the job, and resolves once it has released its files and streams. */
  close(reason?: unknown): Promise<void>
}

/** The job starts at the first `next`, if not before. `onFailure` is called even if chunks are still unread. */
export function pullOf(session: Session, onFailure: (error: unknown) => void = ignore): Pull {
  const queue = new ChunkQueue<Buffer>(() => session.resume())
  const release = (): Promise<void> => new Promise((resolve) => session.close(undefined, resolve))
  const close = (reason?: unknown): Promise<void> =>
    new Promise((resolve) => {
      const error = reason ?? closedEarly()
      queue.abort(error)
      session.close(reason, () => resolve(onFailure(error)))
    })
  session.attach({
    push: (bytes) => queue.push(bytes),
    end: () => queue.end(),
    fail(error) {
      queue.fail(error)
      session.close(error, () => onFailure(error))
    },
    abort: (reason) => void close(reason),
  })
  return {
    async next() {
      let bytes: Buffer | undefined
      try {
        bytes = (await queue.next()).value
        return bytes ?? null
      } finally {
        if (!bytes) await release()
      }
    },
    close,
  }
}
