// The source behind `file()`.
import { refusedOption } from '../base/known-options'
import { permitted, permittedSibling } from '../base/permission'
import type { FileArguments } from '../engine/boundary'
import { isPartOfSave } from '../engine/part-of-save'
import type { End, Source } from '../engine/source'
import { checkStillOpen, type OpenFile } from './descriptor'

export const EXCLUSIVE_CURE =
  "a write replaces the file. To fail if it exists, open it with the flag 'wx' and use file(handle) with no such option"

/**
 * Options of `text()` and `extract()` that `file()` was given. They may be in an object that those calls get too, so
 * they are refused only by a write that would go against them.
 */
export interface ForeignOptions {
  readonly encoding: unknown
  readonly overwrite: unknown
}

/** The core opens the file, so `openRead` and `openWrite` only check that access is allowed. */
export class FileSource implements Source {
  readonly name = 'file'
  readonly isSync = true
  readonly isSeekable = true
  readonly file: FileArguments
  readonly foreignOptions: ForeignOptions | undefined
  readonly #openFile: OpenFile | undefined

  constructor(spec: FileArguments, openFile: OpenFile | undefined, foreignOptions: ForeignOptions | undefined) {
    this.file = spec
    this.foreignOptions = foreignOptions
    this.#openFile = openFile
  }

  openRead(): End {
    return this.#open('read')
  }

  openWrite(): End {
    const end = this.#open('write')
    const { path, descriptor, inPlace, append, parents } = this.file
    if (this.foreignOptions?.overwrite === false && !append) throw refusedOption('file', 'overwrite', EXCLUSIVE_CURE)
    if (!inPlace && !append) permittedSibling(path, 'set `inPlace`')
    if (parents && !descriptor) permittedSibling(path, 'leave out `parents`')
    return end
  }

  #open(access: 'read' | 'write'): End {
    const { path, descriptor } = this.file
    if (this.#openFile !== undefined && descriptor) checkStillOpen(this.#openFile, descriptor)
    else permitted(access, path)
    return isPartOfSave() ? { isInSave: true } : {}
  }
}
