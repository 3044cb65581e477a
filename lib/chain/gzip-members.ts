// Reads the members of a gzip file one by one.
import type { BytesLike } from '../base/arguments'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { LIMIT_OPTIONS, type LimitOptions } from '../base/options'
import type { MemberOptions, TrailingOptions } from '../stages/compression'
import type { GzipHeader } from '../stages/gzip-header'
import { chain } from './codec'

/** One member of a gzip file. */
export interface GzipMember {
  header: GzipHeader
  data: Buffer
}

/** The options of `gzipMembers()`. `maxBytes` bounds all the members together. */
export interface GzipMembersOptions extends LimitOptions, MemberOptions, TrailingOptions {}

const GZIP_MEMBERS_OPTIONS: KnownOptions<GzipMembersOptions> = LIMIT_OPTIONS.and(
  knownOptions({ trailing: [], ignoreZeros: [] }),
)

/**
 * Decodes a gzip file and keeps its members apart. It blocks: for large files, use `gzip({ onHeader })`.
 *
 * @example
 * for (const { header, data } of gzipMembers(bytes)) console.log(header.name, data.length)
 */
export function gzipMembers(bytes: BytesLike, options?: GzipMembersOptions): GzipMember[] {
  const { maxBytes, trailing, ignoreZeros } = checkOptions(options, 'gzipMembers', GZIP_MEMBERS_OPTIONS)
  const starts: { header: GzipHeader; offset: number }[] = []
  const codec = chain().gzip({ trailing, ignoreZeros, onHeader: (header, offset) => starts.push({ header, offset }) })
  const data = codec.decodeSync(bytes, { maxBytes })
  return starts.map(({ header, offset }, index) => ({ header, data: data.subarray(offset, starts[index + 1]?.offset) }))
}
