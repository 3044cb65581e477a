import { type ChainErrorCode, type Failure, fromFailure } from '../base/errors'
import type { WriteResult } from '../base/options'

/** Something that was skipped, or could be done only in part. */
export interface Warning {
  code: ChainErrorCode
  /** The entry, or in `pack` the file, relative to the folder. */
  path: string
  message: string
}

/** What `pack` or `extract` did. */
export interface Summary extends WriteResult {
  /** The entries that were stored, or written to the disk. */
  entries: number
  /** Sorted by path. */
  warnings: Warning[]
}

export type RawWarnings = [path: string, failure: Failure][]
export type RawSummary = Omit<Summary, 'warnings'> & { warnings: RawWarnings }

export function warningsOf(raw: RawWarnings): Warning[] {
  return raw.map(([path, failure]) => {
    // Only a system error's number needs translating, and an Error for each of many would be slow.
    const { code, message } = failure.errno === undefined ? failure : fromFailure(failure)
    return { code, path, message }
  })
}

export const summaryOf = (raw: RawSummary): Summary => ({ ...raw, warnings: warningsOf(raw.warnings) })
