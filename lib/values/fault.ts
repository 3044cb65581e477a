// Failures in encoding or decoding a value. Each container adds its key to a `Fault` as that is thrown outwards, so
// no path is built unless something fails. The caller sees it as a `ChainError`.
import { describe } from '../base/arguments'
import { ChainError, type ChainErrorCode } from '../base/errors'

export class Fault {
  readonly code: ChainErrorCode
  reason: string
  readonly offset: number | undefined
  readonly cause: unknown
  /** The fields, indexes and keys that lead to the failure, from the innermost outwards. */
  readonly steps: unknown[] = []
  /** The line of a JSON Lines file. */
  line: number | undefined

  constructor(code: ChainErrorCode, reason: string, offset?: number, cause?: unknown) {
    this.code = code
    this.reason = reason
    this.offset = offset
    this.cause = cause
  }
}

export function typeMismatch(expected: string, value: unknown): Fault {
  return new Fault('ERR_SCHEMA', `expected ${expected}, but got ${describe(value)}`)
}

export function tooDeep(offset?: number): Fault {
  const cure = offset === undefined ? 'look for a cycle, or raise `maxDepth`' : 'raise it if you trust the data'
  return new Fault('ERR_LIMIT', `the value is nested deeper than \`maxDepth\`: ${cure}`, offset)
}

/** Notes that `thrown` came from the field, index or key `step`. */
export function withPathStep(thrown: unknown, step: unknown): unknown {
  if (thrown instanceof Fault) thrown.steps.push(step)
  return thrown
}

export function withLine(thrown: unknown, line: number): unknown {
  const fault = asFault(thrown)
  if (fault instanceof Fault) fault.line = line
  return fault
}

const ENGINE_LIMITS = /call stack|Invalid (string|array) length|maximum size exceeded|string longer than|too many prop/i

/** Turns V8's errors for a full stack or an oversized string, array or map into `ERR_LIMIT`. */
function asFault(thrown: unknown): unknown {
  const { name, code, message = '' } = (thrown ?? {}) as Partial<NodeJS.ErrnoException>
  if ((name !== 'RangeError' && code !== 'ERR_STRING_TOO_LONG') || !ENGINE_LIMITS.test(message)) return thrown
  return new Fault('ERR_LIMIT', `the value is too large or too deep for JavaScript (${message})`, undefined, thrown)
}

/** Turns a `Fault` into a `ChainError`. What the caller's own getters and validators throw is returned as it is. */
export function toChainError(thrown: unknown, stage: string): unknown {
  const fault = asFault(thrown)
  if (!(fault instanceof Fault)) return fault
  const { code, reason, offset, cause, line } = fault
  const path = pathOf(fault.steps.toReversed())
  const shown = path.length > 200 ? `${path.slice(0, 100)}…${path.slice(-100)}` : path
  const place = [line && `line ${line}`, path && `at ${shown}`, offset !== undefined && `offset ${offset}`]
  const message = [stage, place.filter(Boolean).join(', '), reason].filter(Boolean).join(': ')
  return new ChainError(code, message, { stage, path: path || undefined, offset, cause })
}

/** Spells `steps` as a path, such as `users[3].name`. */
function pathOf(steps: unknown[]): string {
  const spell = (step: unknown): string => {
    if (typeof step === 'string') return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`
    return `[${typeof step === 'object' && step !== null ? '…' : String(step)}]`
  }
  return steps.map(spell).join('').replace(/^\./, '')
}

/** Sets an own property. A plain assignment to the key `__proto__` would set the object's prototype. */
export function setOwn(object: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value
  else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true })
}
