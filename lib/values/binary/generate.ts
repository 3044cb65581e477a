// V8 learns what each place in the code calls and reads, and inlines it if that is always the same. Closures share
// their places between all schemas. So the hottest loops get code of their own for each schema, where that is allowed.

let isAllowed = true
let count = 0

/** Runs the function body `source` with the names of `scope`. Gives `undefined` where that is forbidden. */
export function generate<T>(scope: Record<string, unknown>, source: string): T | undefined {
  if (!isAllowed) return undefined
  try {
    // The number keeps V8 from sharing one compilation between equal sources.
    return new Function(...Object.keys(scope), `'use strict' // ${count++}\n${source}`)(...Object.values(scope)) as T
  } catch (error) {
    // Hardened runtimes refuse with other errors than EvalError, but not with these.
    if (error instanceof SyntaxError || error instanceof RangeError) throw error
    isAllowed = false
    return undefined
  }
}
