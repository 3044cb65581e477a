// Says where a text stops being JSON. V8's own message often gives no place, and quotes data that may be secret.

const SPACE = /[ \t\r\n]*/y
const SCALAR = /true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y
// oxlint-disable-next-line no-control-regex -- JSON forbids exactly these in a string
const STRING_PART = /[^"\\\0-\x1f]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4}/y
const START_OF_TOKEN = /^(t(ru?)?|f(a(ls?)?)?|n(ul?)?|-|\.|[eE][+-]?|\\(u[\da-fA-F]{0,3})?)?$/

export interface SyntaxFault {
  index: number
  /** The text is valid so far, and only ends too early. */
  isCutShort: boolean
}

/** Finds the first syntax error in `text`, which `JSON.parse` has refused. */
export function findSyntaxFault(text: string): SyntaxFault {
  let at = 0
  const match = (pattern: RegExp): boolean => {
    pattern.lastIndex = at
    if (!pattern.test(text)) return false
    at = pattern.lastIndex
    return true
  }
  const take = (character: string | undefined): boolean => match(SPACE) && text[at] === character && ++at > 0
  const restOfString = (): boolean => {
    while (match(STRING_PART));
    return text[at] === '"' && ++at > 0
  }

  const closers: string[] = []
  for (;;) {
    if (closers.at(-1) === '}' && !(take('"') && restOfString() && take(':'))) break
    const closer = take('[') ? ']' : take('{') ? '}' : undefined
    if (closer && !take(closer)) {
      closers.push(closer)
      continue
    }
    if (!closer && !(take('"') ? restOfString() : match(SCALAR))) break
    while (closers.length > 0 && take(closers.at(-1))) closers.pop()
    match(SPACE)
    if (closers.length === 0) return { index: at, isCutShort: false }
    if (!take(',')) break
  }
  return { index: at, isCutShort: START_OF_TOKEN.test(text.slice(at, at + 8)) }
}
