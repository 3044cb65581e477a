// Makes an entry of an open `FileHandle`, for `appendFile`. Node does the reading and not the core, because only
// Node knows whether the handle is still open, and on Windows which system handle it stands for.
import { type BigIntStats, fstatSync, readSync } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'

import { checkCallback, toBytes } from '../base/arguments'
import { ChainError, fromSystem, invalidArgument } from '../base/errors'
import type { Handle } from '../engine/boundary'
import { call } from '../engine/functions'
import { BatchEncoder } from './batch-encoder'
import type { EntryFormat } from './entry-format'
import { applyMap } from './hooks'
import type { AnyInfo, CommonInit } from './info'
import type { CommonAppendOptions } from './options'
import { keepsFractions, sourceDateEpoch } from './pack'
import type { Warning } from './warnings'

const PIECE_SIZE = 256 << 10
/** The read that looks for the end of a file. Some files in /proc give nothing to one too small for all they hold. */
const PROBE_SIZE = 4096

interface HandleEntry {
  info: CommonInit
  pieces: AsyncGenerator<Buffer>
  /** Added to while `pieces` is read. */
  warnings: Warning[]
}

export function entryOfHandle<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  declared: Handle<'DeclaredArchive'>,
  name: string | Uint8Array,
  handle: FileHandle,
  options: CommonAppendOptions<Info, object>,
): HandleEntry {
  const { deterministic, preciseTimes, onChange } = options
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
  const size = misreportsSize(handle, stats) ? undefined : Number(stats.size)
  const pieces = size === undefined ? piecesToEnd(handle) : piecesOf(handle, size, changed)
  const info = mapped(format, declared, { ...attributes, path: name, type: 'file' }, stats, options)
  return { info: { ...info, size, isDeterministic: deterministic }, pieces, warnings }
}

/** Applies `map`, which sees the file's true time, as in `pack`. */
function mapped<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  declared: Handle<'DeclaredArchive'>,
  info: CommonInit,
  { size, mtimeNs }: BigIntStats,
  options: CommonAppendOptions<Info, object>,
): CommonInit {
  const map = checkCallback(options.map, 'map')
  if (!map) return info
  const encoder = new BatchEncoder()
  encoder.entry(format, { ...info, mtime: undefined, mtimeNs }, { size: Number(size) })
  const batch = call('describeEntry', { format: declared, entry: encoder.view() })
  const { changed, setsTime } = applyMap(
    format,
    map,
    format.createDecoder().load(batch).next(),
    keepsFractions(options),
  )
  return setsTime ? changed : { ...changed, mtime: info.mtime, mtimeNs: info.mtimeNs }
}

function statsOf(handle: FileHandle): BigIntStats {
  if (handle.fd < 0) throw invalidArgument('appendFile: the FileHandle is closed')
  const stats = fstatSync(handle.fd, { bigint: true })
  if (stats.isFile()) return stats
  throw invalidArgument('appendFile: the FileHandle must be that of a regular file: give a stream to append()')
}

/** Whether the file ends elsewhere than its size says although it has not changed, as in /proc and /sys. */
function misreportsSize(handle: FileHandle, { size, mtimeNs }: BigIntStats): boolean {
  const last = Math.max(Number(size) - 1, 0)
  try {
    if (last + readSync(handle.fd, Buffer.alloc(PROBE_SIZE), 0, PROBE_SIZE, last) === Number(size)) return false
  } catch (cause) {
    throw fromSystem(cause)
  }
  const now = statsOf(handle)
  return now.size === size && (size === 0n || now.mtimeNs === mtimeNs)
}

/** Reads without moving the handle's position. */
function readAt(handle: FileHandle, into: Buffer, position: number): Promise<number> {
  return handle.read(into, 0, into.length, position).then(
    ({ bytesRead }) => bytesRead,
    (cause: unknown) => Promise.reject(fromSystem(cause)),
  )
}

async function* piecesToEnd(handle: FileHandle): AsyncGenerator<Buffer> {
  const piece = Buffer.alloc(PIECE_SIZE)
  for (let position = 0, length; (length = await readAt(handle, piece, position)) > 0; position += length) {
    yield Buffer.from(piece.subarray(0, length))
  }
}

/** Exactly `size` bytes from the start. If the file shrank and `changed` allows that, zeros make up the rest. */
async function* piecesOf(handle: FileHandle, size: number, changed: (how: string) => void): AsyncGenerator<Buffer> {
  let hasEnded = false
  for (let position = 0; position < size;) {
    const piece = Buffer.alloc(Math.min(PIECE_SIZE, size - position))
    const length: number = hasEnded ? piece.length : await readAt(handle, piece, position)
    position += length
    if (length > 0) yield piece.subarray(0, length)
    else changed('shrank')
    hasEnded ||= length === 0
  }
  if (!hasEnded && (await readAt(handle, Buffer.alloc(1), size)) > 0) changed('grew')
}
