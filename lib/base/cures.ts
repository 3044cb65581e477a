// A cure says what to do in place of passing a key that a call does not take. These are its types and its makers.

/** The chain that a call runs on, for a cure that asks whether an option has taken effect on an earlier call. */
export interface CallContext {
  readonly route: {
    readonly source?: { readonly name: string; readonly file?: { readonly append?: unknown; readonly mode?: unknown } }
    readonly stages: readonly { readonly name: string; readonly encrypts?: boolean; readonly settings?: Settings }[]
  }
  /** Those of the sink, if the chain ends in one. */
  readonly settings?: Settings
}

/** Options that a stage or a sink was given, and that a later call may be given again. Never a key or a passphrase. */
export type Settings = Readonly<Record<string, unknown>>

/** A function decides by the value and the chain, and gives `undefined` if losing the key is harmless. */
export type Cure = string | ((value: unknown, context: CallContext | undefined) => string | undefined)

/**
 * Keys that a call refuses. `exclude*` stands for every key whose first word is close to `exclude`, and `*size` for
 * every key whose last word is close to `size`. A key that is an option of another call is refused only by a function
 * under its exact name, or as a limit.
 */
export type Cures = Readonly<Record<string, Cure>>

/** The same cure for each of the space-separated `names`. */
export function cureAll(names: string, cure: Cure): Cures {
  return Object.fromEntries(names.split(' ').map((name) => [name, cure]))
}

export function ifType(type: 'string' | 'number' | 'boolean' | 'function', cure: string): Cure {
  return (value) => (typeof value === type ? cure : undefined)
}

/** For a switch that asks for nothing when it is off. */
export function ifOn(cure: string): Cure {
  return (value) => (value ? cure : undefined)
}

/** For a switch that asks for nothing when it is on. */
export function ifFalse(cure: string): Cure {
  return (value) => (value === false ? cure : undefined)
}

/** For a switch that means the reverse of `option`. */
export function oppositeOf(option: string): Cure {
  return (value) => `use \`${option}: ${!value}\``
}
