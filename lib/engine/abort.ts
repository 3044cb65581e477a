// Watches the caller's AbortSignal.

/** One listener for each signal, however many jobs share it: Node warns about an eleventh. */
const watchers = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener: () => void }>()

/** Returns the function that stops watching. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  let watcher = watchers.get(signal)
  if (!watcher) {
    const callbacks = new Set<() => void>()
    watcher = { callbacks, listener: () => callbacks.forEach((each) => each()) }
    watchers.set(signal, watcher)
    signal.addEventListener('abort', watcher.listener)
  }
  const { callbacks, listener } = watcher
  callbacks.add(callback)
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return
    watchers.delete(signal)
    signal.removeEventListener('abort', listener)
  }
}

/** Rejects as soon as `signal` fires. `promise` itself runs on. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason)
    const unwatch = onAbort(signal, () => reject(signal.reason))
    void promise.then(resolve, reject).finally(unwatch)
  })
}
