// An entry's type and permissions as text.
import type { EntryType } from './info'

const TYPE_LETTERS: Readonly<Record<EntryType, string>> = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  hardlink: 'h',
  characterDevice: 'c',
  blockDevice: 'b',
  fifo: 'p',
  other: '?',
}

/** As `tar -tv` shows them: `drwxr-xr-x`. */
export function modeText(type: EntryType, mode: number): string {
  const triple = (shift: number, special: number, letters: string): string => {
    const bits = mode >> shift
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + (mode & special ? letters : '-x').charAt(bits & 1)
  }
  return TYPE_LETTERS[type] + triple(6, 0o4000, 'Ss') + triple(3, 0o2000, 'Ss') + triple(0, 0o1000, 'Tt')
}
