// Makes a checkout ready to run: installs the packages if needed, then builds the addon and the facade.
// Usage: node scripts/setup.mjs [--profile dev|quick|release]
import { execFileSync } from 'node:child_process'
import { copyFileSync, mkdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { profile } = parseArgs({ options: { profile: { type: 'string', default: 'dev' } } }).values

const run = (program, args, options) => execFileSync(program, args, { stdio: 'inherit', ...options })
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  // npm is a script on Windows, which needs a shell.
  run('npm', ['ci', '--ignore-scripts', '--include=dev'], { shell: process.platform === 'win32' })
}

if (profile === 'release') {
  const output = ['--output-dir', 'dist', '--no-js', '--dts', '../target/addon.d.ts']
  run(process.execPath, [
    'node_modules/@napi-rs/cli/dist/cli.js',
    'build',
    '--platform',
    '--release',
    '--features',
    'binding',
    ...output,
  ])
} else {
  // Plain cargo shares its compiled dependencies with `cargo test`; napi's command would build them again.
  run('cargo', ['build', '--features', 'binding', '--profile', profile])
  const library = { darwin: 'librwchain.dylib', win32: 'rwchain.dll' }[process.platform] ?? 'librwchain.so'
  const abi = { linux: '-gnu', win32: '-msvc' }[process.platform] ?? ''
  const addon = `dist/rwchain.${process.platform}-${process.arch}${abi}.node`
  mkdirSync('dist', { recursive: true })
  // Writing into an addon that a process has loaded would crash that process.
  rmSync(addon, { force: true })
  copyFileSync(join(process.env.CARGO_TARGET_DIR ?? 'target', profile === 'dev' ? 'debug' : profile, library), addon)
}
run(process.execPath, ['scripts/build-js.mjs'])
