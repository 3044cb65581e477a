// A job's output, a chunk at a time. No Node stream is in between, since a test can stop those by faking `nextTick`.
import { ignore } from '../base/ignore'
import { closedEarly } from './chunks'
import { ChunkQueue } from './queue'
import type { Session } from './session'

export interface Pull {
  /** `null` at the end. A failure comes after all the bytes that preceded it. */
  next(): Promise<Buffer | null>
  /** Resolves once the job has let go of everything. */
  close(reason?: unknown): Promise<void>
}

/** The job starts at the first `next`, unless it has been started. `onFailure` does not wait for the reader. */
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
