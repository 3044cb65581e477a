// Runs rustfmt and clippy on every Rust package, or with --format lets rustfmt rewrite them.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

// Each has dependencies of its own, so they are not one workspace.
const WORKSPACES = ['.', 'fuzz', 'benchmark/direct', '__test__/values/oracle']
const formats = process.argv.includes('--format')
const targetFolder = process.env.CARGO_TARGET_DIR ?? 'target'

function cargo(...args) {
  if (spawnSync('cargo', args, { stdio: 'inherit' }).status !== 0) process.exit(1)
}

for (const folder of WORKSPACES) {
  const manifest = ['--manifest-path', `${folder}/Cargo.toml`]
  cargo('fmt', '--all', ...manifest, ...(formats ? [] : ['--check']))
  if (formats) continue
  cargo('clippy', ...manifest, '--target-dir', targetFolder, '--workspace', '--all-targets', '--', '-D', 'warnings')
}
