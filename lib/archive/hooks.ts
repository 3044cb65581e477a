// Runs `filter` and `map` on a batch of entries. src/disk/hooks.rs is the other side.
import { checkCallback, describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { BatchDecoder } from './batch'
import { BatchEncoder } from './encode'
import type { EntryInfo, EntryInit } from './info'

/** What `map` can change. An entry's type and size are always its own. */
export type EntryChanges = Partial<Omit<EntryInit, 'type' | 'size' | 'header'>>

/** Chooses and changes entries. */
export interface SelectOptions {
  /** Globs that an entry, or a directory above it, must match. `*` stops at a slash and `**` does not. */
  include?: string | readonly string[]
  /** Globs that leave an entry out, with all that is in it. */
  exclude?: string | readonly string[]
  /** Keeps an entry by returning true. In `pack`, a directory that is refused is not entered. */
  filter?: (entry: EntryInfo) => unknown
  /** Returns the fields to change, or changes its argument. */
  map?: (entry: EntryInfo) => EntryChanges | null | void
}

const KEPT = 1
const MAPPED = 2

export type HookHandler = (batch: Buffer) => Buffer

/** The parameters of a job that has these options, and the handler of its topic `hooks`. */
export function selection({ include, exclude, filter, map }: SelectOptions): [object, HookHandler | undefined] {
  const hasHooks = Boolean([checkCallback(filter, 'filter'), checkCallback(map, 'map')].find(Boolean))
  const handler: HookHandler = (batch) => {
    const entries = new BatchDecoder().load(batch).drain()
    const verdicts = Buffer.alloc(entries.length)
    const mapped = new BatchEncoder()
    for (const [index, entry] of entries.entries()) {
      if (filter && !settled(filter(entry), 'filter')) continue
      verdicts[index] = map ? MAPPED : KEPT
      if (map) mapped.entry(apply(map, entry), { size: 0 })
    }
    return Buffer.concat([verdicts, mapped.view()])
  }
  return [{ include, exclude, hasHooks }, hasHooks ? handler : undefined]
}

/** A promise would pass for true, and keep what it was meant to refuse. */
function settled<T>(result: T, callback: string): T {
  if (!(result instanceof Promise)) return result
  result.catch(ignore)
  throw invalidArgument(`\`${callback}\` must not be async`)
}

function apply(map: NonNullable<SelectOptions['map']>, entry: EntryInfo): EntryInit {
  const { type, header, mtime, mtimeNs } = entry
  const changes = settled(map(entry), 'map') ?? entry
  if (typeof changes !== 'object') {
    throw invalidArgument(`\`map\` must return an object or nothing, but gave ${describe(changes)}`)
  }
  const changed: EntryInit = { ...entry, ...changes, type, header }
  // The old Date would override the new nanoseconds.
  if (changed.mtimeNs !== mtimeNs && changed.mtimeNs !== undefined && changed.mtime === mtime) changed.mtime = undefined
  return changed
}
