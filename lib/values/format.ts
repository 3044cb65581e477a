/** Turns values into bytes and back. Both directions throw `Fault`s. */
export interface Format<T, Input = T> {
  readonly name: string
  encode(value: Input): Buffer
  /** Gives a promise only if a validator does. */
  decode(bytes: Buffer): T | Promise<T>
  /** `decode` runs a validator, so bytes must pass it before they are stored. */
  readonly validates?: boolean
  /** Present if one value's bytes can follow another's. Gives what must stand between `file` and the new bytes. */
  readonly joint?: (file: FileEdges) => Buffer
}

/** The first bytes of a file that is not empty, and its last. */
export interface FileEdges {
  head: Buffer
  tail: Buffer
}
