import assert from 'node:assert'
import { readFile, writeFile } from 'node:fs/promises'

import { ours, tool } from './common.mjs'

/** Each contender reads its snapshot from a file and writes the new one. The size shown is the snapshot's. */
const increment = (id, title, tree, ratio) => ({
  id,
  title,
  target: { peer: 'GNU tar', ratio },
  reportsSize: true,
  contenders: [
    {
      ...ours(({ file }, { input, output }) => async () => {
        const folder = input.replace(/\.snapshot$/, '')
        const { entries, snapshot } = await file(`${output}.tar`)
          .tar()
          .pack(folder, { since: await readFile(input) })
        await writeFile(output, snapshot)
        assert.strictEqual(entries, 0)
      }),
      input: `${tree}.snapshot`,
    },
    {
      ...tool('GNU tar', ['tar'], 'cp "$IN" "$OUT"; tar -cf "$OUT.tar" --listed-incremental="$OUT" -C "${IN%.snar}" .'),
      input: `${tree}.snar`,
    },
  ],
  // GNU tar stores every directory again.
  verify: 'tar -tf "$OUT.tar" | { ! grep -v "/$"; }; rm "$OUT.tar"',
})

export const backupRows = [
  increment('increment', 'an increment of the unchanged tree', 'tree', 1),
  increment('increment-million', 'the same of a million empty files', 'million', 1),
  {
    id: 'compare',
    title: 'compare a .tar with its tree',
    input: 'tree.tar',
    target: { peer: 'GNU tar' },
    contenders: [
      ours(({ file }, { input }) => async () => {
        assert.deepStrictEqual(
          await file(input)
            .tar()
            .compare(input.replace(/\.tar$/, '')),
          [],
        )
      }),
      tool('GNU tar', ['tar'], 'tar -df "$IN" -C "${IN%.tar}"'),
    ],
  },
]
