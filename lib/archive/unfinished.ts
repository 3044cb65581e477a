// A writer that is never finished stores nothing, and nothing else would say so.

/** A count, and not the writers, so that an abandoned one can still be collected. */
let unfinished = 0

function warn(): void {
  const subject = unfinished === 1 ? 'an archive writer was' : `${unfinished} archive writers were`
  const message = `rwchain: ${subject} not finished, so nothing whole was stored: await finish(), or call abort()`
  // `emitWarning` waits for a tick that never comes.
  process.emit('warning', Object.assign(new Error(message), { name: 'Warning', code: 'RWCHAIN_UNFINISHED_ARCHIVE' }))
}

/** Has the process warn at its exit, unless the returned function is called before. */
export function noteUnfinished(): () => void {
  let isCounted = true
  if (unfinished++ === 0) process.on('exit', warn)
  return () => {
    if (isCounted && --unfinished === 0) process.off('exit', warn)
    isCounted = false
  }
}
