// Turns the arguments of `compare` into a job for src/disk, in any format.
import { type PathLike, toPath } from '../base/arguments'
import { permittedFolder } from '../base/permission'
import type { Handle } from '../engine/boundary'
import { type Task, task } from '../engine/task'
import type { CompareOptions } from './options'

/** One way in which a folder differs from an archive. */
export interface Difference {
  /** Relative to the folder, with no slash at the end. */
  path: string
  /** `'missing'` is only in the archive, and `'extra'` only in the folder. */
  kind: 'missing' | 'extra' | 'type' | 'contents' | 'mode' | 'mtime' | 'link'
}

/** The task adds to `found` as it runs. */
export function compareTask(
  format: Handle<'DeclaredArchive'>,
  dir: PathLike,
  { strip, include, exclude }: CompareOptions,
  found: Difference[],
): Task<'compare'> {
  const parameters = { format, strip, include, exclude, dir: permittedFolder('read', toPath(dir, 'the folder')) }
  return task('compare', 'read', parameters, { differences: (batch) => void found.push(...(batch as Difference[])) })
}
