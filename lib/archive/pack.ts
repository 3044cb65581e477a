import { type BigIntStats, fstatSync, readSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'

import { type BytesLike, checkOptions, describe, type PathLike, toBytes, toPath } from '../base/arguments'
import type { Task } from '../engine/route'
import { ChainError, fromSystem, invalidArgument } from '../base/errors'
import type { OperationOptions } from '../base/options'
import { permitted, permittedFolder, spoolFolder } from '../base/permission'
import { BatchEncoder, pairsOf } from './encode'
import type { TarSink } from './tar/sink'
import type { TarWriter } from './writer'
import { type HookHandler, selection, type SelectOptions } from './hooks'
import { type RawWarnings, type Warning, warningsOf } from './warnings'

/** What is stored about a file. */
export interface StoreOptions {
  /** No owners, plain modes, and `SOURCE_DATE_EPOCH` or 0 as every time. Default: false. */
  deterministic?: boolean
  /** Keep fractions of a second, at the cost of a pax header for each entry. Default: false. */
  preciseTimes?: boolean
  /** Store holes as holes. Default: false. */
  sparse?: boolean
  /** Store extended attributes. Default: false. */
  xattrs?: boolean
  /** `'warn'` goes on when a file changes, in place of `ERR_FILE_CHANGED`. Default: `'error'`. */
  onChange?: 'error' | 'warn'
}

/** The options of `appendDirAll()`. */
export interface WalkOptions extends StoreOptions, SelectOptions {
  /** Only these, relative to the folder, with all that is in them. */
  paths?: readonly (string | Uint8Array)[]
  /** Store what symlinks lead to. Default: false. */
  follow?: boolean
}

/** The options of `packSync()`. */
export interface PackSyncOptions extends WalkOptions {
  /** A directory to put all names in. The globs see names without it. */
  prefix?: string | Uint8Array
  /** Records for a global pax header at the start. */
  global?: Readonly<Record<string, BytesLike>>
}

/** The options of `pack()`. */
export interface PackOptions extends PackSyncOptions, OperationOptions {}

/** What a writer did with files from the disk. */
export interface AppendResult {
  warnings: Warning[]
}

const PIECE = 256 << 10
/** Some files in /proc give nothing to a read that has no room for all they hold. */
const PROBE = 4096

/** Read here, because a worker has an environment of its own. */
function sourceDateEpoch(): number {
  const text = process.env.SOURCE_DATE_EPOCH || '0'
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw invalidArgument('SOURCE_DATE_EPOCH must be a whole number of seconds since 1970')
}

function storing(
  { deterministic, preciseTimes, sparse, xattrs, onChange }: StoreOptions,
  path: string | Buffer,
): object {
  const epoch = deterministic ? sourceDateEpoch() : undefined
  return { deterministic, epoch, preciseTimes, sparse, xattrs, onChange, spoolFolder: spoolFolder(), path }
}

function walking(options: WalkOptions, dir: PathLike, prefix: BytesLike): [object, HookHandler | undefined] {
  const { paths, follow } = options
  if (paths !== undefined && !Array.isArray(paths)) {
    throw invalidArgument(`\`paths\` must be an array, but got ${describe(paths)}`)
  }
  const [selected, hooks] = selection(options)
  const names = { paths: paths?.map((path) => toBytes(path, 'each of `paths`')), prefix: toBytes(prefix, 'the prefix') }
  return [{ ...storing(options, permittedFolder('read', toPath(dir))), ...selected, ...names, follow }, hooks]
}

export function packTask(sink: TarSink, dir: PathLike, given: PackSyncOptions | undefined): Task {
  const options = checkOptions(given, 'pack')
  const [parameters, hooks] = walking(options, dir, options.prefix ?? '')
  const global = new BatchEncoder()
  global.records(pairsOf(options.global, 'global'))
  return sink.task('pack', 'write', { ...parameters, global: global.view() }, hooks && { hooks })
}

async function command(writer: TarWriter, parameters: object, hooks?: HookHandler): Promise<AppendResult> {
  return { warnings: warningsOf(await writer.command<RawWarnings>(parameters, hooks)) }
}

export function appendTree(
  writer: TarWriter,
  name: BytesLike,
  dir: PathLike,
  options?: WalkOptions,
): Promise<AppendResult> {
  return command(writer, ...walking(checkOptions(options, 'appendDirAll'), dir, name))
}

export function appendOne(
  writer: TarWriter,
  name: string | Uint8Array,
  path: PathLike | FileHandle,
  isDirectory: boolean,
  given?: StoreOptions,
): Promise<AppendResult> {
  const options = checkOptions(given, isDirectory ? 'appendDir' : 'appendFile')
  if (!isDirectory && typeof path === 'object' && path !== null && 'fd' in path) {
    return appendHandle(writer, name, path, options)
  }
  return command(writer, {
    ...storing(options, permitted('read', toPath(path as PathLike))),
    name: toBytes(name, 'the name'),
    isDirectory,
  })
}

/** Node does the reading: only it knows whether the handle is still open, and on Windows what it stands for. */
async function appendHandle(
  writer: TarWriter,
  name: string | Uint8Array,
  handle: FileHandle,
  { deterministic, preciseTimes, onChange }: StoreOptions,
): Promise<AppendResult> {
  const stats = statsOf(handle)
  const { mode, uid, gid, mtimeNs } = stats
  const [path, warnings] = [Buffer.from(toBytes(name, 'the name')).toString(), [] as Warning[]]
  const changed = (how: string): void => {
    const message = `'${path}' ${how} while it was being packed`
    if (onChange === 'warn') warnings.push({ code: 'ERR_FILE_CHANGED', path, message })
    else throw new ChainError('ERR_FILE_CHANGED', `${message}: set \`onChange: 'warn'\` to go on`, { path })
  }
  const attributes = deterministic
    ? { mode: mode & 0o100n ? 0o755 : 0o644, mtime: new Date(sourceDateEpoch() * 1000) }
    : {
        mode: Number(mode & (process.platform === 'win32' ? 0o644n : 0o7777n)),
        uid: Number(uid),
        gid: Number(gid),
        ...(preciseTimes ? { mtimeNs } : { mtime: new Date(Number(mtimeNs / 1_000_000n)) }),
      }
  const size = hasUntrueSize(handle, stats) ? undefined : Number(stats.size)
  const pieces = size === undefined ? piecesToEnd(handle) : piecesOf(handle, size, changed)
  await writer.append({ ...attributes, path: name, type: 'file', size }, pieces)
  return { warnings }
}

function statsOf(handle: FileHandle): BigIntStats {
  if (handle.fd < 0) throw invalidArgument('appendFile: the FileHandle is closed')
  const stats = fstatSync(handle.fd, { bigint: true })
  if (stats.isFile()) return stats
  throw invalidArgument('appendFile: the FileHandle must be that of a regular file: give a stream to append()')
}

/** Whether the file ends elsewhere than its size says although it has not changed, as in /proc and /sys. */
function hasUntrueSize(handle: FileHandle, { size, mtimeNs }: BigIntStats): boolean {
  const last = Math.max(Number(size) - 1, 0)
  try {
    if (last + readSync(handle.fd, Buffer.alloc(PROBE), 0, PROBE, last) === Number(size)) return false
  } catch (cause) {
    throw fromSystem(cause)
  }
  const now = statsOf(handle)
  return now.size === size && (size === 0n || now.mtimeNs === mtimeNs)
}

/** Leaves the handle's position alone. */
function readAt(handle: FileHandle, into: Buffer, position: number): Promise<number> {
  return handle.read(into, 0, into.length, position).then(
    ({ bytesRead }) => bytesRead,
    (cause: unknown) => Promise.reject(fromSystem(cause)),
  )
}

async function* piecesToEnd(handle: FileHandle): AsyncGenerator<Buffer> {
  const piece = Buffer.alloc(PIECE)
  for (let position = 0, length; (length = await readAt(handle, piece, position)) > 0; position += length) {
    yield Buffer.from(piece.subarray(0, length))
  }
}

/** Exactly `size` bytes from the start. */
async function* piecesOf(handle: FileHandle, size: number, changed: (how: string) => void): AsyncGenerator<Buffer> {
  let hasEnded = false
  for (let position = 0; position < size;) {
    const piece = Buffer.alloc(Math.min(PIECE, size - position))
    const length: number = hasEnded ? piece.length : await readAt(handle, piece, position)
    position += length
    if (length > 0) yield piece.subarray(0, length)
    else changed('shrank')
    hasEnded ||= length === 0
  }
  if (!hasEnded && (await readAt(handle, Buffer.alloc(1), size)) > 0) changed('grew')
}
