// A file that the caller has open, as a number or a `FileHandle`.
import { fstatSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { constants } from 'node:os'

import type { Descriptor } from '../engine/source'
import { ChainError, invalidArgument } from '../base/errors'

export type OpenFile = number | FileHandle

/** The largest number. It also stands for a closed handle, whose own is negative. */
const NEVER_OPEN = 2 ** 31 - 1

export function isOpenFile(value: unknown): value is OpenFile {
  const handle = value as Partial<FileHandle> | undefined
  // A stream of `fs` has an `fd` too, and buffers of its own that a write here would pass.
  return typeof value === 'number' || (typeof handle?.fd === 'number' && typeof handle.datasync === 'function')
}

/** What `file` is at this moment. One that is closed has no identity. */
export function descriptorOf(file: OpenFile): Descriptor {
  if (typeof file === 'number' && !(Number.isInteger(file) && file >= 0 && file <= NEVER_OPEN)) {
    throw invalidArgument(`file: a descriptor must be an integer from 0 to ${NEVER_OPEN}, but got ${file}`)
  }
  const fd = typeof file === 'number' ? file : file.fd
  try {
    const stats = fstatSync(fd, { bigint: true })
    // Standard output and error may be files, and what was printed to them before must stay.
    return { fd, identity: `${stats.dev}:${stats.ino}`, isStream: !stats.isFile() || fd === 1 || fd === 2 }
  } catch {
    return { fd: fd < 0 ? NEVER_OPEN : fd, identity: '', isStream: true }
  }
}

/** Throws if `file` has been closed since it was `declared`, even if another file has its number now. */
export function checkStillOpen(file: OpenFile, declared: Descriptor): void {
  const { identity } = descriptorOf(file)
  if (identity !== '' && identity === declared.identity) return
  const message = `EBADF: the ${typeof file === 'number' ? `descriptor ${file}` : 'handle'} given to file() is closed`
  throw new ChainError('EBADF', message, { errno: -constants.errno.EBADF, syscall: 'fstat' })
}
