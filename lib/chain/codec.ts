// `chain()` and `Codec`: stages that turn bytes into bytes, with no source.
import type { Duplex } from 'node:stream'

import { TarCodec, type TarOptions, ZipCodec, type ZipOptions } from '../archive'
import { type BytesLike, toBytes } from '../base/arguments'
import { checkExtraArgument, checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import {
  DECODE_OPTIONS,
  type DecodeOptions,
  LIMIT_OPTIONS,
  type LimitOptions,
  NO_OWN_OPTIONS,
  OPERATION_OPTIONS,
  type OperationOptions,
} from '../base/options'
import { type Launch, Route } from '../engine/route'
import { OWN_STREAM } from '../engine/source'
import { task } from '../engine/task'
import { checkStringEncoding } from '../sources/write-options'
import { Stages } from '../stages'
import { type Flushable, withFlush } from '../streams/flush'
import { duplexOf } from '../streams/node'
import { type WebTransform, webTransformOf } from '../streams/web'
import { type BinaryOptions, msgpackFormat, postcardFormat, wincodeFormat } from '../values/binary'
import { jsonFormat, type JsonOptions } from '../values/json'
import { JsonLines, type JsonLinesOptions } from '../values/jsonl'
import type { Schema } from '../values/schema'
import { ValueCodec } from '../values/sinks'
import { textFormat, type TextOptions } from '../values/text'

const ENCODER_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(
  knownOptions({}, { flush: "call the encoder's flush() after a write" }),
)

/** Stages with no source. It is immutable, and can run any number of operations at once. */
export class Codec extends Stages {
  /**
   * Gives the stored form of `bytes`. They are copied during the call, so the caller may reuse them at once.
   *
   * @example
   * const compressed = await chain().brotli({ level: 9 }).encode('hello')
   */
  async encode(bytes: BytesLike, options?: OperationOptions): Promise<Buffer> {
    checkOptions(options, 'encode', OPERATION_OPTIONS, this)
    checkStringEncoding(bytes, options, 'encode')
    return this.route.encode(toBytes(bytes), options)
  }

  /** `encode`, on this thread. */
  encodeSync(bytes: BytesLike): Buffer
  encodeSync(bytes: BytesLike, extra?: unknown): Buffer {
    if (extra !== undefined) {
      checkStringEncoding(bytes, extra, 'encodeSync')
      checkExtraArgument(extra, 'encodeSync', NO_OWN_OPTIONS, this)
    }
    return this.route.encodeSync(toBytes(bytes))
  }

  /**
   * The reverse of `encode`.
   *
   * @example
   * const plain = await chain().gzip().decode(bytes, { maxBytes: 1 << 20 })
   */
  async decode(bytes: BytesLike, options?: DecodeOptions): Promise<Buffer> {
    checkOptions(options, 'decode', DECODE_OPTIONS, this)
    return this.route.decode(toBytes(bytes), options)
  }

  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): Buffer {
    checkOptions(options, 'decodeSync', LIMIT_OPTIONS, this)
    return this.route.decodeSync(toBytes(bytes), options)
  }

  /**
   * `encode` as a Node transform.
   *
   * @example
   * await pipeline(process.stdin, chain().zstd().encoder(), process.stdout)
   */
  encoder(options?: OperationOptions): Duplex & Flushable {
    checkOptions(options, 'encoder', ENCODER_OPTIONS, this)
    return withFlush(duplexOf(this.#encodeLauncher(), options), this.route.plan.cannotFlush)
  }

  /** `decode` as a Node transform. */
  decoder(options?: DecodeOptions): Duplex {
    checkOptions(options, 'decoder', DECODE_OPTIONS, this)
    return duplexOf(this.#decodeLauncher(options), options)
  }

  /** `encode` as a Web transform, for `pipeThrough`. */
  webEncoder(options?: OperationOptions): WebTransform {
    checkOptions(options, 'webEncoder', OPERATION_OPTIONS, this)
    return webTransformOf(this.#encodeLauncher(), options)
  }

  /**
   * `decode` as a Web transform, for `pipeThrough`.
   *
   * @example
   * const { body } = await fetch(url)
   * const plain = body?.pipeThrough(chain().auto().webDecoder())
   */
  webDecoder(options?: DecodeOptions): WebTransform {
    checkOptions(options, 'webDecoder', DECODE_OPTIONS, this)
    return webTransformOf(this.#decodeLauncher(options), options)
  }

  #encodeLauncher(): Launch {
    return this.route.launcher(task('write', OWN_STREAM, {}))
  }

  #decodeLauncher(options: DecodeOptions | undefined): Launch {
    const parameters = { toStream: true, maxBytes: options?.maxBytes }
    return this.route.launcher(task('read', OWN_STREAM, parameters))
  }

  // Value sinks

  /** Ends the chain in a string. Bytes that are not valid in the encoding are an error. */
  text(options?: TextOptions): ValueCodec<string> {
    return new ValueCodec(this.route, textFormat(options))
  }

  /** Ends the chain in one JSON value. */
  json<T = unknown>(options?: JsonOptions<T>): ValueCodec<T> {
    return new ValueCodec(this.route, jsonFormat(options))
  }

  /** Ends the chain in JSON Lines: one value a line. */
  jsonl<T = unknown>(options?: JsonLinesOptions<T>): ValueCodec<T[], Iterable<T>> {
    return new ValueCodec(this.route, new JsonLines(options))
  }

  /** Ends the chain in MessagePack, laid out by a schema as Rust's `rmp-serde` does. */
  msgpack<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T>
  /** Ends the chain in MessagePack, which also holds bytes, dates and bigints. */
  msgpack<T = unknown>(options?: BinaryOptions<T>): ValueCodec<T>
  msgpack<T>(first?: Schema<T> | BinaryOptions<T>, options?: BinaryOptions<T>): ValueCodec<T> {
    return new ValueCodec(this.route, msgpackFormat(first, options))
  }

  /** Ends the chain in the format of Rust's `postcard`. */
  postcard<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T> {
    return new ValueCodec(this.route, postcardFormat(schema, options))
  }

  /** Ends the chain in the format of Rust's `wincode`, with its default settings. */
  wincode<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueCodec<T> {
    return new ValueCodec(this.route, wincodeFormat(schema, options))
  }

  // Archives

  /**
   * Ends the chain in a tar archive, as streams.
   *
   * @example
   * await pipeline(chain().gzip().tar().packer('site'), response)
   */
  tar(options?: TarOptions): TarCodec {
    return new TarCodec(this.route, options)
  }

  /**
   * Ends the chain in a zip archive, as streams.
   *
   * @example
   * const { size, packer } = await chain().zip({ method: 'store' }).prepare('site')
   */
  zip(options?: ZipOptions): ZipCodec {
    return new ZipCodec(this.route, options)
  }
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
