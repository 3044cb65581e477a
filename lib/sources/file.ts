// The source behind `file()`.
import { permitted, permittedSibling } from '../base/permission'
import type { FileArguments } from '../engine/boundary'
import { isPartOfSave } from '../engine/part-of-save'
import type { End, Source } from '../engine/source'
import { checkStillOpen, type OpenFile } from './descriptor'

/** The core opens the file, so `openRead` and `openWrite` only check that access is allowed. */
export class FileSource implements Source {
  readonly name = 'file'
  readonly isSync = true
  readonly isSeekable = true
  readonly file: FileArguments
  readonly #openFile: OpenFile | undefined

  constructor(spec: FileArguments, openFile: OpenFile | undefined) {
    this.file = spec
    this.#openFile = openFile
  }

  openRead(): End {
    return this.#open('read')
  }

  openWrite(): End {
    const end = this.#open('write')
    const { path, descriptor, inPlace, append, parents } = this.file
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
