// Checks the keys of an options object, so that a misspelt or misplaced option is never dropped in silence.
// docs/errors.md has the rules.
import { checkObject, isOptionsObject } from './arguments'
import type { CallContext, Cure, Cures } from './cures'
import { type ChainError, invalidArgument } from './errors'
import { LIMITS } from './limit-names'
import { isNearMiss, matchesWordPattern, normalizeName } from './spelling'

/** Every key of `T`, or of any member if `T` is a union. */
type KeyOf<T> = T extends unknown ? keyof T & string : never

type NameTest = (name: string) => boolean

/** The list for the options type `T`. A list with a key more or a key less is not assignable to it. */
export type KnownOptions<T> = OptionList<KeyOf<T>>

/** Shorter aliases and names of cures must match exactly, since ordinary words lie close to `tag` and `start`. */
const MIN_LENGTH_FOR_NEAR_MISS = 8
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
  /** The cure for each unknown key so far. A shared object brings its keys back with every call, and a search is slow. */
  #found: Map<string, Cure | undefined> | undefined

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

  /** The list less the keys of `cures`, which take their place. */
  without<Dropped extends K>(cures: Readonly<Record<Dropped, Cure>>): OptionList<Exclude<K, Dropped>> {
    const kept = Object.entries<readonly string[]>(this.#aliases).filter(([key]) => !Object.hasOwn(cures, key))
    const aliases = Object.fromEntries(kept) as Record<Exclude<K, Dropped>, readonly string[]>
    return new OptionList(aliases, { ...this.#cures, ...cures })
  }

  /** Calls use `checkOptions`, which also ties the list to their options type. */
  checkKeys(options: object, call: string, context: CallContext | undefined): void {
    for (const key in options) if (!this.#keys.has(key)) this.#checkUnknown(options, key, call, context)
  }

  #checkUnknown(options: object, key: string, call: string, context: CallContext | undefined): void {
    const value = settingOf(options, key)
    if (value === undefined) return
    const shown = key.slice(0, MAX_KEY_LENGTH)
    const cure = value === null ? undefined : this.#cureFor(shown)
    const advice = typeof cure === 'function' ? cure(value, context) : cure
    if (advice) throw refusedOption(call, shown, advice)
    warnOnce(call, shown, this.#keys)
  }

  #cureFor(key: string): Cure | undefined {
    const found = (this.#found ??= new Map<string, Cure | undefined>())
    if (found.has(key)) return found.get(key)
    const cure = this.#search(key)
    if (found.size < MAX_REMEMBERED_KEYS) found.set(key, cure)
    return cure
  }

  /** The cure of the name that `key` is most like, or `undefined` if it is unrelated to this call. */
  #search(key: string): Cure | undefined {
    const given = normalizeName(key)
    const isGiven = (name: string): boolean => normalizeName(name) === given
    const isClose = (name: string): boolean => isNearMiss(given, normalizeName(name))
    const isCloseToLong = (name: string): boolean => name.length >= MIN_LENGTH_FOR_NEAR_MISS && isClose(name)

    const listed = this.#listedCure(isGiven)
    if (typeof listed === 'function') return listed
    if (allOptions.has(key) && !Object.hasOwn(LIMITS, key)) return undefined
    return (
      listed ??
      this.#optionCure(isGiven, isGiven) ??
      this.#optionCure(isClose, isCloseToLong) ??
      this.#limitCure(isGiven) ??
      this.#listedCure(isCloseToLong) ??
      this.#limitCure(isCloseToLong) ??
      this.#listedCure((name) => matchesWordPattern(key, name))
    )
  }

  #listedCure(matches: NameTest): Cure | undefined {
    return Object.entries(this.#cures).find(([name]) => matches(name))?.[1]
  }

  #optionCure(matchesOption: NameTest, matchesAlias: NameTest): Cure | undefined {
    const options = Object.entries<readonly string[]>(this.#aliases)
    const meant = options.find(([name, aliases]) => matchesOption(name) || aliases.some(matchesAlias))
    return meant && `use \`${meant[0]}\``
  }

  #limitCure(matches: NameTest): Cure | undefined {
    const meant = Object.entries(LIMITS).find(([name, { aliases }]) => matches(name) || aliases.some(matches))
    if (!meant) return undefined
    const [name, { place }] = meant
    return this.#keys.has(name) ? `use \`${name}\`` : (this.#cures[name] ?? place)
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
export function settingOf(options: object, key: string): unknown {
  if (!(key in options)) return undefined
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
 * their type. `call` names the call in messages, and `context` is the chain that it runs on.
 */
export function checkOptions<T extends object>(
  options: T | undefined,
  call: string,
  known: NoInfer<KnownOptions<T>>,
  context?: CallContext,
): Readonly<Partial<T>> {
  if (options === undefined) return NO_OPTIONS as Partial<T>
  known.checkKeys(checkObject(options, call), call, context)
  return options
}

/** For a call that has no options, but may be given an object of them, or an index by `map` or `forEach`. */
export function checkExtraArgument(
  extra: unknown,
  call: string,
  known: KnownOptions<object>,
  context?: CallContext,
): void {
  if (isOptionsObject(extra)) known.checkKeys(extra, call, context)
}
