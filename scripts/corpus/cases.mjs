import { readFileSync } from 'node:fs'
import { join } from 'node:path'

/** Checks each case of one kind in the corpus's manifest. Finding none is a failure too. */
export async function checkCases(folder, kind, check) {
  const cases = JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'))[kind]
  let failed = 0
  for (const each of cases) {
    try {
      await check(each)
    } catch (error) {
      failed++
      console.error(`${each.file}: ${error.message}`)
    }
  }
  console.log(`${cases.length - failed} passed, ${failed} failed`)
  process.exitCode = failed > 0 || cases.length === 0 ? 1 : 0
}
