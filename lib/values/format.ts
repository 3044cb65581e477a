// The interface that every value format implements: text, JSON, JSON Lines and the binary ones.

/** Turns values into bytes and back. Both directions throw `Fault`s. */
export interface Format<T, Input = T> {
  readonly name: string
  /** The `validate` and `encoding` that it was given, each if it takes one. */
  readonly settings: Readonly<Record<string, unknown>>
  encode(value: Input): Buffer
  /** Gives a promise only if the validator is asynchronous. */
  decode(bytes: Buffer): T | Promise<T>
  /** Whether `decode` runs a validator. If so, a save decodes its own bytes first, to refuse what would not load. */
  readonly validates?: boolean
  /** Present if the format can be appended to. Gives the bytes to write between the end of `file` and a new value. */
  readonly separator?: (file: HeadAndTail) => Buffer
}

/** The first bytes of a file that is not empty, and its last. */
export interface HeadAndTail {
  head: Buffer
  tail: Buffer
}
