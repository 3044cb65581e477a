// The places where an install can put the binary.
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { run, toolPackage } from '../platform/checks.mjs'
import { emptyApp, node, npmInstall, packedTarball } from './apps.mjs'
import { releaseTarballs, withRegistry } from './registry.mjs'

const LAYOUTS = {
  "npm, with the platform's package": (app, others) => npmInstall(app, [releaseTarballs().at(-1), ...others]),
  "pnpm, with the platform's package": (app, others) =>
    run(node, [join(toolPackage('pnpm', '10'), 'bin/pnpm.cjs'), 'add', releaseTarballs().at(-1), ...others], {
      cwd: app,
    }),
  'npm, with the binary inside rwchain': (app, others) =>
    npmInstall(app, [packedTarball('--ignore-scripts'), ...others]),
}

/** Calls `use(app)` for a project in each layout. The packages `others` come from npm's usual registry. */
export const forEachLayout = (others, use) =>
  withRegistry(async (url) => {
    for (const [layout, install] of Object.entries(LAYOUTS)) {
      const app = emptyApp()
      writeFileSync(join(app, '.npmrc'), `@rwchain:registry=${url}\n`)
      try {
        install(app, others)
        await use(app)
      } catch (cause) {
        throw new Error(`${layout}: ${cause.message}`, { cause })
      }
      rmSync(app, { recursive: true })
    }
  })
