// The one table of options, which both the parser and the help read.

export interface Option {
  short?: string
  /** What the help calls the value. An option without one is a switch. */
  value?: string
  multiple?: true
  help: string
}

const table = {
  include: { value: 'GLOB', multiple: true, help: "Only names that match, from their start: '**/*.js'" },
  exclude: { value: 'GLOB', multiple: true, help: 'Leave out names that match, from their start' },
  path: { value: 'NAME', multiple: true, help: 'Only this literal name, with all that is in it' },
  strip: { value: 'N', help: 'Drop N leading folders from each name' },

  format: { value: 'EXTENSIONS', help: 'What to write, whatever the name: tar.zst.age' },
  level: { value: 'N', help: 'The compression level: higher is smaller and slower' },
  seekable: { help: 'Write zstd from which one entry can be read quickly' },
  armor: { short: 'a', help: 'Write age as text' },

  prefix: { value: 'NAME', help: 'Put all names in this folder' },
  'ignore-file': { value: 'NAME', multiple: true, help: 'Obey files of this name as git does: .gitignore' },
  follow: { help: 'Store what symlinks lead to' },
  deterministic: { help: 'Store no owners or times, and plain modes' },
  sparse: { help: 'Store holes as holes' },
  xattrs: { help: 'Keep extended attributes' },
  'skip-unreadable': { help: 'Only warn of what cannot be read' },
  'allow-changes': { help: 'Only warn of a file that changes meanwhile' },
  snapshot: { value: 'FILE', help: 'Save what has been stored, for a later --since' },
  since: { value: 'FILE', help: 'Store only what has changed since this snapshot' },

  layer: { help: 'Apply an increment or an OCI layer, which can delete' },
  atomic: { help: 'Fill a new or empty DIR only once all is verified' },
  'keep-existing': { short: 'k', help: 'Never replace a file' },
  'keep-newer': { help: 'Replace a file only with a newer one' },
  'preserve-permissions': { help: 'Ignore the umask, and keep setuid and setgid bits' },
  'preserve-owner': { help: 'Set the user and group (needs root)' },
  devices: { help: 'Make devices (needs root)' },
  symlinks: { value: 'WHICH', help: 'keep (default), inside (only those that stay in DIR) or skip' },
  'skip-unsafe': { help: 'Only warn of an entry that would land outside DIR' },

  long: { short: 'l', help: 'Show modes, owners, sizes and times' },
  json: { help: 'Print a JSON array' },

  'allow-missing-end': { help: 'Accept a tar archive that has no end marker' },
  'name-encoding': { value: 'NAME', help: 'The encoding of names that are not UTF-8: shift_jis' },
  'max-bytes': { value: 'SIZE', help: 'Fail if the contents are larger: 500M' },
  'max-memory': { value: 'SIZE', help: 'The memory that a decoder may take. Default: 256M' },

  recipient: { short: 'r', value: 'KEY', multiple: true, help: 'Encrypt to this age public key' },
  'recipients-file': { short: 'R', value: 'FILE', multiple: true, help: 'Encrypt to the age public keys in FILE' },
  identity: { short: 'i', value: 'FILE', multiple: true, help: 'Use the age secret keys in FILE' },
  passphrase: { short: 'p', help: 'Ask for a passphrase, or for the password of a zip' },
  'key-file': { value: 'FILE', help: 'The passphrase of .age or .zip, or the key of .aead' },
  'new-key-file': { value: 'FILE', help: 'The same for TO, if it differs' },

  output: { short: 'o', value: 'FILE', help: 'The same as FILE' },
  'post-quantum': { help: 'Make a hybrid ML-KEM-768 identity, which needs age 1.3' },
  aead: { help: 'Make a key for .aead, to give with --key-file' },

  quiet: { short: 'q', help: 'Show no progress and no summary' },
  help: { short: 'h', help: 'Show this' },
} as const

type Table = typeof table
export type OptionName = keyof Table

/** The options that were given. */
export type Flags = {
  readonly [Name in OptionName]?: Table[Name] extends { multiple: true }
    ? string[]
    : Table[Name] extends { value: string }
      ? string
      : true
}

export const OPTIONS: Readonly<Record<OptionName, Option>> = table

export const SELECT_OPTIONS: readonly OptionName[] = ['include', 'exclude', 'path']
export const WRITE_OPTIONS: readonly OptionName[] = [
  'format',
  'level',
  'seekable',
  'armor',
  'recipient',
  'recipients-file',
]
export const KEY_OPTIONS: readonly OptionName[] = ['identity', 'passphrase', 'key-file']
export const READ_OPTIONS: readonly OptionName[] = [
  ...KEY_OPTIONS,
  'allow-missing-end',
  'name-encoding',
  'max-bytes',
  'max-memory',
]
