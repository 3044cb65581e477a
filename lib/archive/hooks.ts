// Runs `filter` and `map` on a batch of entries. src/archive/select/hooks.rs is the other side.
import { checkCallback, describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { VERDICT_DROPPED, VERDICT_KEPT, VERDICT_MAPPED, type WalkOptions } from '../engine/boundary'
import { BatchEncoder } from './batch-encoder'
import type { EntryFormat } from './entry-format'
import type { AnyInfo, CommonInit } from './info'
import type { CommonSelectOptions } from './options'

/** Answers with a `VERDICT_` for each entry, and then with the mapped entries. */
export type HookHandler = (batch: Buffer) => Buffer

/** The parameters of a job that has these options, and the handler of its topic `hooks`. */
export function selection<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  { include, exclude, filter, map }: CommonSelectOptions<Info, object>,
): [Pick<WalkOptions, 'include' | 'exclude' | 'hasHooks'>, HookHandler | undefined] {
  const hasHooks = Boolean([checkCallback(filter, 'filter'), checkCallback(map, 'map')].find(Boolean))
  const handler: HookHandler = (batch) => {
    const entries = format.createDecoder().load(batch).drain()
    const decisions = Buffer.alloc(entries.length, VERDICT_DROPPED)
    const mapped = new BatchEncoder()
    for (const [index, entry] of entries.entries()) {
      if (filter && !checkNotAsync(filter(entry), 'filter')) continue
      decisions[index] = map ? VERDICT_MAPPED : VERDICT_KEPT
      if (map) mapped.entry(format, applyMap(format, map, entry), { size: 0 })
    }
    return Buffer.concat([decisions, mapped.view()])
  }
  return [{ include, exclude, hasHooks }, hasHooks ? handler : undefined]
}

/** A promise is truthy, so an async `filter` would keep the entries that it meant to refuse. */
function checkNotAsync<T>(result: T, callback: string): T {
  if (!(result instanceof Promise)) return result
  result.catch(ignore)
  throw invalidArgument(`\`${callback}\` must not be async`)
}

function applyMap<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  map: (entry: Info) => object | null | void,
  entry: Info,
): CommonInit {
  // These are read first, because `map` may change its argument.
  const fixed = format.fixedFieldsOf(entry)
  const { mtime, mtimeNs } = entry
  const changes = checkNotAsync(map(entry), 'map') ?? entry
  if (typeof changes !== 'object') {
    throw invalidArgument(`\`map\` must return an object or nothing, but gave ${describe(changes)}`)
  }
  const changed: CommonInit = { ...entry, ...changes, ...fixed }
  // If only `mtimeNs` was changed, the old `mtime` must go, or it would win over the new value.
  if (changed.mtimeNs !== mtimeNs && changed.mtimeNs !== undefined && changed.mtime === mtime) changed.mtime = undefined
  return changed
}
