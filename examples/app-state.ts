// Keeps an application's state in one compressed, encrypted file. Run it with `npx tsx examples/app-state.ts`.
import assert from 'node:assert/strict'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

import { file, generateKey } from 'rwchain'

interface State {
  launches: number
  notes: { text: string; written: Date }[]
}

function stateAt(path: string, key: Uint8Array) {
  return file(path, { mode: 0o600 }).aead(key).deflate({ level: 1 }).msgpack<State>()
}

async function main(folder: string): Promise<void> {
  const path = join(folder, 'state.bin')
  // A real application keeps its key in the system's keychain.
  const key = generateKey()
  const store = stateAt(path, key)

  const written = new Date()
  for (const text of ['buy milk', 'the safe opens with 4711']) {
    const state = await store.load({ default: { launches: 0, notes: [] } })
    state.launches++
    state.notes.push({ text, written })
    const { storedBytes } = await store.save(state)
    console.log(`Launch ${state.launches} saved ${storedBytes} bytes.`)
  }

  const state = await store.load()
  assert.equal(state.launches, 2)
  assert.deepEqual(state.notes[1], { text: 'the safe opens with 4711', written })
  assert.ok(!(await readFile(path)).includes('buy milk'))

  // The default stands in only for a missing file, so a wrong key never looks like a first launch.
  const stranger = stateAt(path, generateKey())
  await assert.rejects(stranger.load({ default: { launches: 0, notes: [] } }), { code: 'ERR_AUTH' })
  console.log('The state loads with its key, and with no other.')
}

void mkdtemp(join(tmpdir(), 'rwchain-')).then((folder) => main(folder).finally(() => rm(folder, { recursive: true })))
