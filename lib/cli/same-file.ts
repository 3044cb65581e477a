// Whether two names lead to one file, so that no command writes over what it still needs.
import { fstatSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'

/** A path or a descriptor. */
type Place = string | number

/** `undefined` for a pipe or a device, which keeps nothing, and for a place whose real use will fail. */
function identityOf(place: Place): string | undefined {
  try {
    const options = { bigint: true, throwIfNoEntry: false } as const
    const stats = typeof place === 'number' ? fstatSync(place, options) : statSync(place, options)
    if (stats && !stats.isFile()) return undefined
    // Some file systems have no inode numbers.
    if (stats?.ino) return `${stats.dev}:${stats.ino}`
    return typeof place === 'number' ? undefined : join(realpathSync(dirname(place)), basename(place))
  } catch {
    return undefined
  }
}

/** The file need not exist yet. */
export function isSameFile(one: Place, other: Place): boolean {
  const identity = identityOf(one)
  return identity !== undefined && identity === identityOf(other)
}

export const placeToRead = (path: string): Place => (path === '-' ? 0 : path)
export const placeToWrite = (path: string): Place => (path === '-' ? 1 : path)
