// Types that catch a field which only one side of the boundary knows. TypeScript alone lets such a field pass
// whenever it is optional, or is not in an object literal.
import type { Handle } from './boundary'

type Leaf = string | number | bigint | boolean | null | undefined | Uint8Array | Handle | ((...all: never) => unknown)

type KeyOfAny<T> = T extends Leaf ? never : keyof T
type FieldOfAny<T, Key> = T extends unknown ? (Key extends keyof T ? T[Key] : never) : never

/** `Given`, with `never` for each field, at any depth, that `Declared` lacks. */
type KnownFields<Given, Declared> = Given extends Leaf
  ? Given
  : Given extends readonly (infer Item)[]
    ? readonly KnownFields<Item, FieldOfAny<Declared, number>>[]
    : {
        [Key in keyof Given]: Key extends KeyOfAny<Declared>
          ? KnownFields<Given[Key], FieldOfAny<Declared, Key>>
          : never
      }

/** The type of a parameter that takes `Given` only if `Declared` has all its fields. */
export type Exact<Given, Declared> = Given & NoInfer<KnownFields<Given, Declared>>

type NoExtraKeys<A, B> = Record<Exclude<keyof A, keyof B> | Exclude<keyof B, keyof A>, never>

/** `Own`, and a compile error unless it has the same keys as `Declared`. */
export type SameKeys<Own extends NoExtraKeys<Own, Declared>, Declared> = Own

/**
 * `Own`, and a compile error unless `_Declared` fits it and has the same keys. It is for a record of the core that the
 * facade passes on under a documented type of its own.
 */
export type Mirror<_Declared extends Own & NoExtraKeys<Own, _Declared>, Own> = Own
