// Reads the members of a gzip file one by one.
import { type BytesLike, checkOptions } from '../base/arguments'
import type { LimitOptions } from '../base/options'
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

/** Decodes a gzip file and keeps its members apart. It blocks: for large files, use `gzip({ onHeader })`. */
export function gzipMembers(bytes: BytesLike, options?: GzipMembersOptions): GzipMember[] {
  const { maxBytes, trailing, ignoreZeros } = checkOptions(options, 'gzipMembers')
  const starts: { header: GzipHeader; offset: number }[] = []
  const codec = chain().gzip({ trailing, ignoreZeros, onHeader: (header, offset) => starts.push({ header, offset }) })
  const data = codec.decodeSync(bytes, { maxBytes })
  return starts.map(({ header, offset }, index) => ({ header, data: data.subarray(offset, starts[index + 1]?.offset) }))
}
