// Compiled, never run: rwchain's streams fit the platform's, and the platform's fit rwchain, with no cast.
import { createReadStream, createWriteStream } from 'node:fs'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import * as web from 'node:stream/web'

import { chain, file, memory, stream } from 'rwchain'
import { compressResponse, requestBody } from 'rwchain/http'

const [stored, codec] = [file('a.gz').gzip(), chain().gzip()]

export async function bodies(request: Request): Promise<unknown[]> {
  return [
    new Response(stored.webReader()),
    new Response(codec.tar().webPacker('site')),
    new Response((await chain().zip().prepare('site')).webPacker()),
    new Response(request.body?.pipeThrough(codec.webEncoder())),
    new Request('/', { method: 'POST', body: stored.webReader() }),
    await compressResponse(request, new Response(requestBody(request).webReader())),
  ]
}

declare function chunkOf<T>(stream: ReadableStream<T>): T

export async function webPipes(response: Response): Promise<void> {
  await response.body?.pipeThrough(codec.webDecoder()).pipeTo(stored.webWriter())
  await new Blob([]).stream().pipeThrough(codec.webEncoder()).pipeThrough(codec.webDecoder()).pipeTo(stored.webWriter())
  await new ReadableStream<string>().pipeThrough(codec.webEncoder()).pipeTo(new WritableStream<Uint8Array>())
  await new ReadableStream<Uint8Array>().pipeThrough(codec.webEncoder()).pipeTo(new WritableStream<Uint8Array>())
  await stored.webReader().pipeThrough(new TextDecoderStream()).pipeTo(stored.webWriter())
  await stored.webReader().pipeThrough(new CompressionStream('gzip')).pipeTo(stored.webWriter())
  await stored.webReader().pipeThrough(new TransformStream<Uint8Array, string>()).pipeTo(stored.webWriter())
  await stored.webReader().pipeThrough(codec.webEncoder()).pipeThrough(new DecompressionStream('gzip')).cancel()
  for await (const chunk of stored.webReader()) chunk satisfies Uint8Array
  chunkOf(stored.webReader()) satisfies Uint8Array
  // @ts-expect-error The chunks are not `any`.
  await new ReadableStream<number>().pipeTo(stored.webWriter())
}

export async function nodePipes(request: IncomingMessage, response: ServerResponse): Promise<void> {
  await pipeline(stored.reader(), codec.encoder(), codec.decoder(), stored.writer())
  await pipeline(stored.webReader(), codec.encoder(), response)
  await pipeline(codec.tar().webPacker('site'), createWriteStream('b'))
  await pipeline(codec.tar().packer('site'), response)
  await pipeline(chain().zip().writer().readable, response)
  await pipeline(request, codec.tar().extractor('upload'))
  for await (const entry of stored.archive().entries()) await pipeline(entry.stream(), response)
  await Promise.all([buffer(stored.reader()), buffer(stored.webReader())])
}

export const sources = (request: Request, response: Response): unknown[] => [
  [stream(request), stream(response), stream(new Blob([])), response.body && stream(response.body)],
  [stream(new ReadableStream<Uint8Array>()), stream(new WritableStream<Uint8Array>())],
  [stream(Readable.toWeb(createReadStream('a'))), stream(Writable.toWeb(createWriteStream('b')))],
  [stream(new web.ReadableStream<Uint8Array>()), stream(new web.WritableStream<Uint8Array>())],
  [stream(new TransformStream<Uint8Array, Uint8Array>()), stream(new web.TransformStream<Uint8Array, Uint8Array>())],
  [stream(new CompressionStream('gzip')), stream(new CompressionStream('gzip').writable)],
  [stream(stored.webReader()), stream(stored.webWriter()), stream(codec.webEncoder())],
  chain().through({ encode: () => new CompressionStream('gzip'), decode: () => new DecompressionStream('gzip') }),
  chain().through({
    encode: () => new web.TransformStream<Uint8Array, Uint8Array>(),
    decode: () => codec.webDecoder(),
  }),
  memory().copyTo(requestBody(request)),
  codec.encodeSync('text') satisfies Buffer,
  // @ts-expect-error The types are not `any`.
  chain().json().gzip(),
]
