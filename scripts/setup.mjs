// Makes a checkout ready to run: installs the packages if needed, then builds the addon and the facade.
// Usage: node scripts/setup.mjs [--profile dev|demo|quick|release] [--platform NAME] [--if-dependency]
//   --platform       builds for a folder of npm/ as a release does, which for Linux needs cargo-zigbuild
//   --if-dependency  builds only when another project is installing this one, as from a git URL
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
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

const say = (text) => console.error(`[${Math.round(process.uptime())} s] ${text}`)

async function run(program, args, options) {
  // Our stdout stays empty, because `npm pack` prints its result there.
  const child = spawn(program, args, { stdio: ['ignore', 2, 2], ...options })
  const [status] = await once(child, 'exit')
  if (status !== 0) throw new Error(`${[program, ...args].join(' ')} failed`)
}

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

// npm also runs `prepare` on `npm ci` in a checkout, which should neither take minutes nor need Rust.
const installingProject = process.env.npm_config_local_prefix ?? '.'
if (values['if-dependency'] && realpathSync(installingProject) === realpathSync('.')) process.exit(0)

if (values.platform && !TARGETS[platform]) fail(`--platform must be one of ${Object.keys(TARGETS).join(', ')}`)
if (spawnSync('cargo', ['--version']).status !== 0) {
  fail('Building rwchain needs Rust (https://rustup.rs) and a C compiler, but cargo does not run.')
}

async function installPackages() {
  if (changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json')) return
  say('Installing the npm packages')
  // npm is a script on Windows, which needs a shell. The last two flags undo those of an npm that started us.
  await run('npm ci --ignore-scripts --include=dev --loglevel=error --no-progress --no-dry-run --no-global', [], {
    shell: true,
  })
}

const target = values.platform && TARGETS[platform]
const triple = target?.split('.')[0]
const addon = `dist/rwchain.${platform}.node`
const forTarget = target ? ['--target', target] : []
mkdirSync('dist', { recursive: true })
// Writing into an addon that a process has loaded would crash that process.
rmSync(addon, { force: true })

async function buildWithCargo(subcommand) {
  await run('cargo', [subcommand, '--package', 'rwchain-addon', '--profile', profile, ...forTarget, '--locked'])
  const library =
    { darwin: 'librwchain_addon.dylib', win32: 'rwchain_addon.dll' }[platform.split('-')[0]] ?? 'librwchain_addon.so'
  const folder = profile === 'dev' ? 'debug' : profile
  copyFileSync(join(process.env.CARGO_TARGET_DIR ?? 'target', triple ?? '', folder, library), addon)
}

/** Only the napi command waits for `installed`. Cargo works while the packages arrive. */
async function buildAddon(installed) {
  say(`Compiling the Rust core and its codecs (profile ${profile}). The first time takes minutes.`)
  if (target?.includes('linux')) {
    // Zig forbids 512-bit vectors even in the functions that libdeflate picks at run time. This enables no AVX-512.
    if (triple.startsWith('x86_64')) process.env[`CFLAGS_${triple.replaceAll('-', '_')}`] = '-mevex512'
    // The napi command cannot name a glibc version.
    await buildWithCargo('zigbuild')
  } else if (profile === 'release') {
    await installed
    const output = ['--platform', '--no-js', '--output-dir', 'target/napi']
    const napi = ['node_modules/@napi-rs/cli/dist/cli.js', 'build', '--release', '--package', 'rwchain-addon']
    await run(process.execPath, [...napi, ...output, ...forTarget, '--', '--locked'])
    copyFileSync(`target/napi/rwchain.${platform}.node`, addon)
  } else {
    // The napi command builds in a folder of its own, so `cargo test` would compile every dependency again.
    await buildWithCargo('build')
  }
}

async function buildFacade() {
  say('Checking and bundling the TypeScript')
  // A binary for a named platform may not load here. Its facade is checked against the boundary as committed.
  if (!values.platform) await run(process.execPath, ['scripts/write-boundary.mjs', addon])
  await run(process.execPath, ['scripts/build-js.mjs'])
}

/** Fails only once all have ended, so that no child outlives us. */
async function finish(...steps) {
  const failed = (await Promise.allSettled(steps)).find(({ status }) => status === 'rejected')
  if (failed) fail(failed.reason.message)
}

// On a terminal cargo has a progress bar. Elsewhere it is silent for as long as one crate takes.
const reminder = process.stderr.isTTY ? undefined : setInterval(() => say('Still compiling'), 20_000)
const installed = installPackages()
await finish(installed, buildAddon(installed))
clearInterval(reminder)
await finish(buildFacade())
if (profile === 'release') writeFileSync(`dist/NOTICES.${platform}.txt`, notices(triple))
say(
  profile === 'demo' ? 'Built, with little optimisation to save time. `npm run build` makes the fast binary.' : 'Built',
)
