import fs from 'node:fs'
import { join } from 'node:path'

import { contentsOf, digestsOf, plant } from '../support/disk.mjs'
import { fileSystemWith, QUIRKS, testOnFuse } from '../support/fuse.mjs'
import { prose, scratch, tool } from '../support/index.mjs'

// `one` and `two` agree in all but their contents, and each has a second name.
const TREE = {
  one: 'first',
  two: 'other',
  empty: '',
  large: String(prose(300_000)),
  holes: `start${'\0'.repeat(200_000)}end`,
  'd/e/deep': 'deep',
  'd/link': { link: 'e/deep' },
  'd/self.tar': 'only a namesake of the archive',
}
const WHOLE = { ...TREE, 'd/one': 'first', 'd/two': 'other' }

function plantTree(stored) {
  const tree = plant(join(stored, 'tree'), { ...TREE, holes: 'start' })
  fs.truncateSync(join(tree, 'holes'), 200_005)
  fs.appendFileSync(join(tree, 'holes'), 'end')
  for (const name of ['one', 'two']) {
    fs.utimesSync(join(tree, name), 1000, 1000)
    fs.linkSync(join(tree, name), join(tree, 'd', name))
  }
}

/** What the system's tar finds in the archive. */
function restored(t, archive) {
  const out = scratch(t)
  tool('tar', ['-xf', archive, '-C', out])
  return contentsOf(out)
}

for (const [title, quirks] of Object.entries(QUIRKS)) {
  testOnFuse(`every file is packed with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks)
    plantTree(stored)
    const warnings = run(async ({ file }) => {
      const writer = file('added.tar').tar().writer()
      const summaries = [
        await file('plain.tar').tar().pack('tree'),
        file('sparse.tar').tar().packSync('tree', { sparse: true, xattrs: true }),
        await file('followed.tar').tar().pack('tree', { follow: true }),
        await writer.appendFile('one', 'tree/one'),
        await writer.appendFile('holes', 'tree/holes', { sparse: true }),
        await writer.appendDirAll('e', 'tree/d/e'),
        // The second time, an old archive is in the folder too.
        await file('tree/self.tar').tar().pack('tree'),
        await file('tree/self.tar').tar().pack('tree'),
      ]
      await writer.finish()
      return summaries.flatMap((summary) => summary.warnings)
    })
    t.deepEqual(warnings, [])
    for (const [name, expected] of Object.entries({
      'plain.tar': WHOLE,
      'sparse.tar': WHOLE,
      'followed.tar': { ...WHOLE, 'd/link': 'deep' },
      'added.tar': { one: 'first', holes: TREE.holes, 'e/deep': 'deep' },
      'tree/self.tar': WHOLE,
    })) {
      t.deepEqual(digestsOf(restored(t, join(stored, name))), digestsOf(expected), name)
    }
  })
}

for (const [title, quirks, code] of [
  ['a full disk that is reported at close', { close: 'ENOSPC' }, 'ENOSPC'],
  ['an I/O error from fsync', { fsync: 'EIO' }, 'EIO'],
]) {
  testOnFuse(`${title} fails a pack, and leaves the old archive`, (t) => {
    const files = { 'tree/a': 'a', 'a.tar': 'old' }
    const { stored, run } = fileSystemWith(t, quirks, files)
    const endings = run(async ({ file, outcome }) => [
      await outcome(() => file('a.tar').tar().pack('tree')),
      await outcome(() => file('a.tar').gzip().tar().packSync('tree')),
    ])
    t.deepEqual([endings, contentsOf(stored)], [[code, code], files])
  })
}

for (const [title, quirks] of Object.entries(QUIRKS)) {
  testOnFuse(`a prepared archive has every file, and its stated size, with ${title}`, (t) => {
    const { stored, run } = fileSystemWith(t, quirks)
    plantTree(stored)
    const size = run(async (tools) => {
      const prepared = await tools.chain().tar().prepare('tree', { sparse: true })
      await tools.fs.promises.writeFile('prepared.tar', prepared.packer())
      return prepared.size
    })
    t.is(size, fs.statSync(join(stored, 'prepared.tar')).size)
    t.deepEqual(digestsOf(restored(t, join(stored, 'prepared.tar'))), digestsOf(WHOLE))
  })
}
