// Makes a `ChainError` of what the core throws.
import { types } from 'node:util'

import { type Failure, fromFailure } from '../base/errors'

/** The core throws plain records; anything else came from JavaScript and passes through. */
export function translate(thrown: unknown): unknown {
  // The core's objects may be of another realm than this code, as under Jest.
  const isFailure = typeof thrown === 'object' && thrown !== null && !types.isNativeError(thrown)
  return isFailure && 'code' in thrown && 'message' in thrown ? fromFailure(thrown as Failure) : thrown
}
