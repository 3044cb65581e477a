// The command's own errors, and the library's errors and warnings in the command's words.
import { getSystemErrorMap } from 'node:util'

import { ChainError } from '../base/errors'

/** The arguments are wrong. The exit code is 2. */
export class UsageError extends Error {}

/** The work cannot be done. The exit code is 1. */
export class Failure extends Error {}

/** The library's messages name its options and methods. Each row gives the command's words for some of them. */
const REWORDINGS: readonly (readonly [RegExp, string])[] = [
  [/^(E[A-Z]+|pack|extract|compare|copyTo|archive|tar|zip|age|auto|deb): /, ''],
  [/^the chain expects \w+ bytes, but they are (an? \w+ archive, which|an HTML)/, 'the input is $1'],
  [
    /^the chain expects \w+ bytes, but they are .*/,
    'the input has more layers than a cipher and a codec: take them off with rwchain cat',
  ],
  [
    /: it may be cut short, or need another stage or key/,
    ': check the file, and give --key-file if it is encrypted with a key',
  ],
  [/; `trailing: 'ignore'` skips them/, ''],
  [/has no end marker: it may have been cut short between two entries/, '$&. If it is whole, add --allow-missing-end'],
  [/ in \.(tar|zip|archive)\(\)/, ''],
  [/this chain cannot be/, 'a pipe cannot be'],
  [/copy the archive to a file\(\)/, 'save the archive as a file'],
  [/a chain that cannot seek(.*)file\(\)/, 'a pipe, a codec or a cipher$1plain file'],
  [/, or use (stream\(\) without it|a stream)|, or rename it in `map`|, or give append\(\) a stream/, ''],
  [/, but got another string/, ''],
  [/`ignoreFiles` must be a list of file names(.*)\['.gitignore'\]/, '--ignore-file must be a name$1.gitignore'],
  [/: raise `limits\.(?!maxBytes)\w+`/, ': only a program that uses the library can raise that limit'],
  [/pass it as `dictionary`/, 'only a program that uses the library can give one'],
  [/`dictionary`/, 'dictionary'],
  [/copyTo\(\)/, 'rwchain convert'],
  [/entries\(\) and extract\(\) do/, 'rwchain extract does'],
  [/as list\(\) shows/, 'as rwchain list shows'],
  [/give the key or a key file's text, not a path/, 'use a key from rwchain keygen or age-keygen'],
  [/set `onUnsafe: 'skip'`/, 'add --skip-unsafe'],
  [/set `onChange: 'warn'`/, 'add --allow-changes'],
  [/set `onUnreadable: 'warn'`/, 'add --skip-unreadable'],
  [/`symlinks: 'skip'`/, '--symlinks skip'],
  [/`symlinks` is 'skip'/, '--symlinks is skip'],
  [/`(devices|follow)` is off/, '--$1 is not given'],
  [/`snapshot: true`/, '--snapshot and no --since'],
  [/`(limits\.)?maxBytes`/, '--max-bytes'],
  [/`maxMemory`/, '--max-memory'],
  [/`nameEncoding`/, '--name-encoding'],
  [/`paths`/, '--path'],
  [/(a )?`layer`/, '--layer'],
  [/`(atomic|strip|since|level|include|exclude|prefix)(\[\d+\])?`/g, '--$1'],
  [/give `password` to \.zip\(\)/, 'give its password with --key-file FILE'],
  [/`password`/, 'password'],
  [/no identity in `identities` matches (.*)/, 'no identity matches $1: give the file of the right one with -i'],
  [/give `identities`/, 'give -i FILE'],
  [/give (a |its )?`passphrase`/, 'leave out -i to type it, or give it with --key-file FILE'],
  [/put it in `identities`/, 'give its file with -i'],
  [/put it in `recipients`/, 'give it with -r or -R to encrypt, and its secret identity to decrypt'],
  [/`(recipients|passphrase)`/g, '$1'],
  [/, or `context` or `segmentSize` is not the one it was written with/, ': check --key-file'],
  [
    /If the file itself can be written, set `inPlace: true`/,
    'To write the file itself, give - and redirect the output',
  ],
]

/** What to do about a failure whose message gives only its cause. */
const CURES: Readonly<Record<string, string>> = {
  ENOENT: 'check the name',
  ENOTDIR: 'check the name',
  EISDIR: 'give the name of a file',
  EEXIST: 'move it away, or choose another name',
  EACCES: 'check its permissions',
  EPERM: 'check its permissions',
  ENOSPC: 'free some space, or write somewhere else',
  EROFS: 'write somewhere else',
  ENOTEMPTY: 'move that folder away, or extract somewhere else',
  EMFILE: 'raise `ulimit -n`',
  ERR_TRUNCATED: 'get a complete copy',
  ERR_CHECKSUM: 'get an undamaged copy',
  ERR_CORRUPT: 'check that it is the right file, or get an undamaged copy',
  ERR_AUTH: 'check the key or passphrase',
  ERR_INTERNAL: 'this is a bug in rwchain, please report it',
}

export function reword(message: string): string {
  return REWORDINGS.reduce((text, [pattern, words]) => text.replace(pattern, words), message)
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code
}

/** Besides the command's own checks, the library refuses values such as a malformed glob. */
export function isWrongUsage(error: unknown): boolean {
  return error instanceof UsageError || codeOf(error) === 'ERR_INVALID_ARG'
}

/** The cause of `error` and its cure, as one sentence. */
export function explain(error: unknown, cures: Readonly<Record<string, string>> = {}): string {
  if (error instanceof UsageError || error instanceof Failure) return error.message
  if (!(error instanceof Error)) return String(error)
  const { code = 'ERR_INTERNAL', errno, path } = error as NodeJS.ErrnoException
  const system = errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1]
  // The usual form of a system error also has its code and the name of the call, which help nobody here.
  const isUsualForm = path && system && /^\w+: [^:]*, \w+ '.*'$/s.test(error.message)
  const cause = isUsualForm
    ? `${path === '<fd 1>' ? 'standard output' : `'${path}'`}: ${system}`
    : error instanceof ChainError
      ? reword(error.message)
      : error.message
  const hasCure = / -(-[a-z]|[irp]\b)|[:,] (check|give|use|take) /.test(cause)
  const cure = cures[code] ?? CURES[code]
  return cure && !hasCure ? `${cause}: ${cure}` : cause
}
