// Checks the facade's types, then bundles it into dist/, and its types into index.d.ts.
import { spawnSync } from 'node:child_process'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

import { build } from 'tsdown'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

// The bundler checks no types, and they are what keeps the facade in step with the core. `npm pack` needs our stdout.
const checked = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: ['ignore', 2, 2] })
if (checked.status !== 0) process.exit(1)

await build({
  config: false,
  entry: 'index.ts',
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  dts: true,
  clean: false,
  logLevel: 'warn',
  checks: { legacyCjs: false },
  outExtensions: () => ({ js: '.js', dts: '.d.ts' }),
})
// With these, the types compile whatever a consumer's `types` and `lib` settings are.
const references = '/// <reference types="node" />\n/// <reference lib="esnext.disposable" />\n'
writeFileSync('index.d.ts', references + readFileSync('dist/index.d.ts', 'utf8'))
rmSync('dist/index.d.ts')

// `import` goes through the CommonJS bundle, so both give the same objects.
const names = [...readFileSync('dist/index.js', 'utf8').matchAll(/^exports\.(\w+) = /gm)].map(([, name]) => name)
writeFileSync('dist/index.mjs', `import rwchain from './index.js'\nexport const { ${names.join(', ')} } = rwchain\n`)
writeFileSync('dist/index.d.mts', `export * from '../index.js'\n`)
