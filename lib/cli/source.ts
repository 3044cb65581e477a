// The stored bytes of an input: a file, which can be read again and again, or a pipe, which cannot.
import { statSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { isatty } from 'node:tty'

import type { Chain } from '../chain/chain'
import { file } from '../chain/file'
import { ranged } from '../chain/ranged'
import { stream } from '../chain/stream'
import { Failure, UsageError } from './errors'
import { Replay } from './replay'
import { isSameFile, placeToRead } from './same-file'

/** Where the latest read of a file began, as `Progress` names it. */
export interface Position {
  storedBytes: number
  readonly totalBytes: number
}

export interface Source {
  isFile: boolean
  isPrivate: boolean
  position?: Position
  /** A chain for a look at the start. */
  peek(): Chain
  take(): Chain
}

/** An archive's `copyTo` counts only what it writes, which gives no time left. So this notes what it reads. */
async function watchedFile(path: string, size: number): Promise<Pick<Source, 'position' | 'take'>> {
  const handle = await open(path)
  const position = { storedBytes: 0, totalBytes: size }
  const read = async (offset: number, length: number): Promise<Buffer> => {
    position.storedBytes = offset
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, offset)
    return buffer.subarray(0, bytesRead)
  }
  return { position, take: () => ranged({ size, read }) }
}

export async function openSource(path: string, isWatched: boolean, signal: AbortSignal): Promise<Source> {
  if (path === '-' && isatty(0)) throw new UsageError('standard input is a terminal: pipe the data in, or name a file')
  if (isSameFile(placeToRead(path), 1)) {
    throw new UsageError('the output is redirected to the file that is read: redirect it to another')
  }
  const stats = path === '-' ? undefined : statSync(path)
  if (stats?.isDirectory()) throw new Failure(`'${path}' is a folder: give the archive first`)
  if (stats?.isFile()) {
    const whole = {
      isFile: true,
      isPrivate: (stats.mode & 0o044) === 0,
      peek: () => file(path),
      take: () => file(path),
    }
    return isWatched ? { ...whole, ...(await watchedFile(path, stats.size)) } : whole
  }
  const replay = new Replay((stats ? file(path) : stream(process.stdin)).reader({ signal }))
  return { isFile: false, isPrivate: false, peek: () => stream(replay.peek()), take: () => stream(replay.take()) }
}
