// Properties that run briefly from a fixed seed, or for RWCHAIN_FUZZ_SECONDS each from a fresh one.
import test from 'ava'
import fc from 'fast-check'

const seconds = Number(process.env.RWCHAIN_FUZZ_SECONDS ?? 0)

/** A test that scripts/fuzz.mjs finds by `target`, and whose executions it reads from the log. */
export function fuzz(target, claim, property, quickRuns = 2000) {
  test.serial(`${target}: ${claim}`, async (t) => {
    t.timeout(1000 * (seconds + 300))
    const settings = seconds
      ? { numRuns: Infinity, interruptAfterTimeLimit: 1000 * seconds }
      : { numRuns: quickRuns, seed: 20_240_607 }
    const details = await fc.check(property, settings)
    if (seconds) t.log(`executions: ${details.numRuns}`)
    t.false(details.failed, `${fc.defaultReportMessage(details)}\n${details.errorInstance?.stack}`)
  })
}
