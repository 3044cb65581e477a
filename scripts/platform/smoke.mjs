// A small app for trying an installed or bundled rwchain: a backup and restore, here and in workers.
import assert from 'node:assert'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { isMainThread, Worker } from 'node:worker_threads'
import { gunzipSync } from 'node:zlib'

import { chain, ChainError, file, generateKey } from 'rwchain'

async function backUpAndRestore(folder) {
  const files = { 'hello.txt': Buffer.from('hello'), 'nested/größer.bin': randomBytes(3 << 20) }
  mkdirSync(join(folder, 'site/nested'), { recursive: true })
  for (const [name, bytes] of Object.entries(files)) writeFileSync(join(folder, 'site', name), bytes)

  const stored = file(join(folder, 'site.tar.zst.enc'))
  const backup = stored.aead(generateKey()).zstd().tar()
  let progress
  await backup.pack(join(folder, 'site'))
  await backup.extract(join(folder, 'restored'), { onProgress: (latest) => (progress = latest) })
  for (const [name, bytes] of Object.entries(files)) assert(bytes.equals(readFileSync(join(folder, 'restored', name))))
  assert(progress.bytes > 3 << 20)
  await assert.rejects(
    stored.aead(generateKey()).read(),
    (error) => error instanceof ChainError && error.code === 'ERR_AUTH',
  )
}

async function useCodecs() {
  const text = Buffer.from('a line of text\n'.repeat(10_000))
  for (const name of ['gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'brotli', 'snappy']) {
    const codec = chain()[name]()
    assert(text.equals(await codec.decode(codec.encodeSync(text))), name)
  }
  assert(text.equals(gunzipSync(await buffer(chain().gzip().encoder().end(text)))))

  // A result this large is handed over as an external buffer, where the runtime allows that.
  const large = Buffer.alloc(20 << 20, 'rwchain')
  assert(
    large.equals(
      await chain()
        .zstd()
        .decode(await chain().zstd().encode(large)),
    ),
  )
}

async function main() {
  // The worker goes first, so that the pool's threads outlive the thread that started them.
  if (isMainThread) assert.deepStrictEqual(await once(new Worker(process.argv[1]), 'exit'), [0])
  const folder = mkdtempSync(join(tmpdir(), 'rwchain-smoke-'))
  try {
    await backUpAndRestore(folder)
    await useCodecs()
  } finally {
    rmSync(folder, { recursive: true })
  }
  console.log(isMainThread ? 'restored' : 'restored in a worker')
}

main().catch((error) => {
  console.error(error)
  process.exit(1)
})
