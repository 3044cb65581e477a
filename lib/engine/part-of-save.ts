// Tells whether the running code was called by a save: its validator, or a `through` stage. A read of a file waits for
// earlier saves, but a read that such code starts must not, because the save is waiting for it.
import { AsyncLocalStorage } from 'node:async_hooks'

const context = new AsyncLocalStorage<{ isRunning: boolean }>()
let running = 0

/** Runs `work`, marking all that it starts until its outcome. */
export function asPartOfSave<T extends Promise<unknown> | undefined>(work: () => T): T {
  const state = { isRunning: true }
  const end = (): void => {
    state.isRunning = false
    // Before Node 24, a context that is in use slows every promise in the process.
    if (--running === 0) context.disable()
  }
  running++
  let outcome: T | undefined
  try {
    outcome = context.run(state, work)
    return outcome
  } finally {
    if (outcome) outcome.then(end, end)
    else end()
  }
}

export function isPartOfSave(): boolean {
  return running > 0 && context.getStore()?.isRunning === true
}
