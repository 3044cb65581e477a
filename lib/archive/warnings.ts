// The results of the calls that touch the disk, and the warnings in them.
import type { ChainErrorCode } from '../base/errors'
import type { WriteResult } from '../base/options'
import type { Stored, Warning as CoreWarning } from '../engine/boundary'
import { fromFailure } from '../engine/failure'

/** Something that was skipped, or could be done only in part. */
export interface Warning {
  code: ChainErrorCode
  /** The entry, or in `pack` the file, relative to the folder. */
  path: string
  message: string
}

/** What `pack`, `extract`, `verify` or `copyTo` did. */
export interface Summary extends WriteResult {
  /** The entries that were stored, read, or written to the disk. */
  entries: number
  /** Sorted by path. */
  warnings: Warning[]
}

/** What `pack` did. */
export interface PackSummary extends Summary {
  /** With `snapshot` or `since`: what has been stored so far, for the `since` of the next call. */
  snapshot?: Buffer
}

/** What a writer did with files from the disk. */
export interface AppendResult {
  warnings: Warning[]
}

export function warningsOf(raw: CoreWarning[]): Warning[] {
  return raw.map(({ path, reason }) => {
    // Only a system error needs its number turned into a code. Making an Error for every warning would be slow.
    const { code, message } = reason.errno === undefined ? reason : fromFailure(reason)
    return { code, path, message }
  })
}

export function summaryOf<T extends Stored>({ warnings, ...rest }: T): Omit<T, 'warnings'> & { warnings: Warning[] } {
  return { ...rest, warnings: warningsOf(warnings) }
}
