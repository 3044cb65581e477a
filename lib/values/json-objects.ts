// Parses many lines of JSON objects in one call. V8 then reuses each object's shape for the next, which counts
// for much in short lines.

/** A comma between two objects, within one line. */
const OBJECT_AFTER_OBJECT = /\}[ \t]*,[ \t]*\{/

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null && !Array.isArray(value)

/**
 * The object on each line, or `undefined` if the lines must be parsed one by one. They are separated by LF.
 *
 * Joined lines can be valid where single ones are not, as with `{"a":[{}` and `{}]}`. That is ruled out by counting.
 * If all the values are objects, each comma between them stands between `}` and `{`. No line has such a comma, so
 * each is one that was put between two lines. With as many values as lines, every line is exactly one value.
 */
export function parseObjectLines(lines: string): unknown[] | undefined {
  if (!lines.startsWith('{') || OBJECT_AFTER_OBJECT.test(lines)) return undefined
  const joined = lines.replaceAll('\n', ',\n')
  const count = joined.length - lines.length + 1
  try {
    const values = JSON.parse(`[${joined}]`) as unknown[]
    return values.length === count && values.every(isObject) ? values : undefined
  } catch {
    // Parsing each line finds the one at fault.
    return undefined
  }
}
