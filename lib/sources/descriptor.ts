// A file that the caller has open, as a number or a `FileHandle`.
import { fstatSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { constants } from 'node:os'

import { ChainError, invalidArgument } from '../base/errors'
import type { DescriptorArguments } from '../engine/boundary'

export type OpenFile = number | FileHandle

/** The largest descriptor number, which is never open. It also replaces the negative `fd` of a closed handle. */
const MAX_DESCRIPTOR = 2 ** 31 - 1

export function isOpenFile(value: unknown): value is OpenFile {
  const handle = value as Partial<FileHandle> | undefined
  // An `fs` stream has an `fd` too, but is not accepted: a write to that would overtake what the stream has buffered.
  return typeof value === 'number' || (typeof handle?.fd === 'number' && typeof handle.datasync === 'function')
}

/** Describes the file that is open as `file` now. The `identity` is empty if it is closed. */
export function descriptorOf(file: OpenFile): DescriptorArguments {
  if (typeof file === 'number' && !(Number.isInteger(file) && file >= 0 && file <= MAX_DESCRIPTOR)) {
    throw invalidArgument(`file: a descriptor must be an integer from 0 to ${MAX_DESCRIPTOR}, but got ${file}`)
  }
  const fd = typeof file === 'number' ? file : file.fd
  try {
    const stats = fstatSync(fd, { bigint: true })
    // stdout and stderr count as streams even when they are files, so that a write keeps what was printed before.
    return { fd, identity: `${stats.dev}:${stats.ino}`, isStream: !stats.isFile() || fd === 1 || fd === 2 }
  } catch {
    return { fd: fd < 0 ? MAX_DESCRIPTOR : fd, identity: '', isStream: true }
  }
}

/** Throws if `file` has been closed since it was `declared`, even if another file has its number now. */
export function checkStillOpen(file: OpenFile, declared: DescriptorArguments): void {
  const { identity } = descriptorOf(file)
  if (identity !== '' && identity === declared.identity) return
  const message = `EBADF: the ${typeof file === 'number' ? `descriptor ${file}` : 'handle'} given to file() is closed`
  throw new ChainError('EBADF', message, { errno: -constants.errno.EBADF, syscall: 'fstat' })
}
