// Writes lib/engine/boundary.ts: what crosses to the core, as the addon that was just built describes it.
// Usage: node scripts/write-boundary.mjs ADDON
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'

const addon = createRequire(import.meta.url)(resolve(process.argv[2]))
const path = new URL('../lib/engine/boundary.ts', import.meta.url)

const namesIn = (object) =>
  Object.getOwnPropertyNames(object)
    .filter((name) => name !== 'constructor')
    .sort()
    .map((name) => `'${name}'`)
    .join(' | ')

const text = `// What crosses between the facade and the core. The build writes this from src/binding/table.rs: edit that instead.

/** A native object that JavaScript only holds and hands back. \`Kind\` is the name of its type in Rust. */
export interface Handle<Kind extends string = string> {
  readonly nativeKind: Kind
}

export type AddonExport = ${namesIn(addon)}

export type EngineMethod = ${namesIn(addon.Engine.prototype)}

${addon.call('describeBoundary')}`
if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text)
