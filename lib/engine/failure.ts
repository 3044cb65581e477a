// Makes a `ChainError` of what the core throws.
import { getSystemErrorName, types } from 'node:util'

import { ChainError } from '../base/errors'
import type { Failure } from './boundary'

export function fromFailure({ code, message, stage, path, offset, errno, syscall }: Failure): ChainError {
  if (syscall === undefined) return new ChainError(code, message, { stage, path, offset })
  const name = errno === undefined ? code : getSystemErrorName(-errno)
  const reason = message.charAt(0).toLowerCase() + message.slice(1)
  return new ChainError(name, `${name}: ${reason}`, { stage, path, offset, syscall, errno: errno && -errno })
}

/** The core throws plain records; anything else came from JavaScript and passes through. */
export function translate(thrown: unknown): unknown {
  // The core's objects may be of another realm than this code, as under Jest.
  const isFailure = typeof thrown === 'object' && thrown !== null && !types.isNativeError(thrown)
  return isFailure && 'code' in thrown && 'message' in thrown ? fromFailure(thrown as Failure) : thrown
}
