// A timer that runs in the core.
import { ignore } from '../base/ignore'
import { runJob } from './jobs'

/** `setTimeout`, in a form that a test's fake timers do not stop. Returns the function that cancels it. */
export function startTimer(milliseconds: number, callback: () => void): () => void {
  const stop = new AbortController()
  runJob('sleep', { milliseconds }, stop).then(callback, ignore)
  return () => stop.abort()
}
