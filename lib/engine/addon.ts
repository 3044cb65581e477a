// Finds and loads the native addon. Its side of these types is src/binding/mod.rs.
import { existsSync } from 'node:fs'
import { join } from 'node:path'

/** A native object that JavaScript only holds and hands back. */
export type Handle = { readonly native: unique symbol }

export interface NativeEngine {
  start(id: number, name: string, parameters: object, flags: number): Handle
  transform(id: number, plan: Handle, input: Uint8Array, maxBytes: number | undefined): void
  takeMail(): unknown[]
  keepAlive(keep: boolean): void
}

interface Addon {
  Engine: new (onMail: () => void) => NativeEngine
  call(name: string, parameters: object): unknown
  runSync(name: string, parameters: object, flags: number, serve: (topic: string, value: unknown) => unknown): unknown
  transformSync(plan: Handle, input: Uint8Array, maxBytes: number | undefined): Buffer
  answer(job: Handle, ticket: number, value: unknown): void
  cancel(job: Handle): void
}

function load(): Addon {
  const abi = { linux: '-gnu', win32: '-msvc' }[process.platform as string] ?? ''
  const platform = `${process.platform}-${process.arch}${abi}`
  const local = join(__dirname, `rwchain.${platform}.node`)
  return require(existsSync(local) ? local : `rwchain-${platform}`) as Addon
}

export const addon: Addon = load()
