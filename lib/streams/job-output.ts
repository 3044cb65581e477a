// Reads a job's output a chunk at a time. It uses no Node stream, since those stall when a caller's test fakes
// `process.nextTick`.
import { ignore } from '../base/ignore'
import { closedEarly } from './chunks'
import { ChunkQueue } from './queue'
import type { StreamJob } from './stream-job'

export interface JobOutput {
  /** The next chunk, or `null` at the end. If the job fails, the bytes that came before are given first. */
  next(): Promise<Buffer | null>
  /** Stops the job, and resolves once it has released its files and streams. */
  close(reason?: unknown): Promise<void>
}

/** The job starts at the first `next`, if not before. `onFailure` is called even if chunks are still unread. */
export function outputOf(job: StreamJob, onFailure: (error: unknown) => void = ignore): JobOutput {
  const queue = new ChunkQueue<Buffer>(() => job.resume())
  const release = (): Promise<void> => new Promise((resolve) => job.close(undefined, resolve))
  const close = (reason?: unknown): Promise<void> =>
    new Promise((resolve) => {
      const error = reason ?? closedEarly()
      queue.abort(error)
      job.close(reason, () => resolve(onFailure(error)))
    })
  job.attach({
    push: (bytes) => queue.push(bytes),
    end: () => queue.end(),
    fail(error) {
      queue.fail(error)
      job.close(error, () => onFailure(error))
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
