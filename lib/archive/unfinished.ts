// Warns at exit about archive writers that were never finished. They store nothing, and raise no error.

/** Only a count is kept: a reference to a writer would keep an abandoned one from being collected. */
let unfinished = 0

function warn(): void {
  const subject = unfinished === 1 ? 'an archive writer was' : `${unfinished} archive writers were`
  const message = `rwchain: ${subject} not finished, so nothing whole was stored: await finish(), or call abort()`
  // `process.emitWarning` defers to the next tick, and there is none after `exit`.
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
