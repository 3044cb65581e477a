// The options and results that many calls share, with the lists that `checkOptions` needs for them.
import { isBytesLike } from './arguments'
import { type CallContext, type Cure, cureAll, type Cures, ifType } from './cures'
import { type KnownOptions, knownOptions } from './known-options'

/** How far an operation has come. */
export interface Progress {
  /** Bytes that have passed the sink's end of the chain. */
  bytes: number
  /** Bytes that have passed the source's end. */
  storedBytes: number
  /** The size of the input, if known: what `storedBytes` will reach in a read, and `bytes` in a write. */
  totalBytes?: number
  /** Archive entries done so far. */
  entries?: number
  /** The archive entry that is being worked on. */
  path?: string
}

/** What every async operation takes. */
export interface OperationOptions {
  /** Stops the operation, which then rejects with the signal's reason. */
  signal?: AbortSignal
  /** Called at most about 20 times a second, and once at the end. */
  onProgress?: (progress: Progress) => void
}

/** Bounds what a read may give. */
export interface LimitOptions {
  /** A larger result is `ERR_LIMIT`. The default is 2 GiB, and none for a stream. */
  maxBytes?: number
}

/** Chooses a part of the decoded bytes. A range that passes the end is cut short there. */
export interface RangeOptions {
  offset?: number
  length?: number
}

/** The options of `read()` and `reader()`. */
export interface ReadOptions extends OperationOptions, LimitOptions, RangeOptions {}

/** The options of `decode()` and `decoder()`. */
export interface DecodeOptions extends OperationOptions, LimitOptions {}

/** What a write did. */
export interface WriteResult {
  /** The bytes given to the chain. */
  bytes: number
  /** The bytes that reached the source. */
  storedBytes: number
}

/** `fs` reads and writes strings in these encodings. No call here takes them, so they are not from a shared object. */
export const BINARY_ENCODING_CURES: Cures = {
  encoding: (value) =>
    typeof value === 'string' && /^(hex|base64|base64url)$/i.test(value)
      ? 'convert with Buffer.from(text, encoding) or bytes.toString(encoding)'
      : undefined,
}

/** Whether `value` is text or bytes that no stage of the chain has as its `option`. */
function isLostOnStages(option: string, value: unknown, { route }: CallContext): boolean {
  return value !== '' && isBytesLike(value) && !route.stages.some(({ settings }) => settings?.[option] === value)
}

const lostDigest: Cure = (value, context) =>
  context && isLostOnStages('expect', value, context)
    ? 'add a digest to the chain, as in .sha256({ expect }) or .hash(algorithm, { expect })'
    : undefined

const lostContext: Cure = (value, context) =>
  context?.route.stages.some(({ name }) => name === 'aead') && isLostOnStages('context', value, context)
    ? 'it belongs to the stage: use .aead(key, { context })'
    : undefined

/** Other libraries' names for the `context` of `aead()`. */
export const CONTEXT_ALIASES: readonly string[] = [
  'aad',
  'additionalData',
  'associatedData',
  'additionalAuthenticatedData',
  'authenticatedData',
  'authData',
  'encryptionContext',
]

/** For a call with no options of its own. It refuses the checks that only a stage can make, as every operation does. */
export const NO_OWN_OPTIONS: KnownOptions<object> = knownOptions(
  {},
  {
    ...cureAll('expect expected integrity expectedHash expectedDigest expectedChecksum expectedSha256', lostDigest),
    ...cureAll(['context', ...CONTEXT_ALIASES].join(' '), lostContext),
  },
)

export const SIGNAL_OPTIONS: KnownOptions<Pick<OperationOptions, 'signal'>> = knownOptions({
  signal: ['abortSignal', 'cancelSignal', 'abortController', 'cancelToken', 'cancellationToken'],
})

export const OPERATION_OPTIONS: KnownOptions<OperationOptions> = SIGNAL_OPTIONS.and(
  knownOptions(
    { onProgress: ['progressCallback', 'onUploadProgress', 'onDownloadProgress'] },
    { progress: ifType('function', 'use `onProgress`') },
  ),
).and(NO_OWN_OPTIONS)

export const LIMIT_OPTIONS: KnownOptions<LimitOptions> = NO_OWN_OPTIONS.and(knownOptions({ maxBytes: [] }))

export const RANGE_OPTIONS: KnownOptions<RangeOptions> = knownOptions(
  { offset: ['start', 'position'], length: [] },
  {
    // A boolean is the `end` of `stream()`, and a number is that of `fs.createReadStream`.
    end: ifType('number', 'use `offset` and `length`'),
    ...BINARY_ENCODING_CURES,
    range: 'use `offset` and `length`',
  },
)

export const DECODE_OPTIONS: KnownOptions<DecodeOptions> = OPERATION_OPTIONS.and(LIMIT_OPTIONS)
export const READ_OPTIONS: KnownOptions<ReadOptions> = DECODE_OPTIONS.and(RANGE_OPTIONS)
