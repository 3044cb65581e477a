// Keeps long loops over entries from starving the event loop.
import { nextTurn, now } from '../engine/time'

/** How long a run of promises that are already settled may keep timers and I/O waiting. */
const LONGEST_RUN_MS = 5

let lastTurn = 0

/** A promise of the event loop's next turn, if it is time to give it one. */
export function yieldToEventLoop(): Promise<void> | undefined {
  if (now() - lastTurn < LONGEST_RUN_MS) return undefined
  return nextTurn().then(() => {
    lastTurn = now()
  })
}
