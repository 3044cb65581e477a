// An Electron main process that keeps encrypted state, and extracts an update with progress.
// Usage: npm start -- [--update=FILE.tar.zst --sha256=HEX] [--quit]. See docs/bundling.md for the setup.
import { existsSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'

import { app, BrowserWindow, safeStorage } from 'electron'
import { file, generateKey } from 'rwchain'

/** @param {string} name */
const inUserData = (name) => join(app.getPath('userData'), name)

/** The key is made on the first launch, and stored under the protection of the system's keychain. */
async function loadKey() {
  if (!(await safeStorage.isAsyncEncryptionAvailable()))
    throw new Error('the system has no keychain to protect the key')
  const path = inUserData('key.bin')
  /** @param {Buffer} key */
  const store = async (key) => {
    await file(path).write(await safeStorage.encryptStringAsync(key.toString('base64')))
    return key
  }
  // A key that cannot be decrypted is an error. Making a new one would lose the state for good.
  if (!existsSync(path)) return store(generateKey())
  const { result, shouldReEncrypt } = await safeStorage.decryptStringAsync(await file(path).read())
  const key = Buffer.from(result, 'base64')
  return shouldReEncrypt ? store(key) : key
}

async function countLaunch() {
  const key = await loadKey()
  /** @type {import('rwchain').ValueSink<{ launches: number }>} */
  const state = file(inUserData('state.bin')).aead(key).msgpack()
  const { launches } = await state.load({ default: { launches: 0 } })
  await state.save({ launches: launches + 1 })
  return launches + 1
}

/**
 * The folder appears only once the whole archive has matched its digest.
 * @param {string} archive
 * @param {string} sha256
 * @param {BrowserWindow} window
 */
async function extractUpdate(archive, sha256, window) {
  const update = file(archive).hash('sha256', { expect: sha256 }).zstd().tar()
  const folder = join(inUserData('updates'), sha256)
  if (existsSync(folder)) return folder
  await mkdir(inUserData('updates'), { recursive: true })
  await update.extract(folder, {
    atomic: true,
    symlinks: 'inside',
    onProgress({ storedBytes, totalBytes }) {
      if (!totalBytes) return
      window.setProgressBar(storedBytes / totalBytes)
      console.log(`update: ${Math.floor((100 * storedBytes) / totalBytes)}%`)
    },
  })
  window.setProgressBar(-1)
  return folder
}

async function main() {
  await mkdir(app.getPath('userData'), { recursive: true })
  const title = `launch ${await countLaunch()}`
  console.log(title)
  const window = new BrowserWindow({ title, width: 400, height: 200 })

  const archive = app.commandLine.getSwitchValue('update')
  if (archive) console.log(await extractUpdate(archive, app.commandLine.getSwitchValue('sha256'), window))
  if (app.commandLine.hasSwitch('quit')) app.quit()
}

// A top-level await of whenReady() would never end: Electron gets ready only after this module has run.
app
  .whenReady()
  .then(main)
  .catch((error) => {
    console.error(error)
    app.exit(1)
  })
