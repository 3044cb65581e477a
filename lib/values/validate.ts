// Runs the caller's validator: https://standardschema.dev
import { types } from 'node:util'

import { describe } from '../base/arguments'
import { type CallContext, cureAll } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { type KnownOptions, knownOptions } from '../base/known-options'
import { Fault } from './fault'
import type { Format } from './format'

/** What a validator found wrong. */
export interface ValidationIssue {
  readonly message: string
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined
}

/** What a validator answers: the value to use, or what is wrong. */
export type ValidationResult<T> =
  | { readonly value: T; readonly issues?: undefined }
  | { readonly issues: readonly ValidationIssue[] }

/** A Standard Schema, such as one of Zod, Valibot or ArkType, whose output is `T`. */
export interface Validator<T> {
  readonly '~standard': {
    readonly version: 1
    /** Checks a value, and may convert it. */
    readonly validate: (value: unknown) => ValidationResult<T> | Promise<ValidationResult<T>>
    readonly types?: { readonly output: T } | undefined
  }
}

/** What every sink but `text` takes. */
export interface ValidateOptions<T> {
  /** Checks what is loaded, and gives the result. A save is refused unless its bytes would load. */
  validate?: Validator<T>
}

export const VALIDATE_OPTIONS: KnownOptions<ValidateOptions<unknown>> = knownOptions({ validate: ['schema'] })

const lostValidator = (value: unknown, context: CallContext | undefined): string | undefined =>
  value && value !== context?.settings?.validate
    ? 'pass `validate` to the sink, as in json({ validate }) or msgpack({ validate })'
    : undefined

/** For the calls that save and load, which cannot take a validator that their sink lacks. */
export const NO_VALIDATOR: KnownOptions<object> = knownOptions(
  {},
  {
    ...cureAll('validate validator', lostValidator),
    schema: (value, context) => (isValidator(value) ? lostValidator(value, context) : undefined),
  },
)

/** ArkType's validators are functions. */
export function isValidator(value: unknown): boolean {
  return Object(value) === value && '~standard' in (value as object)
}

export type Check<T> = (value: unknown) => T | Promise<T>

export function checkerFor<T>(validator: Validator<T> | undefined, owner: string): Check<T> | undefined {
  if (validator === undefined) return undefined
  const standard = validator?.['~standard']
  if (typeof standard?.validate !== 'function') {
    throw invalidArgument(`${owner}: \`validate\` must be a Standard Schema, but got ${describe(validator)}`)
  }
  return (value) => {
    const verdict = standard.validate(value)
    return types.isPromise(verdict) ? Promise.resolve(verdict).then(accepted) : accepted(verdict)
  }
}

function accepted<T>(verdict: ValidationResult<T>): T {
  if (!verdict.issues) return verdict.value
  const { issues } = verdict
  const others = issues.length > 1 ? ` (and ${issues.length - 1} more, in \`cause\`)` : ''
  const fault = new Fault(
    'ERR_SCHEMA',
    `${issues[0]?.message ?? 'the validator refused it'}${others}`,
    undefined,
    issues,
  )
  for (const step of issues[0]?.path ?? []) fault.steps.unshift(typeof step === 'object' && step ? step.key : step)
  throw fault
}

export function validated<T>(format: Format<T>, validator: Validator<T> | undefined): Format<T> {
  const check = checkerFor(validator, format.name)
  return check ? { ...format, validates: true, decode: (bytes) => check(format.decode(bytes)) } : format
}
