// `file()`: a chain on a path or an open file.
import type { FileHandle } from 'node:fs/promises'

import { type PathLike, toPath } from '../base/arguments'
import { ifOn, ifType } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions, settingOf } from '../base/known-options'
import { spoolFolder } from '../base/permission'
import type { FileArguments } from '../engine/boundary'
import { call } from '../engine/functions'
import { Route } from '../engine/route'
import { descriptorOf, isOpenFile, type OpenFile } from '../sources/descriptor'
import { FileSource, type ForeignOptions } from '../sources/file'
import { FLAGS_CURES, FS_CURES } from '../sources/write-options'
import { Chain } from './chain'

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

const RANGE_CURE = 'to read a part, use read({ offset, length }). To add to the file, use `append`'

const FILE_OPTIONS: KnownOptions<FileOptions> = knownOptions(
  {
    mode: ['permissions', 'chmod', 'fileMode'],
    append: [],
    durable: ['fsync', 'flush', 'sync'],
    inPlace: [],
    parents: ['recursive', 'mkdir', 'mkdirp', 'createParents', 'createPath', 'ensureDir'],
  },
  {
    ...FS_CURES,
    ...FLAGS_CURES,
    'append*': ifOn('use `append`'),
    start: RANGE_CURE,
    end: ifType('number', RANGE_CURE),
    fd: 'pass the descriptor in place of the path',
  },
)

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
  const { mode, append, durable, inPlace, parents } = checkOptions(options, 'file', FILE_OPTIONS)
  // No spread: V8 would make a new hidden class for each call, which a burst of saves pays for in memory.
  const spec: FileArguments = isOpenFile(path)
    ? specOfOpenFile(path, { mode, append, durable, inPlace, parents })
    : { path: toPath(path), mode, append, durable, inPlace, parents }
  if (spec.inPlace) spec.spoolFolder = spoolFolder()
  const route = new Route(
    new FileSource(spec, isOpenFile(path) ? path : undefined, options && foreignOptionsOf(options)),
  )
  // Planning checks the options, so bad ones throw here.
  if (options) void route.plan
  return new Chain(route)
}

function foreignOptionsOf(options: object): ForeignOptions | undefined {
  if (!('encoding' in options || 'overwrite' in options)) return undefined
  return { encoding: settingOf(options, 'encoding'), overwrite: settingOf(options, 'overwrite') }
}

function specOfOpenFile(open: OpenFile, options: FileOptions): FileArguments {
  if (options.inPlace === false) throw invalidArgument('file: an open file is always written in place: pass its path')
  const descriptor = descriptorOf(open)
  const spec = { ...options, path: `<fd ${descriptor.fd}>`, descriptor, inPlace: options.inPlace ?? true }
  // As in `fs`, a file that was opened with 'a' is added to.
  return { ...spec, append: options.append ?? (!descriptor.isStream && call('opensForAppend', spec)) }
}
