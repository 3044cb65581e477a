// Writes to a caller's stream of any kind. Targets and the input of a `through` stage all go through here.
import { unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import { closedEarly } from './chunks'
import { type ByteOutput, hasMethod } from './kinds'
import { type AnyWritable, NodeOutput } from './node-output'
import { noteIdleFailure, type OutputOptions, type StreamOutput } from './output-types'

function webOutput(stream: WritableStream<Uint8Array>, { ends = true, destroys = true }: OutputOptions): StreamOutput {
  if (stream.locked) throw unsupported('the stream is being written elsewhere: release its lock first')
  const writer = stream.getWriter()
  let isWriting = false
  // A Web stream that is cancelled with no reason rejects with `undefined`, which needs a real error in its place.
  const rethrow = (reason: unknown): never => {
    throw reason ?? closedEarly()
  }
  return {
    async write(bytes) {
      isWriting = true
      await writer.write(bytes).catch(rethrow)
      isWriting = false
    },
    end: async () => (ends ? writer.close().catch(rethrow) : writer.releaseLock()),
    abort: (error) => void (destroys ? writer.abort(error).catch(ignore) : writer.releaseLock()),
    onFailure(callback) {
      writer.closed.catch(rethrow).catch((error: unknown) => {
        if (!isWriting) noteIdleFailure(error)
        callback(error)
      })
    },
  }
}

export function openOutput(output: ByteOutput, options: OutputOptions = {}): StreamOutput {
  if (hasMethod(output, 'getWriter')) return webOutput(output as WritableStream<Uint8Array>, options)
  if (!hasMethod(output, 'on'))
    throw unsupported('a writable must have events, to tell when it has drained and finished')
  return new NodeOutput(output as AnyWritable, options)
}
