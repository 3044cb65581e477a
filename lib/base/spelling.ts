// Decides whether one option name is a misspelling of another.

const SUFFIXES = ['s', 'es', 'e', 'ed', 'ing', 'ion', 'ation', 'or']
/** Common words that are one letter away from an option (`context`, `strip`, `sparse`), and are not mistakes. */
const ORDINARY_WORDS = ['content', 'stripe', 'parse', 'attrs']

/** `name` without its case and separators, so that `max_bytes`, `max-bytes` and `maxBytes` are equal. */
export function normalizeName(name: string): string {
  // A leading underscore stays: it marks a private field, such as the `_signal` behind a getter.
  return name.toLowerCase().replace(/(?<=[^_])[-_. ]/g, '')
}

/** Whether `given` was probably meant as `name`. Both are normalized. */
export function isNearMiss(given: string, name: string): boolean {
  const stems = stemsOf(name)
  return stemsOf(given).some((stem) => stems.includes(stem)) || isTypo(given, name)
}

/** Whether `pattern` is `word*` and `key` starts with about that word, or is `*word` and `key` ends with it. */
export function matchesWordPattern(key: string, pattern: string): boolean {
  if (!pattern.includes('*')) return false
  const words = key.split(/(?<=[a-z\d])(?=[A-Z])|(?<=[^_])[-_. ]/)
  const word = words.at(pattern.endsWith('*') ? 0 : -1) ?? ''
  return isNearMiss(word.toLowerCase(), pattern.replace('*', ''))
}

/** `word`, and what is left of it without a plural or a suffix. */
function stemsOf(word: string): string[] {
  const stems = SUFFIXES.filter((suffix) => word.endsWith(suffix)).map((suffix) => word.slice(0, -suffix.length))
  stems.push(word.replace(/ies$/, 'y'), word.replace(/(.)\1(ed|ing)$/, '$1'))
  return [word, ...stems.filter((stem) => stem.length >= 3)]
}

/**
 * The shorter the name, the more unrelated words lie close to it. So `mode` allows only a swap, which leaves `code`
 * and `model` alone, and `maxEntries` allows one edit, which leaves `maxRetries` alone.
 */
function isTypo(given: string, name: string): boolean {
  if (isSwap(given, name)) return true
  if (name.length < 5 || ORDINARY_WORDS.includes(given)) return false
  // Another first letter usually makes another word, as with `reader` and `header`. A dropped one seldom does.
  if (given[0] !== name[0]) return name.length > 5 && given === name.slice(1)
  return isWithinEdits(given, name, name.length < 12 ? 1 : 2)
}

function commonPrefixLength(a: string, b: string): number {
  let length = 0
  while (length < a.length && a[length] === b[length]) length++
  return length
}

/** Whether `a` is `b` with two neighbouring letters exchanged. */
function isSwap(a: string, b: string): boolean {
  const at = commonPrefixLength(a, b)
  return a[at] === b[at + 1] && a[at + 1] === b[at] && a.slice(at + 2) === b.slice(at + 2)
}

/** Whether at most `edits` insertions, deletions, replacements or swaps turn `a` into `b`. */
function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (edits === 0) return false
  const at = commonPrefixLength(a, b)
  const restFits = (skipA: number, skipB: number): boolean =>
    isWithinEdits(a.slice(at + skipA), b.slice(at + skipB), edits - 1)
  const startsWithSwap = a[at] === b[at + 1] && a[at + 1] === b[at]
  return (startsWithSwap && restFits(2, 2)) || restFits(1, 1) || restFits(1, 0) || restFits(0, 1)
}
