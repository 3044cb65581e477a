// Runs `filter` and `map` on a batch of entries. src/archive/select/hooks.rs is the other side.
import { checkCallback, describe, toBytes } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { VERDICT_DROPPED, VERDICT_KEPT, VERDICT_MAPPED, VERDICT_RETIMED, type WalkOptions } from '../engine/boundary'
import { BatchEncoder } from './batch-encoder'
import type { EntryFormat } from './entry-format'
import type { AnyInfo, CommonInit } from './info'
import type { CommonSelectOptions } from './options'

/** Answers with a `VERDICT_` for each entry, and then with the mapped entries. */
export type HookHandler = (batch: Buffer) => Buffer

/**
 * The parameters of a job that has these options, and the handler of its topic `hooks`. `keepsFractions` says
 * whether a time keeps its fraction of a second when `map` gives it back as a new `Date`.
 */
export function selection<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  { include, exclude, filter, map }: CommonSelectOptions<Info, object>,
  keepsFractions = true,
): [Pick<WalkOptions, 'include' | 'exclude' | 'hasHooks'>, HookHandler | undefined] {
  const hasHooks = Boolean([checkCallback(filter, 'filter'), checkCallback(map, 'map')].find(Boolean))
  const handler: HookHandler = (batch) => {
    const entries = format.createDecoder().load(batch).drain()
    const decisions = Buffer.alloc(entries.length, VERDICT_DROPPED)
    const mapped = new BatchEncoder()
    for (const [index, entry] of entries.entries()) {
      if (filter && !checkNotAsync(filter(entry), 'filter')) continue
      decisions[index] = VERDICT_KEPT
      if (!map) continue
      const { changed, setsTime } = applyMap(format, map, entry, keepsFractions)
      decisions[index] = setsTime ? VERDICT_RETIMED : VERDICT_MAPPED
      mapped.entry(format, changed, { size: 0 })
    }
    return Buffer.concat([decisions, mapped.view()])
  }
  return [{ include, exclude, hasHooks }, hasHooks ? handler : undefined]
}

/** The option `paths`, as bytes. */
export function pathsOf(paths: readonly (string | Uint8Array)[] | undefined): Uint8Array[] | undefined {
  if (paths !== undefined && !Array.isArray(paths)) {
    throw invalidArgument(`\`paths\` must be an array, but got ${describe(paths)}`)
  }
  return paths?.map((path) => toBytes(path, 'each of `paths`'))
}

/** A promise is truthy, so an async `filter` would keep the entries that it meant to refuse. */
function checkNotAsync<T>(result: T, callback: string): T {
  if (!(result instanceof Promise)) return result
  result.catch(ignore)
  throw invalidArgument(`\`${callback}\` must not be async`)
}

export function applyMap<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  map: (entry: Info) => object | null | void,
  entry: Info,
  keepsFractions: boolean,
): { changed: CommonInit; setsTime: boolean } {
  // These are read first, because `map` may change its argument.
  const fixed = format.fixedFieldsOf(entry)
  const { mtime, mtimeNs, uid, gid, uname, gname, pathBytes } = entry
  const milliseconds = mtime.getTime()
  const changes: Partial<CommonInit> = checkNotAsync(map(entry), 'map') ?? entry
  if (typeof changes !== 'object') {
    throw invalidArgument(`\`map\` must return an object or nothing, but gave ${describe(changes)}`)
  }
  const changed: CommonInit = { ...entry, ...changes, ...fixed }
  // A copy of the entry has every field, so only a new value in it shows that `map` gave that field.
  const isCopy = 'type' in changes || changes.pathBytes === pathBytes
  const gives = (field: 'uname' | 'gname' | 'mtimeNs', old: unknown): boolean =>
    changed[field] !== undefined && (changed[field] !== old || (!isCopy && field in changes))

  // Tar run as root prefers the name, and would restore the old owner.
  if (Number(changed.uid ?? 0) !== (uid ?? 0) && !gives('uname', uname)) changed.uname = ''
  if (Number(changed.gid ?? 0) !== (gid ?? 0) && !gives('gname', gname)) changed.gname = ''

  const givesNanoseconds = gives('mtimeNs', mtimeNs) && !(changes.mtime === mtime && changed.mtimeNs === mtimeNs)
  const givesDate = changed.mtime === mtime ? !Object.is(mtime.getTime(), milliseconds) : changed.mtime !== undefined
  // Of `mtime` and `mtimeNs`, the one that was not given must go, or it could win over the other.
  if (givesNanoseconds && changed.mtime === mtime) changed.mtime = undefined
  if (givesDate && !givesNanoseconds && !keepsFractions) changed.mtimeNs = undefined
  const dropsNanoseconds = changed.mtimeNs === undefined && (keepsFractions || changed.mtime === undefined)
  return { changed, setsTime: givesNanoseconds || givesDate || dropsNanoseconds }
}
