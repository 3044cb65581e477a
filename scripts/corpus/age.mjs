// Opens every age file of a corpus, whole and by ranges, and compares it with the manifest.
// Usage: node scripts/corpus/age.mjs FOLDER
import { createHash } from 'node:crypto'
import { join } from 'node:path'

import { file } from 'rwchain'

import { checkCases } from './cases.mjs'

const folder = process.argv[2]
if (!folder) {
  console.error('Usage: node scripts/corpus/age.mjs FOLDER (the one with manifest.json)')
  process.exit(2)
}

async function check({ file: name, identities, passphrases, sha256 }) {
  const keys = passphrases.map((passphrase) => ({ passphrase }))
  if (identities.length > 0) keys.push({ identities })
  if (keys.length === 0) throw new Error('the manifest gives no key')
  for (const options of keys) {
    const source = file(join(folder, name)).age(options)
    const halves = [await source.read({ length: 5 }), await source.read({ offset: 5 })]
    for (const bytes of [await source.read(), Buffer.concat(halves)]) {
      const found = createHash('sha256').update(bytes).digest('hex')
      if (found !== sha256) throw new Error(`expected sha256 ${sha256}, but got ${found}`)
    }
  }
}

await checkCases(folder, 'age', check)
