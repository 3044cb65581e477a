// The checks of each source that rwchain can be installed from.
import assert from 'node:assert'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

import { root, run } from '../platform/checks.mjs'
import { newApp, npmInstall, packedTarball, platform, tryApp, withoutCompilers } from './apps.mjs'
import { withRegistry } from './registry.mjs'

function checkLicences(folder, noticesFile) {
  assert.match(readFileSync(join(folder, noticesFile), 'utf8'), /^zstd-sys [^]*Meta Platforms/m)
  for (const name of ['LICENSE-APACHE', 'LICENSE-MIT']) assert(readdirSync(folder).includes(name), name)
}

export const registry = () =>
  withRegistry((url) => {
    const env = { ...withoutCompilers(), npm_config_registry: url }
    const app = newApp(['rwchain', '--ignore-scripts'], env)
    const installed = join(app, 'node_modules')
    assert.deepStrictEqual(readdirSync(installed).sort(), ['.bin', '.package-lock.json', '@rwchain', 'rwchain'])
    assert.deepStrictEqual(readdirSync(join(installed, '@rwchain')), [platform])
    assert.deepStrictEqual(
      readdirSync(join(installed, 'rwchain/dist')).filter((name) => name.endsWith('.node')),
      [],
    )
    for (const name of ['rwchain', `@rwchain/${platform}`]) {
      assert.equal(JSON.parse(readFileSync(join(installed, name, 'package.json'))).scripts, undefined)
    }
    checkLicences(join(installed, '@rwchain', platform), 'NOTICES.txt')
    tryApp(app)

    // Without the binary, the message's cure must work.
    const bare = newApp(['rwchain', '--omit=optional'], env)
    assert.throws(
      () => tryApp(bare),
      new RegExp(`@rwchain/${platform} is not installed. Run .npm install --include=optional`),
    )
    tryApp(npmInstall(bare, ['--include=optional'], env))
  })

export function tarball() {
  // Scripts are allowed here, and would fail for want of Rust.
  const app = newApp(['--offline', packedTarball()], withoutCompilers())
  checkLicences(join(app, 'node_modules/rwchain'), `dist/NOTICES.${platform}.txt`)
  tryApp(app)
}

/** Installs the last commit. Set CARGO_TARGET_DIR to reuse compiled dependencies. */
export function git() {
  const commit = run('git', ['rev-parse', 'HEAD'], { cwd: root }).trim()
  const app = newApp([`git+${pathToFileURL(root).href.replace(/\/$/, '')}#${commit}`], process.env)
  checkLicences(join(app, 'node_modules/rwchain'), `dist/NOTICES.${platform}.txt`)
  tryApp(app)
}
