// An increment that goes on past what it cannot read, and a layer that deletes.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { isDeepStrictEqual } from 'node:util'

import { memory } from 'rwchain'

import { prose } from '../../support/data.mjs'
import { contentsOf, digestsOf, plant, regular, tarOf } from '../../support/trees.mjs'

const versionOf = (seed) => ({
  'd/small': `small ${seed}`,
  'd/e/large': String(prose(600_000, seed)),
  link: { link: `target ${seed}` },
})
const [OLD, NEW] = [1, 2].map(versionOf)
const stateOf = (root) => digestsOf(contentsOf(root))

let snapshot

async function backUp(since, options) {
  const archive = memory().tar()
  return { archive, ...(await archive.pack('home', { snapshot: true, since, ...options })) }
}

const INCREMENT = {
  calls: { open: 6, read: 4, stat: 6 },
  prepare() {
    const archive = memory().tar()
    ;({ snapshot } = archive.packSync(plant('home', OLD), { snapshot: true }))
    archive.extractSync('out')
    fs.rmSync('home', { recursive: true })
    plant('home', NEW)
  },
  run: () => backUp(snapshot, { onUnreadable: 'warn' }),
  async check({ error, result }) {
    if (error) return
    await result.archive.extract('out', { layer: true })
    const [found, old, changed] = [stateOf('out'), digestsOf(OLD), digestsOf(NEW)]
    for (const name of Object.keys(NEW)) {
      const isWarnedOf = result.warnings.some(({ path }) => `${name}/`.startsWith(`${path}/`))
      // A directory that could not be looked at once may be entered the next time.
      const allowed = isWarnedOf ? [old, changed] : [changed]
      assert.ok(
        allowed.some((state) => isDeepStrictEqual(found[name], state[name])),
        name,
      )
    }
    await (await backUp(result.snapshot)).archive.extract('out', { layer: true })
    assert.deepEqual(stateOf('out'), changed)
  },
}

const LAYER_BYTES = tarOf(regular('.wh.d', ''), regular('opaque/new'), regular('opaque/.wh..wh..opq', ''), regular('r'))
const applyLayer = () => memory(LAYER_BYTES).tar().extract('out', { layer: true })

const LAYER = {
  calls: { open: 6, remove: 7 },
  prepare: () => plant('out', { 'd/e/f': 'f', 'd/g': 'g', 'opaque/old': 'old', 'r/f': 'f', kept: 'kept' }),
  run: applyLayer,
  async check({ error }) {
    if (error) await applyLayer()
    assert.deepEqual(contentsOf('out'), { kept: 'kept', 'opaque/new': 'opaque/new', r: 'r' })
  },
}

export const BACKUPS = { "an increment with onUnreadable: 'warn'": INCREMENT, 'a layer': LAYER }
