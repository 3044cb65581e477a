// Makes a checkout ready to run: installs the packages if needed, then builds the addon and the facade.
// Usage: node scripts/setup.mjs [--profile dev|quick|release] [--platform NAME] [--if-dependency]
//   --platform       builds for a folder of npm/ as a release does, which for Linux needs cargo-zigbuild
//   --if-dependency  builds only when another project is installing this one, as from a git URL
import { spawnSync } from 'node:child_process'
import { copyFileSync, mkdirSync, realpathSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

import { notices } from './platform/notices.mjs'
import { hostPlatform, TARGETS } from './platform/targets.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { values } = parseArgs({
  options: {
    profile: { type: 'string', default: 'dev' },
    platform: { type: 'string' },
    'if-dependency': { type: 'boolean' },
  },
})
const { profile, platform = hostPlatform() } = values

function fail(message) {
  console.error(message)
  process.exit(1)
}

function run(program, args, options) {
  // Our stdout stays empty, because `npm pack` prints its result there.
  const { status, error } = spawnSync(program, args, { stdio: ['ignore', 2, 2], ...options })
  if (status !== 0) fail(`${program} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`)
}

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

// npm also runs `prepare` on `npm ci` in a checkout, which should neither take minutes nor need Rust.
const installingProject = process.env.npm_config_local_prefix ?? '.'
if (values['if-dependency'] && realpathSync(installingProject) === realpathSync('.')) process.exit(0)

if (values.platform && !TARGETS[platform]) fail(`--platform must be one of ${Object.keys(TARGETS).join(', ')}`)
if (spawnSync('cargo', ['--version']).status !== 0) {
  fail('Building rwchain needs Rust (https://rustup.rs) and a C compiler, but cargo does not run.')
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  // npm is a script on Windows, which needs a shell. The last two flags undo those of an npm that started us.
  run('npm ci --ignore-scripts --include=dev --no-dry-run --no-global', [], { shell: true })
}

const target = values.platform && TARGETS[platform]
const triple = target?.split('.')[0]
const addon = `dist/rwchain.${platform}.node`
const forTarget = target ? ['--target', target] : []
mkdirSync('dist', { recursive: true })
// Writing into an addon that a process has loaded would crash that process.
rmSync(addon, { force: true })

function buildWithCargo(subcommand) {
  run('cargo', [subcommand, '--package', 'rwchain-addon', '--profile', profile, ...forTarget, '--locked'])
  const library =
    { darwin: 'librwchain_addon.dylib', win32: 'rwchain_addon.dll' }[platform.split('-')[0]] ?? 'librwchain_addon.so'
  const folder = profile === 'dev' ? 'debug' : profile
  copyFileSync(join(process.env.CARGO_TARGET_DIR ?? 'target', triple ?? '', folder, library), addon)
}

if (target?.includes('linux')) {
  // Zig forbids 512-bit vectors even in the functions that libdeflate picks at run time. This enables no AVX-512.
  if (triple.startsWith('x86_64')) process.env[`CFLAGS_${triple.replaceAll('-', '_')}`] = '-mevex512'
  // The napi command cannot name a glibc version.
  buildWithCargo('zigbuild')
} else if (profile === 'release') {
  const output = ['--platform', '--no-js', '--output-dir', 'target/napi']
  const napi = ['node_modules/@napi-rs/cli/dist/cli.js', 'build', '--release', '--package', 'rwchain-addon']
  run(process.execPath, [...napi, ...output, ...forTarget, '--', '--locked'])
  copyFileSync(`target/napi/rwchain.${platform}.node`, addon)
} else {
  // The napi command builds in a folder of its own, so `cargo test` would compile every dependency again.
  buildWithCargo('build')
}

// A binary for a named platform may not load here. Its facade is checked against the boundary as committed.
if (!values.platform) run(process.execPath, ['scripts/write-boundary.mjs', addon])
run(process.execPath, ['scripts/build-js.mjs'])
if (profile === 'release') writeFileSync(`dist/NOTICES.${platform}.txt`, notices(triple))
