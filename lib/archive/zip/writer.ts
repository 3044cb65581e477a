// The archive writer with zip's types.
import type { BytesLike } from '../../base/arguments'
import type { OperationOptions, WriteResult } from '../../base/options'
import type { Summary } from '../../engine/boundary'
import type { Launch } from '../../engine/route'
import type { ByteInput } from '../../streams/kinds'
import type { CommonEntry } from '../entry'
import type { CommonInfo } from '../info'
import { CommonWriter, type WriterOrigin } from '../writer'
import { ZIP_ENTRIES } from './entry-format'
import type { ZipEntryInfo, ZipEntryInit } from './info'
import { ZIP_APPEND_OPTIONS, ZIP_WALK_OPTIONS } from './known-options'
import type { ZipAppendOptions, ZipWalkOptions } from './options'

/** What a finished zip writer has written. */
export interface ZipWriteResult extends WriteResult {
  /** The entries that this writer added. */
  entries: number
}

interface ZipWriterTypes {
  init: ZipEntryInit | ZipEntryInfo | CommonInfo
  data: BytesLike | ByteInput | CommonEntry
  appendOptions: ZipAppendOptions
  walkOptions: ZipWalkOptions
  writeResult: ZipWriteResult
}

/**
 * Writes a zip, one entry at a time, and compresses the entries in parallel. Calls take effect in their order, and
 * each resolves when the writer can take more. A file or memory changes only when `finish` succeeds.
 *
 * @example
 * await using writer = file('out.zip').zip().writer()
 * await writer.append({ path: 'hello.txt' }, 'hello')
 * await writer.finish()
 */
export class ZipWriter extends CommonWriter<ZipEntryInfo, ZipWriterTypes> {
  /** @internal */
  constructor(launch: Launch<Summary>, options: OperationOptions | undefined, origin: WriterOrigin) {
    super(ZIP_ENTRIES, { append: ZIP_APPEND_OPTIONS, appendDirAll: ZIP_WALK_OPTIONS }, launch, options, origin)
  }
}
