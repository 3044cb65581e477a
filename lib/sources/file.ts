import type { FileHandle } from 'node:fs/promises'

import { checkOptions, type PathLike, toPath } from '../base/arguments'
import { Chain } from '../chain/chain'
import { call } from '../engine/jobs'
import { Route } from '../engine/route'
import type { End, FileSpec, Source } from '../engine/source'
import { invalidArgument } from '../base/errors'
import { permitted, permittedSibling, spoolFolder } from '../base/permission'
import { checkStillOpen, descriptorOf, isOpenFile, type OpenFile } from './descriptor'
import { isPartOfSave } from '../engine/part-of-save'

/** The options of `file()`. */
export interface FileOptions {
  /** The permission bits of a written file. By default a replaced file keeps its own, and a new one follows the umask. */
  mode?: number
  /** Add to the file instead of replacing it. A write is refused unless the chain's formats can be concatenated. */
  append?: boolean
  /** Sync the file and its folder before a write resolves. Default: true. */
  durable?: boolean
  /**
   * Rewrite the file itself, with no temporary sibling: for a bind mount, a sandbox or a read-only folder. A crash
   * during the write can then leave the file damaged.
   */
  inPlace?: boolean
  /** Make the missing folders above the file before a write. */
  parents?: boolean
}

/**
 * A chain on a file. A write goes to a temporary sibling and replaces the file only on success.
 *
 * An open file, as a `FileHandle` or a descriptor, is read from its start, is written in place, and is never closed.
 *
 * @example
 * const notes = file('notes.txt.gz').gzip()
 * await notes.write('hello')
 * const bytes = await notes.read()
 */
export function file(path: PathLike | FileHandle | number, options?: FileOptions): Chain {
  const { mode, append, durable, inPlace, parents } = checkOptions(options, 'file')
  // No spread: V8 would make a new hidden class for each call, which a burst of saves pays for in memory.
  const spec: FileSpec = isOpenFile(path)
    ? specOfOpenFile(path, { mode, append, durable, inPlace, parents })
    : { path: toPath(path), mode, append, durable, inPlace, parents }
  if (spec.inPlace) spec.spoolFolder = spoolFolder()
  const route = new Route(new FileSource(spec, isOpenFile(path) ? path : undefined))
  // Planning checks the options, so bad ones throw here.
  if (options) void route.plan
  return new Chain(route)
}

/** The core opens the file, so opening an end only checks that it may. */
class FileSource implements Source {
  readonly name = 'file'
  readonly isSync = true
  readonly isSeekable = true
  readonly file: FileSpec
  readonly #openFile: OpenFile | undefined

  constructor(spec: FileSpec, openFile: OpenFile | undefined) {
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

function specOfOpenFile(open: OpenFile, options: FileOptions): FileSpec {
  if (options.inPlace === false) throw invalidArgument('file: an open file is always written in place: pass its path')
  const descriptor = descriptorOf(open)
  const spec = { ...options, path: `<fd ${descriptor.fd}>`, descriptor, inPlace: options.inPlace ?? true }
  // As in `fs`, a file that was opened with 'a' is added to.
  return { ...spec, append: options.append ?? (!descriptor.isStream && call<boolean>('opensForAppend', spec)) }
}
