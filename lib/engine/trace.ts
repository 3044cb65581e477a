// Puts the caller's frames into the stack of an error that the core reported, which is made far from the call.
import { ChainError } from '../base/errors'

/** Holds the stack at the place where it was made. */
export interface CallSite {
  stack?: string
}

/** For a stream, an iterator or a writer, whose failure nobody may be awaiting. V8 formats it only if it is read. */
export function callSite(): CallSite {
  const site: CallSite = {}
  Error.captureStackTrace(site, callSite)
  return site
}

/**
 * Adds the frames of `site` to an error of ours, and leaves any other as it is. Without a site, they are those of
 * the functions that await the running one, which V8 finds at no cost to a call that succeeds.
 */
export function withCallers(error: unknown, site: CallSite = callSite()): unknown {
  if (!(error instanceof ChainError) || typeof error.stack !== 'string' || typeof site.stack !== 'string') return error
  const known = new Set(error.stack.split('\n'))
  const frames = site.stack.split('\n').filter((line) => /^\s+at /.test(line) && !known.has(line))
  // The error may be frozen.
  Reflect.set(error, 'stack', [error.stack, ...frames].join('\n'))
  return error
}
