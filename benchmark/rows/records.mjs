import { readdirSync } from 'node:fs'
import { join } from 'node:path'

import { require } from './common.mjs'

/** Records of browser support from caniuse-lite in `tree`, as many as make `bytes` of JSON. */
export function recordsOf(tree, bytes) {
  const folder = join(tree, 'caniuse-lite')
  const unpack = require(join(folder, 'dist/unpacker/feature.js'))
  const records = []
  let size = 2
  for (const name of readdirSync(join(folder, 'data/features')).sort()) {
    const { title, status, shown, stats } = unpack(require(join(folder, 'data/features', name)))
    // One record for every fourth browser, so that a message spans several features.
    for (const [browser, versions] of Object.entries(stats).filter((_, place) => place % 4 === name.length % 4)) {
      const supported = Object.keys(versions).filter((version) => versions[version].startsWith('y'))
      const since = supported.length > 0 ? Number.parseFloat(supported[0]) || 0 : null
      const record = {
        id: records.length,
        feature: name.slice(0, -3),
        title,
        status,
        shown: Boolean(shown),
        browser,
        since,
        versions: supported.slice(-4),
      }
      size += JSON.stringify(record).length + 1
      if (size > bytes) return records
      records.push(record)
    }
  }
  return records
}

export const recordsSchema = ({ seq, struct, u32, string, bool, option, f64 }) =>
  seq(
    struct({
      id: u32,
      feature: string,
      title: string,
      status: string,
      shown: bool,
      browser: string,
      since: option(f64),
      versions: seq(string),
    }),
  )
