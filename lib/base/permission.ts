// Node's permission model guards `fs` and not addons, so each path is checked here before the core gets it.
import { statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, sep } from 'node:path'

import { toPath } from './arguments'
import { ChainError } from './errors'

type Access = 'read' | 'write'
type Path = string | Buffer

function isAllowed(access: Access, path: Path): boolean {
  return process.permission?.has(`fs.${access}`, String(path)) !== false
}

/** Whether the whole folder is granted. It asks about an unlikely name, which only such a grant would cover. */
function isAllowedInside(access: Access, folder: Path): boolean {
  return isAllowed(access, `${String(folder)}${sep}\u0001`)
}

function denied(access: Access, path: Path, cure = ''): ChainError {
  const message = `Node's permission model does not allow us to ${access} '${String(path)}': add --allow-fs-${access}`
  return new ChainError('ERR_ACCESS_DENIED', message + cure, { path: String(path) })
}

/** Gives `path`, if the file itself may be read or written. */
export function permitted(access: Access, path: Path): Path {
  if (process.permission && !isAllowed(access, path)) throw denied(access, path)
  return path
}

/** Gives `folder`, if all that is in it may be read or written. */
export function permittedFolder(access: Access, folder: Path): Path {
  if (process.permission && !isAllowedInside(access, folder)) throw denied(access, folder, ' for all that is in it')
  return folder
}

/** Gives `path`, if it may be replaced by a temporary sibling. `alternative` names the way that needs none. */
export function permittedSibling(path: Path, alternative?: string): Path {
  if (!process.permission) return path
  const folder = dirname(String(path))
  if (isAllowedInside('write', folder) || isDevice(path)) return path
  throw denied(
    'write',
    folder,
    `, for a temporary name beside '${String(path)}'${alternative ? `, or ${alternative}` : ''}`,
  )
}

/** Whether `path` is a device or a FIFO. Those are written in place, so they need no temporary sibling. */
function isDevice(path: Path): boolean {
  try {
    const stats = statSync(path)
    return !stats.isFile() && !stats.isDirectory()
  } catch {
    return false
  }
}

/** `fs.symlink` needs every permission, since a link can lead anywhere. */
export function mayMakeSymlinks(): boolean {
  return process.permission?.has('fs') !== false
}

/** The folder for nameless temporary files, unless it may not be written. */
export function spoolFolder(): Path | undefined {
  const folder = toPath(tmpdir())
  return isAllowedInside('write', folder) ? folder : undefined
}
