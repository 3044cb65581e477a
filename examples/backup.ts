// Backs up a folder, compressed and encrypted, restores it, and compares the two.
// Usage: npm start [folder]
import { createHash } from 'node:crypto'
import {
  chmodSync,
  createReadStream,
  type Dirent,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'

import { ChainError, file, generateKey, type Progress } from 'rwchain'

const LARGE_FILE = 16 << 20

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`

/** The kinds of entry that a default `extract` restores. */
const isRestored = (entry: Dirent): boolean => entry.isFile() || entry.isDirectory() || entry.isSymbolicLink()

async function digestOf(path: string, size: number): Promise<string> {
  const hash = createHash('sha256')
  if (size < LARGE_FILE) hash.update(readFileSync(path))
  else for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer)
  return hash.digest('hex')
}

/** Describes each entry under `root`, with Node's own calls so that the comparison is independent. */
async function survey(root: string, skip: string): Promise<{ entries: Map<string, string>; bytes: number }> {
  const entries = new Map<string, string>()
  const folders = ['']
  let bytes = 0
  for (const folder of folders) {
    for (const entry of readdirSync(join(root, folder), { withFileTypes: true }).filter(isRestored)) {
      const name = join(folder, entry.name)
      const path = join(root, name)
      if (path === skip) continue
      if (entry.isDirectory()) folders.push(name)
      const size = entry.isFile() ? statSync(path).size : 0
      bytes += size
      entries.set(
        name,
        entry.isFile() ? await digestOf(path, size) : entry.isDirectory() ? 'folder' : `link to ${readlinkSync(path)}`,
      )
    }
  }
  return { entries, bytes }
}

/** Runs one step under a progress bar, and prints its speed. */
async function step<T>(
  label: string,
  bytes: number,
  run: (onProgress: (progress: Progress) => void) => Promise<T>,
): Promise<T> {
  const draw = (progress: Progress): void => {
    const done = Math.round(30 * Math.min(1, progress.bytes / Math.max(1, bytes)))
    const bar = `[${'#'.repeat(done).padEnd(30, '.')}] ${megabytes(progress.bytes)}`
    if (process.stdout.isTTY) process.stdout.write(`\r\x1b[K${label} ${bar}`)
  }
  const started = performance.now()
  const result = await run(draw)
  const seconds = (performance.now() - started) / 1000
  const erase = process.stdout.isTTY ? '\r\x1b[K' : ''
  console.log(`${erase}${label} [${'#'.repeat(30)}] ${seconds.toFixed(2)} s, ${megabytes(bytes / seconds)}/s`)
  return result
}

/** A restored folder may be read-only, which would stop its removal. */
function makeWritable(folder: string): void {
  chmodSync(folder, 0o700)
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) makeWritable(join(folder, entry.name))
  }
}

async function main(folder: string, scratch: string, signal: AbortSignal): Promise<void> {
  const original = await survey(folder, scratch)
  console.log(`${folder}: ${original.entries.size} entries, ${megabytes(original.bytes)}`)

  const restored = join(scratch, 'restored')
  const backup = file(join(scratch, 'backup.tar.zst.enc')).aead(generateKey()).zstd().tar()
  const packed = await step('back up', original.bytes, (onProgress) => backup.pack(folder, { onProgress, signal }))
  const extracted = await step('restore', original.bytes, (onProgress) =>
    backup.extract(restored, { onProgress, signal }),
  )
  for (const { path, message } of [...packed.warnings, ...extracted.warnings])
    console.log(`warning: ${path}: ${message}`)
  console.log(`archive: ${megabytes(packed.bytes)} of tar, stored in ${megabytes(packed.storedBytes)}`)

  const copy = await survey(restored, join(restored, scratch.slice(folder.length)))
  const names = new Set([...original.entries.keys(), ...copy.entries.keys()])
  const different = [...names].filter((name) => original.entries.get(name) !== copy.entries.get(name))
  if (different.length > 0) throw new Error(`${different.length} entries differ, such as ${different[0]}`)
  console.log(`compare: all ${names.size} entries are identical`)
}

// npm runs a script in the project's root, and says in INIT_CWD where the user was.
const folder = process.argv[2] ? resolve(process.env.INIT_CWD ?? '', process.argv[2]) : resolve('node_modules')
const scratch = mkdtempSync(join(tmpdir(), 'rwchain-backup-'))
const interrupted = new AbortController()
process.once('SIGINT', () => interrupted.abort(new Error('interrupted')))

main(folder, scratch, interrupted.signal)
  .catch((error: Error) => {
    console.error(error instanceof ChainError ? `${error.code}: ${error.message}` : error.message)
    process.exitCode = 1
  })
  .finally(() => {
    makeWritable(scratch)
    rmSync(scratch, { recursive: true })
  })
