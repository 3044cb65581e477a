// Compiles the strict consumer against an installed rwchain, with other compilers and Node types than the project's own.
import { run } from '../platform/checks.mjs'
import { newApp, node, packedTarball } from './apps.mjs'
import { CONSUMER_SETTINGS, writeConsumer } from './consumer.mjs'

const TOOLS = [
  ['typescript@5.4', '@types/node@20'],
  ['typescript@6', '@types/node@24'],
]

export function types() {
  const tarball = packedTarball('--ignore-scripts')
  for (const tools of TOOLS) {
    const app = newApp([tarball, ...tools])
    for (const setting of Object.keys(CONSUMER_SETTINGS)) {
      writeConsumer(app, setting)
      try {
        run(node, ['node_modules/typescript/bin/tsc'], { cwd: app })
      } catch (cause) {
        throw new Error(`${tools.join(' and ')}, in ${setting}: ${cause.message}`, { cause })
      }
    }
  }
}
