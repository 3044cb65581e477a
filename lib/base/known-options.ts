// Checks the keys of an options object, so that a misspelt or misplaced option is never dropped in silence.
// docs/errors.md has the rules.
import { checkObject } from './arguments'
import { type ChainError, invalidArgument } from './errors'
import { isNearMiss, normalizeName } from './spelling'

/** Every key of `T`, or of any member if `T` is a union. */
type KeyOf<T> = T extends unknown ? keyof T & string : never

/** The list for the options type `T`. A list with a key more or a key less is not assignable to it. */
export type KnownOptions<T> = OptionList<KeyOf<T>>

/**
 * Keys that a call refuses, each with what to do instead. A function decides by the value, and gives `undefined` for
 * a harmless one. Only a function can refuse a key that is an option of another call, unless that key is a limit.
 */
export type Cures = Readonly<Record<string, string | ((value: unknown) => string | undefined)>>

const BYTES_PLACE =
  'pass `maxBytes` to the call that reads, such as read(), decode() or load(), or bound an archive with ' +
  'tar({ limits: { maxBytes } })'
const MEMORY_PLACE = 'pass `maxMemory` to a stage that takes it, such as zstd(), xz(), brotli() or auto()'

/** Where each limit goes. The caller relies on a limit for safety, so one that would be ignored is always refused. */
const LIMIT_PLACES: Readonly<Record<string, string>> = {
  maxBytes: BYTES_PLACE,
  maxOutputLength: BYTES_PLACE,
  maxBuffer: BYTES_PLACE,
  maxMemory: MEMORY_PLACE,
  memLimit: MEMORY_PLACE,
  maxEntries: 'use tar({ limits: { maxEntries } })',
  maxMetadata: 'use tar({ limits: { maxMetadata } })',
  maxDepth: 'pass `maxDepth` to msgpack(), postcard() or wincode(), or use tar({ limits: { maxDepth } })',
  maxWorkFactor: 'use age({ passphrase, maxWorkFactor })',
  limits: `\`limits\` goes to tar() or deb(). To bound other bytes, pass \`maxBytes\` to read(), decode() or load()`,
}

/** Bounds the memory and the noise when a program passes objects with ever new keys. */
const MAX_REMEMBERED_KEYS = 1000
const MAX_KEY_LENGTH = 64
const NO_OPTIONS = Object.freeze({})

/** The options of all calls. They are spelt right, so in an object that several calls share they only warn. */
const allOptions = new Set<string>()
/** The keys that have had their warning, by call. */
const warned = new Map<string, Set<string>>()
let warningCount = 0

/** The keys that a call takes. `K` is invariant, which makes the compiler compare lists in both directions. */
export class OptionList<in out K extends string> {
  readonly #aliases: Readonly<Record<K, readonly string[]>>
  readonly #cures: Cures
  readonly #keys: ReadonlySet<string>
  /** Unknown keys that need no cure. A shared object brings them back with every call, and judging one is slow. */
  #unrelated: Set<string> | undefined

  constructor(aliases: Readonly<Record<K, readonly string[]>>, cures: Cures) {
    this.#aliases = aliases
    this.#cures = cures
    this.#keys = new Set(Object.keys(aliases))
    for (const key of this.#keys) allOptions.add(key)
  }

  /** The keys and cures of both lists, for an options type that extends another. */
  and<Other extends string>(other: OptionList<Other>): OptionList<K | Other> {
    return new OptionList<K | Other>({ ...this.#aliases, ...other.#aliases }, { ...this.#cures, ...other.#cures })
  }

  /** Calls use `checkOptions`, which also ties the list to their options type. */
  checkKeys(options: object, call: string): void {
    for (const key in options) if (!this.#keys.has(key)) this.#checkUnknown(options, key, call)
  }

  #checkUnknown(options: object, key: string, call: string): void {
    const value = settingOf(options, key)
    if (value === undefined) return
    const shown = key.slice(0, MAX_KEY_LENGTH)
    const cure = this.#unrelated?.has(shown) ? undefined : this.#cureFor(shown, value)
    if (cure) throw refusedOption(call, shown, cure)
    warnOnce(call, shown, this.#keys)
  }

  /** What to do in place of passing `key`, or `undefined` if it is unrelated to this call. */
  #cureFor(key: string, value: unknown): string | undefined {
    const given = normalizeName(key)
    const cure = Object.entries(this.#cures).find(([name]) => normalizeName(name) === given)?.[1]
    if (typeof cure === 'function') return cure(value)
    const found = this.#cureByName(key, cure)
    this.#unrelated ??= new Set()
    if (!found && this.#unrelated.size < MAX_REMEMBERED_KEYS) this.#unrelated.add(key)
    return found
  }

  #cureByName(key: string, listedCure: string | undefined): string | undefined {
    if (allOptions.has(key) && !Object.hasOwn(LIMIT_PLACES, key)) return undefined
    if (listedCure) return listedCure

    const given = normalizeName(key)
    const isGiven = (name: string): boolean => normalizeName(name) === given
    const options = Object.entries<readonly string[]>(this.#aliases)
    const [meant] =
      options.find(([name, aliases]) => isGiven(name) || aliases.some(isGiven)) ??
      options.find(([name]) => isNearMiss(given, normalizeName(name))) ??
      []
    if (meant) return `use \`${meant}\``
    return Object.entries(LIMIT_PLACES).find(([name]) => isGiven(name))?.[1]
  }
}

/** The error for a key that `call` refuses. It has no value in it, since that could be a secret. */
export function refusedOption(call: string, key: string, cure: string): ChainError {
  return invalidArgument(`${call}: \`${key}\` is not an option here: ${cure}`)
}

function warnOnce(call: string, key: string, options: ReadonlySet<string>): void {
  const keys = warned.get(call)
  if (keys?.has(key) || warningCount === MAX_REMEMBERED_KEYS) return
  warningCount++
  warned.set(call, (keys ?? new Set<string>()).add(key))
  const known = options.size > 0 ? `Its options are ${[...options].join(', ')}.` : 'It has none.'
  process.emitWarning(`rwchain: \`${key}\` is not an option of ${call}. ${known}`, { code: 'RWCHAIN_UNKNOWN_OPTION' })
}

/**
 * The value that the caller has set for `key`. That leaves out the methods and accessors of a class, which are
 * enumerable in an `AbortController`, and what a program has added to `Object.prototype`.
 */
function settingOf(options: object, key: string): unknown {
  if (Object.hasOwn(options, key)) {
    try {
      return Reflect.get(options, key)
    } catch {
      // The call has no use for this key, so a getter that throws must not fail it.
      return undefined
    }
  }
  let holder: object | null = options
  while (holder && !Object.hasOwn(holder, key)) holder = Reflect.getPrototypeOf(holder)
  if (!holder || Object.hasOwn(holder, 'constructor')) return undefined
  return Reflect.get(options, key)
}

/**
 * Lists the options of a call. Each has the names that other libraries use for it, which are refused.
 *
 * @example
 * const AEAD_OPTIONS: KnownOptions<AeadOptions> = knownOptions(
 *   { context: ['aad'], segmentSize: [] },
 *   { iv: 'leave it out, since each message gets a random one' },
 * )
 */
export function knownOptions<Aliases extends Record<string, readonly string[]>>(
  aliases: Aliases,
  cures: Cures = {},
): OptionList<keyof NoInfer<Aliases> & string> {
  return new OptionList<keyof Aliases & string>(aliases, cures)
}

/**
 * Checks the options of a public call, and gives them back. It compiles only if `known` has exactly the keys of
 * their type. `call` names the call in messages.
 */
export function checkOptions<T extends object>(
  options: T | undefined,
  call: string,
  known: NoInfer<KnownOptions<T>>,
): Readonly<Partial<T>> {
  if (options === undefined) return NO_OPTIONS as Partial<T>
  known.checkKeys(checkObject(options, call), call)
  return options
}
