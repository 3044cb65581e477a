// Reads every `tar` file of a corpus, whole and in odd chunks, and compares it with the manifest.
// Usage: node scripts/corpus/tar.mjs CORPUS_FOLDER
import { deepStrictEqual } from 'node:assert'
import { isUtf8 } from 'node:buffer'
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'

import { file, memory, stream } from 'rwchain'

import { checkCases } from './cases.mjs'

const folder = process.argv[2]
if (!folder) {
  console.error('Usage: node scripts/corpus/tar.mjs CORPUS_FOLDER')
  process.exit(2)
}

/** The manifest has no hash for a larger file. */
const LARGEST_HASHED = 64 << 20

/** The pause keeps the chunks from being joined on their way in. */
async function* inChunks(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    yield bytes.subarray(at, (at += sizes[turn % sizes.length]))
    await setImmediate()
  }
}

/** An entry in the manifest's terms. */
function summarize({ path, pathBytes, type, size, mode, uid, gid, mtime, linkPath }) {
  const name = pathBytes.subarray(0, pathBytes.findLastIndex((byte) => byte !== 0x2f) + 1)
  return {
    path: path.replace(/\/+$/, ''),
    ...(isUtf8(name) ? {} : { pathHex: name.toString('hex') }),
    type,
    size: type === 'file' ? size : 0,
    mode,
    uid,
    gid,
    mtime: Math.floor(mtime / 1000),
    ...(type === 'symlink' || type === 'hardlink' ? { linkPath } : {}),
  }
}

async function withHashes(source, chunksOf) {
  const found = []
  for await (const entry of source.tar().entries()) {
    found.push(summarize(entry))
    if (entry.type !== 'file' || entry.size > LARGEST_HASHED) continue
    const hash = createHash('sha256')
    for await (const chunk of await chunksOf(entry)) hash.update(chunk)
    found.at(-1).sha256 = hash.digest('hex')
  }
  return found
}

async function check(path, expected) {
  const bytes = readFileSync(path)
  const listing = expected.map(({ sha256: _hash, ...entry }) => entry)
  const whole = async (entry) => [await entry.bytes()]
  deepStrictEqual((await file(path).tar().list()).map(summarize), listing)
  deepStrictEqual(memory(bytes).tar().listSync().map(summarize), listing)
  deepStrictEqual(await withHashes(file(path), whole), expected)
  deepStrictEqual(await withHashes(stream(inChunks(bytes, [1, 511, 7, 513, 97])), whole), expected)
  deepStrictEqual(await withHashes(stream(inChunks(bytes, [4099, 3])), (entry) => entry.stream()), expected)
}

await checkCases(folder, 'tar', ({ file: name, entries }) => check(join(folder, name), entries))
