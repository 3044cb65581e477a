import type { Duplex } from 'node:stream'

import { type BytesLike, toBytes } from './arguments'
import { Route } from './engine/route'
import type { End } from './engine/source'
import type { DecodeOptions, LimitOptions, OperationOptions } from './options'
import { Stages } from './stages'
import { duplexOf, encoderOf, type Flushable } from './streams/node'
import { type WebTransform, webTransformOf } from './streams/web'

const STREAM: End = { stream: true }

/** Stages with no source. It is immutable, and can run any number of operations at once. */
export class Codec extends Stages {
  /** Gives the stored form of `bytes`. They are copied during the call, so the caller may reuse them at once. */
  async encode(bytes: BytesLike, options?: OperationOptions): Promise<Buffer> {
    return this.route.encode(toBytes(bytes), options)
  }

  /** `encode`, on this thread. */
  encodeSync(bytes: BytesLike): Buffer {
    return this.route.encodeSync(toBytes(bytes))
  }

  /** The reverse of `encode`. */
  async decode(bytes: BytesLike, options?: DecodeOptions): Promise<Buffer> {
    return this.route.decode(toBytes(bytes), options)
  }

  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): Buffer {
    return this.route.decodeSync(toBytes(bytes), options)
  }

  /** `encode` as a Node transform. */
  encoder(options?: OperationOptions): Duplex & Flushable {
    return encoderOf(
      (handlers, running) => this.route.run({ name: 'write', end: STREAM, handlers }, running),
      options,
      this.route.plan.cannotFlush,
    )
  }

  /** `decode` as a Node transform. */
  decoder(options?: DecodeOptions): Duplex {
    const parameters = { toStream: true, maxBytes: options?.maxBytes }
    return duplexOf(
      (handlers, running) => this.route.run({ name: 'read', end: STREAM, parameters, handlers }, running),
      options,
    )
  }

  /** `encode` as a Web transform, for `pipeThrough`. */
  webEncoder(options?: OperationOptions): WebTransform {
    return webTransformOf(this.encoder(options))
  }

  /** `decode` as a Web transform, for `pipeThrough`. */
  webDecoder(options?: DecodeOptions): WebTransform {
    return webTransformOf(this.decoder(options))
  }

  // Value sinks
}

/**
 * A chain with no source: a pure codec.
 *
 * @example
 * const wire = chain().aead(key).zstd()
 * const message = wire.decodeSync(wire.encodeSync('hello'))
 */
export function chain(): Codec {
  return new Codec(new Route(undefined))
}
