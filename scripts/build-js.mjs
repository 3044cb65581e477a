// Checks the facade's types, then bundles it into dist/, and its types into index.d.ts and http.d.ts.
import assert from 'node:assert'
import { spawnSync } from 'node:child_process'
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'

import { build } from 'tsdown'

import { bundleNotices } from './platform/notices.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

// The bundler checks no types, and they are what keeps the facade in step with the core. `npm pack` needs our stdout.
const checked = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: ['ignore', 2, 2] })
if (checked.status !== 0) process.exit(1)

const ENTRIES = ['index', 'http']
const common = {
  config: false,
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  clean: false,
  logLevel: 'warn',
  checks: { legacyCjs: false },
  outExtensions: () => ({ js: '.js', dts: '.d.ts' }),
}

const isShared = (path) => /^lib[\\/](?!(http|cli)[\\/])/.test(relative('.', path))

// The entry points must share one engine and one `ChainError`, so all of lib/ but lib/http and lib/cli becomes one
// chunk. The packages that rwchain/http uses are bundled into it, and so are loaded only with it.
await build({
  ...common,
  entry: [...ENTRIES, 'cli'].map((name) => `${name}.ts`),
  dts: false,
  deps: { onlyBundle: false },
  outputOptions: {
    chunkFileNames: '[name].js',
    codeSplitting: { groups: [{ name: 'library', test: isShared }] },
  },
})

/** A chunk's code as an expression that gives its exports. Its file is removed. */
function takeChunk(name) {
  const code = readFileSync(`dist/${name}.js`, 'utf8').replace('require("./rolldown-runtime.js");\n', '')
  rmSync(`dist/${name}.js`)
  return `((exports) => {\n${code}\nreturn exports;\n})({})`
}

/** Puts an expression in the place of each chunk that the entry point requires. */
function link(entry, expressions, footer) {
  const code = readFileSync(`dist/${entry}.js`, 'utf8').replaceAll(/require\("\.\/([\w-]+)\.js"\)/g, (_, chunk) => {
    return expressions[chunk] ?? assert.fail(`dist/${entry}.js needs an unknown chunk, ${chunk}`)
  })
  writeFileSync(`dist/${entry}.js`, code + footer)
}

// dist/index.js stays one file that can be loaded by itself. It holds the shared chunk, and lends it under a symbol.
const key = 'Symbol.for("rwchain.library")'
link('index', { library: `Object.defineProperty(exports, ${key}, { value: ${takeChunk('library')} })[${key}]` }, '')
const library = `require("./index.js")[${key}]`
const runtime = takeChunk('rolldown-runtime')
link(
  'http',
  { library, 'rolldown-runtime': runtime },
  `\n/*!\n${bundleNotices('dist/http.js').replaceAll('*/', '* /')}*/\n`,
)
// A missing addon fails before any of the command's code has run, and must still be one line with no stack.
const failure = 'console.error(`rwchain: ${error.message.replaceAll("\\n", " ")}`); process.exit(1)'
link(
  'cli',
  { library: `(() => { try { return ${library} } catch (error) { ${failure} } })()`, 'rolldown-runtime': runtime },
  '',
)
chmodSync('dist/cli.js', 0o755)

// With these, the types compile whatever a consumer's `types` and `lib` settings are.
const references = '/// <reference types="node" />\n/// <reference lib="esnext.disposable" />\n'
/** http.d.ts takes `Chain` from index.d.ts. A copy would be another type, since the class has private fields. */
const chainFromIndex = {
  name: 'chain-from-index',
  resolveId: { order: 'pre', handler: (id) => (id === '../chain/chain' ? { id: './index.js', external: true } : null) },
}

for (const name of ENTRIES) {
  const outDir = 'dist/types'
  const plugins = name === 'http' ? [chainFromIndex] : []
  await build({ ...common, entry: `${name}.ts`, format: 'esm', dts: { emitDtsOnly: true }, outDir, plugins })
  writeFileSync(`${name}.d.ts`, references + readFileSync(`${outDir}/${name}.d.ts`, 'utf8'))
  rmSync(outDir, { recursive: true })

  // `import` goes through the CommonJS bundle, so both give the same objects.
  const names = [...readFileSync(`dist/${name}.js`, 'utf8').matchAll(/^exports\.(\w+) = /gm)].map(([, each]) => each)
  writeFileSync(`dist/${name}.mjs`, `import all from './${name}.js'\nexport const { ${names.join(', ')} } = all\n`)
  writeFileSync(`dist/${name}.d.mts`, `export * from '../${name}.js'\n`)
}
