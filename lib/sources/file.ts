import { checkOptions, type PathLike, toPath } from '../arguments'
import { Chain } from '../chain'
import { Route } from '../engine/route'
import type { End } from '../engine/source'

/** The options of `file()`. */
export interface FileOptions {
  /** The permission bits of a written file. By default a replaced file keeps its own, and a new one follows the umask. */
  mode?: number
  /** Add to the file instead of replacing it. A write is refused unless the chain's formats can be concatenated. */
  append?: boolean
  /** Sync the file and its folder before a write resolves. Default: true. */
  durable?: boolean
}

const openedByTheCore = (): End => ({})

/**
 * A chain on a file. A write goes to a temporary sibling and replaces the file only on success.
 *
 * @example
 * const notes = file('notes.txt.gz').gzip()
 * await notes.write('hello')
 * const bytes = await notes.read()
 */
export function file(path: PathLike, options?: FileOptions): Chain {
  const { mode, append, durable } = checkOptions(options, 'file')
  const spec = { path: toPath(path), mode, append, durable }
  const route = new Route({
    name: 'file',
    file: spec,
    isSync: true,
    isSeekable: true,
    openRead: openedByTheCore,
    openWrite: openedByTheCore,
  })
  // Planning checks the options, so bad ones throw here.
  if (options) void route.plan
  return new Chain(route)
}
