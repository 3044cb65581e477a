// Finds and loads the native addon. Its side of these types is src/binding/mod.rs.
import { constants } from 'node:buffer'
import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

import { ChainError } from '../base/errors'
import type { AddonExport, EngineMethod, Functions, Handle, Operations, RuntimeFacts, Topics } from './boundary'
import type { SameKeys } from './exact'

interface EngineMethods {
  start(id: number, name: keyof Operations, parameters: unknown, flags: number): Handle<'Job'>
  transform(id: number, plan: Handle<'Plan'>, input: Uint8Array, maxBytes: number | undefined): void
  takeMail(listOf: (...items: unknown[]) => unknown[]): unknown[]
  keepAlive(keep: boolean): void
}

export type NativeEngine = SameKeys<EngineMethods, Record<EngineMethod, unknown>>

interface AddonExports {
  Engine: new (onMail: () => void) => NativeEngine
  call(name: keyof Functions, parameters: unknown): unknown
  runSync(
    name: keyof Operations,
    parameters: unknown,
    flags: number,
    serve: (topic: keyof Topics, value: unknown) => unknown,
  ): unknown
  transformSync(plan: Handle<'Plan'>, input: Uint8Array, maxBytes: number | undefined, scratch: Buffer): Buffer | number
  moveHeldBytes(held: Handle<'HeldBytes'>, target: Buffer): void
  answer(job: Handle<'Job'>, ticket: number, value: unknown): void
  /** False if the job has committed. */
  cancel(job: Handle<'Job'>): boolean
  now(): number
  afterTurn(callback: () => void): void
}

type Addon = SameKeys<AddonExports, Record<AddonExport, unknown>>

const PREBUILT = /^(linux|darwin|win32)-(x64|arm64)\b/
const FROM_SOURCE = 'install rwchain from its git repository, which builds it with Rust and a C compiler'

function runsOnMusl(): boolean {
  // process.report knows too, but takes milliseconds. musl has two names, and glibc is libc.so.6.
  try {
    return /\/ld-musl-|\/libc\.so\s/.test(readFileSync('/proc/self/maps', 'latin1'))
  } catch {
    return hasMuslLoader()
  }
}

function hasMuslLoader(): boolean {
  try {
    return existsSync('/lib/ld-musl-x86_64.so.1') || existsSync('/lib/ld-musl-aarch64.so.1')
  } catch {
    // Node's permission model hides both places. Deno would want another permission for the report, so it comes last.
    const report = process.report.getReport() as { header?: { glibcVersionRuntime?: string } }
    return report.header?.glibcVersionRuntime === undefined
  }
}

function platformName(): string {
  const name = `${process.platform}-${process.arch}`
  if (process.platform === 'linux') return `${name}-${runsOnMusl() ? 'musl' : 'gnu'}`
  return process.platform === 'win32' ? `${name}-msvc` : name
}

function missing(platform: string, local: string, cause: unknown): ChainError {
  const message = PREBUILT.test(platform)
    ? `rwchain has no binary for ${platform}: the package @rwchain/${platform} is not installed. Run \`npm install ` +
      `--include=optional\` on this platform; if node_modules or the lockfile came from another, delete them first. ` +
      `Or ${FROM_SOURCE}. In a bundle, mark rwchain as external (in Next.js, with serverExternalPackages), ` +
      `or copy the binary to ${local}`
    : `rwchain has no binary for ${platform}, and there is no package @rwchain/${platform}: ${FROM_SOURCE}`
  return new ChainError('ERR_UNSUPPORTED', message, { cause })
}

/**
 * Takes the binary beside this file (a checkout, a packed tarball, a bundle), or else the platform's package.
 * scripts/platform/tracing.mjs names the same files to the tools that choose what to deploy.
 */
function load(): Addon {
  // Bundlers rewrite a plain `require`, and leave this one alone.
  const requireHere = createRequire(__filename)
  const platform = platformName()
  let path = join(dirname(__filename), `rwchain.${platform}.node`)
  try {
    if (!existsSync(path)) path = requireHere.resolve(`@rwchain/${platform}`)
  } catch (cause) {
    throw missing(platform, path, cause)
  }
  try {
    return requireHere(path) as Addon
  } catch (cause) {
    const message =
      `rwchain could not load its binary for ${platform} (${(cause as Error).message}). If the file is damaged, ` +
      `reinstall rwchain and @rwchain/${platform}. If this system is too old for it, ${FROM_SOURCE}`
    throw new ChainError('ERR_UNSUPPORTED', message, { path, cause })
  }
}

/** Chromium's allocator gives no more at once, whatever `MAX_LENGTH` says, and may end the process if it is asked to. */
const LARGEST_IN_ELECTRON = 2 ** 31 - 2 ** 21

export const addon: Addon = load()
addon.call('runtime', {
  largestBuffer: Math.min(constants.MAX_LENGTH, process.versions.electron ? LARGEST_IN_ELECTRON : Infinity),
} satisfies RuntimeFacts)
