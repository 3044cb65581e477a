// Generates code for one schema. V8 inlines a call or a property read only if that call site always sees the same
// target, and closures share their call sites between all schemas. So the hottest loops get their own code for each
// schema, where the runtime allows `new Function`.

let isAllowed = true
let count = 0

/** Runs the function body `source` with the names of `scope`. Gives `undefined` where that is forbidden. */
export function generate<T>(scope: Record<string, unknown>, source: string): T | undefined {
  if (!isAllowed) return undefined
  try {
    // The number keeps V8 from sharing one compilation between equal sources.
    return new Function(...Object.keys(scope), `'use strict' // ${count++}\n${source}`)(...Object.values(scope)) as T
  } catch (error) {
    // Hardened runtimes refuse with various errors, not only EvalError. These two mean a bug or a full stack instead.
    if (error instanceof SyntaxError || error instanceof RangeError) throw error
    isAllowed = false
    return undefined
  }
}
