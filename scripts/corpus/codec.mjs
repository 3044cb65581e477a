// Decodes every compressed file of a corpus, whole and a byte at a time, and compares it with the manifest.
// Usage: node scripts/corpus/codec.mjs FOLDER
import { createHash } from 'node:crypto'
import { createReadStream, readFileSync } from 'node:fs'
import { join } from 'node:path'

import { file, stream } from 'rwchain'

import { arrivesBytewise, decodeBytewise } from '../../__test__/support/bytewise.mjs'

import { checkCases } from './cases.mjs'

const folder = process.argv[2]
if (!folder) {
  console.error('Usage: node scripts/corpus/codec.mjs FOLDER (the one with manifest.json)')
  process.exit(2)
}
if (!(await arrivesBytewise())) throw new Error('single bytes no longer reach a stage one at a time')

async function check({ file: name, format, size, sha256 }) {
  const path = join(folder, name)
  const ways = {
    whole: () => file(path)[format]().read(),
    'as a stream': () => stream(createReadStream(path))[format]().read(),
    'a byte at a time': () => decodeBytewise((source) => source[format](), readFileSync(path)),
  }
  // Brotli has no magic to be found by.
  if (format !== 'brotli') ways['through auto()'] = () => file(path).auto().read()
  for (const [way, decode] of Object.entries(ways)) {
    const bytes = await decode().catch((error) => Promise.reject(new Error(`${way}: ${error.message}`)))
    const found = createHash('sha256').update(bytes).digest('hex')
    if (bytes.length !== size || found !== sha256) {
      throw new Error(`${way}: expected ${size} bytes, sha256 ${sha256}, but got ${bytes.length}, ${found}`)
    }
  }
}

await checkCases(folder, 'codec', check)
