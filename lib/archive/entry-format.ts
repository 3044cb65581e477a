// What the shared code must know about a format in order to handle its entries.
import type { Handle } from '../engine/boundary'
import type { EntryDecoder } from './batch-decoder'
import type { FormatFields } from './batch-encoder'
import type { HeapBudget } from './heap'
import type { AnyInfo, CommonInit } from './info'

export interface EntryFormat<Info extends AnyInfo = AnyInfo> extends FormatFields {
  /** The `stage` of errors. */
  readonly name: string
  /** Whether the core keeps a source that cannot seek for `open()`. Otherwise the facade reads it into memory. */
  readonly spoolsInCore: boolean
  /** The format with its default options, for a call on one entry. */
  declareDefault(): Handle<'DeclaredArchive'>
  createDecoder(budget?: HeapBudget): EntryDecoder<Info>
  /** How many bytes the core gives for the entry's contents. Holes do not count. */
  bodySizeOf(info: Info): number
  /** Where those bytes are in the decoded archive, or `undefined` if it holds them compressed or encrypted. */
  bodyOffsetOf(info: Info): number | undefined
  /** The fields that `map` cannot change. */
  fixedFieldsOf(info: Info): Partial<CommonInit>
}
