// The names of the limits, and where each goes. The caller relies on a limit for safety, so one that a call would
// ignore is refused under any of these names.

export interface Limit {
  readonly aliases: readonly string[]
  /** The cure, unless the call has its own under the limit's name. */
  readonly place: string
}

export const LIMITS: Readonly<Record<string, Limit>> = {
  maxBytes: {
    aliases: [
      'limit maxSize maxLength maxBuffer maxOutputLength maxOutputSize maxContentLength',
      'maxTotalBytes maxTotalSize maxUncompressedSize maxDecompressedSize maxFileSize maxEntrySize',
      'maxRatio maxCompressionRatio maxDecompressionRatio',
      'maxStrLength maxBinLength maxArrayLength maxMapLength maxExtLength',
    ].flatMap((names) => names.split(' ')),
    place:
      'pass `maxBytes` to the call that reads, such as read(), decode() or load(), or bound what an archive extracts ' +
      'with tar({ limits: { maxBytes } })',
  },
  maxMemory: {
    aliases: ['memLimit', 'memoryLimit'],
    place: 'pass `maxMemory` to a stage that takes it, such as zstd(), xz(), brotli() or auto()',
  },
  maxEntries: {
    aliases: ['maxFiles', 'maxFileCount', 'maxEntryCount'],
    place: 'use tar({ limits: { maxEntries } })',
  },
  maxMetadata: { aliases: ['maxMetaEntrySize'], place: 'use tar({ limits: { maxMetadata } })' },
  maxDepth: {
    aliases: ['maxPathDepth'],
    place: 'pass `maxDepth` to msgpack(), postcard() or wincode(), or use tar({ limits: { maxDepth } })',
  },
  maxWorkFactor: { aliases: [], place: 'use age({ passphrase, maxWorkFactor })' },
  limits: {
    aliases: [],
    place: '`limits` goes to tar() or deb(). To bound other bytes, pass `maxBytes` to read(), decode() or load()',
  },
}
