// Type-checks each `ts` block of README.md and docs/ against the built package, and runs those not marked
// `ts no-run`, each in an empty folder. The `@example`s of the doc comments are only type-checked.
// Usage: node scripts/check-docs.mjs [docs/page.md index.d.ts ...]
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'

import { examplesOf } from './platform/examples.mjs'
import { root, run, runChecks, temporaryFolder } from './platform/checks.mjs'

const allPages = ['README.md', ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => `docs/${name}`)]
const everything = [...allPages.filter((page) => page.endsWith('.md')), 'index.d.ts', 'http.d.ts']
const pages = process.argv.length > 2 ? process.argv.slice(2) : everything

function blocksOf(page) {
  const text = readFileSync(resolve(root, page), 'utf8').replaceAll('\r\n', '\n')
  if (page.endsWith('.d.ts')) return examplesOf(page, text)
  return [...text.matchAll(/^( *)```(?:ts|typescript)\b(.*)\n([^]*?)^\1```$/gm)].map(({ 2: mark, 3: code, index }) => {
    const line = text.slice(0, index).split('\n').length
    // The blank lines make errors point at the page's own line numbers.
    return { name: `${page}:${line}`, runs: mark.trim() !== 'no-run', code: '\n'.repeat(line) + code }
  })
}

// The blocks live in a project of their own that has rwchain and our dev dependencies installed.
const project = temporaryFolder()
const modules = join(project, 'node_modules')
mkdirSync(modules)
symlinkSync(root, join(modules, 'rwchain'), 'junction')
for (const name of readdirSync(join(root, 'node_modules')).filter((entry) => !entry.startsWith('.'))) {
  symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction')
}

const blocks = pages.filter((page) => page !== 'README.md' || existsSync(join(root, page))).flatMap(blocksOf)
for (const block of blocks) {
  block.stem = block.name.replaceAll(/\W/g, '-')
  writeFileSync(join(project, `${block.stem}.mts`), block.code)
}

const compilerOptions = {
  target: 'es2022',
  module: 'nodenext',
  lib: ['es2023'],
  types: ['node'],
  strict: true,
  skipLibCheck: true,
}
writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
const tsc = spawnSync(process.execPath, [join(modules, 'typescript/bin/tsc'), '--pretty', 'false'], {
  cwd: project,
  encoding: 'utf8',
})
const errors = tsc.stdout.split(/^(?=\S)/m).filter(Boolean)
const isAbout = (error, { stem }) => error.startsWith(`${stem}.mts(`)
if (
  tsc.status !== 0 &&
  (errors.length === 0 || !errors.every((error) => blocks.some((block) => isAbout(error, block))))
) {
  throw new Error(`tsc failed:\n${tsc.stdout}${tsc.stderr}`)
}

function check(block) {
  const own = errors.filter((error) => isAbout(error, block))
  if (own.length > 0) throw new Error(own.join(''))
  if (block.runs)
    run(process.execPath, [join(project, `${block.stem}.mjs`)], { cwd: temporaryFolder(), timeout: 120_000 })
}

await runChecks(Object.fromEntries(blocks.map((block) => [block.name, () => check(block)])))
