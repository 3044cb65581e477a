// The Web streams that a chain returns. Node's own `toWeb` would not do: in some versions it counts chunks against a
// limit meant for bytes, which loses backpressure, and it drops what is queued at an error.
import { type BytesLike, toBytes } from '../base/arguments'
import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import type { Launch } from '../engine/route'
import { type JobOutput, outputOf } from './job-output'
import type { WebChunk } from './kinds'
import { type Callback, StreamJob } from './stream-job'

/** A Web stream of bytes. It is async iterable, as `pipeline` needs, also where the DOM's types do not say so. */
export type WebReadable = ReadableStream<WebChunk> & AsyncIterable<WebChunk>

/** The two sides of a transform, for `pipeThrough`. */
export interface WebTransform {
  readable: WebReadable
  writable: WritableStream<BytesLike>
}

function readableOver({ next, close }: JobOutput): WebReadable {
  return new ReadableStream<WebChunk>(
    {
      async pull(controller) {
        const bytes = await next()
        if (bytes) controller.enqueue(bytes as WebChunk)
        else controller.close()
      },
      cancel: close,
    },
    // A Web stream drops its queued chunks at an error, so this one queues nothing.
    { highWaterMark: 0 },
  )
}

/** Gives the writable side of a job that starts at once, and its output. */
function writableOver(job: StreamJob): [WritableStream<BytesLike>, JobOutput] {
  let controller: WritableStreamDefaultController | undefined
  let failure: { error: unknown } | undefined
  const output = outputOf(job, (error) => {
    failure ??= { error }
    controller?.error(error)
  })
  const attempt = (action: (callback: Callback) => void): Promise<void> =>
    new Promise<void>((resolve, reject) => {
      if (failure) throw failure.error
      action((error) => (error ? reject(error) : resolve()))
    })
  const stream = new WritableStream<BytesLike>({
    start(given) {
      controller = given
      if (failure) given.error(failure.error)
      // The sink's `abort` is not called until a pending write settles, and that write may be stuck. The signal is
      // fired at once.
      const { signal } = given as { signal?: AbortSignal }
      signal?.addEventListener('abort', () => void output.close(signal.reason))
    },
    async write(chunk) {
      try {
        await attempt((callback) => job.write(toBytes(chunk, 'a chunk'), callback))
      } catch (error) {
        if (!failure) await output.close(error)
        throw error
      }
    },
    close: () => attempt((callback) => job.mark(null, callback)),
    abort: output.close,
  })
  job.start()
  return [stream, output]
}

export function webReadableOf(launch: Launch, options: OperationOptions | undefined): WebReadable {
  return readableOver(outputOf(new StreamJob(launch, options)))
}

export function webWritableOf(launch: Launch, options: OperationOptions | undefined): WritableStream<BytesLike> {
  const [writable, output] = writableOver(new StreamJob(launch, options))
  // A writer has no output, so this read settles when the job ends, and then removes the signal's listener.
  output.next().catch(ignore)
  return writable
}

export function webTransformOf(launch: Launch, options: OperationOptions | undefined): WebTransform {
  const [writable, output] = writableOver(new StreamJob(launch, options))
  return { readable: readableOver(output), writable }
}
