import assert from 'node:assert'
import { createCipheriv, createDecipheriv } from 'node:crypto'
import { openSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import zlib from 'node:zlib'

import { CTR, OPENSSL_CTR, TREE } from '../harness/data.mjs'
import { identityIn, MiB, ours, peer, reading, require, tool, writing, ZSTD_NAPI, zstdNapiEncoder } from './common.mjs'

const ONE_FILE = 'lodash/chunk.js'

const SAME_TREE = 'diff -r "$EXPECTED" "$OUT"'
const unpacksRight = (decode) =>
  `rm -rf "$OUT.tree"; mkdir "$OUT.tree"; < "$OUT" ${decode} | tar -x -C "$OUT.tree"; diff -r "$IN" "$OUT.tree"; rm -r "$OUT.tree"`

const STAGES = {
  plain: (source) => source,
  gzip: (source) => source.gzip(),
  zstd: (source) => source.zstd(),
  sealed: (source, identity) => source.age({ identities: [identityIn(identity)] }).zstd(),
}

const ourPack = (stages) =>
  ours(
    ({ file }, { input, output, identity }) =>
      () =>
        STAGES[stages](file(output), identity).tar().pack(input),
  )
const ourExtract = (stages) =>
  ours(
    ({ file }, { input, output, identity }) =>
      () =>
        STAGES[stages](file(input), identity).tar().extract(output),
  )

const nodeTarPack = (options) =>
  peer(
    'node-tar 8, sync',
    'tar',
    (tar, { input, output }) =>
      () =>
        tar.createSync({ file: output, cwd: input, ...options }, ['.']),
  )
const nodeTarExtract = peer(
  'node-tar 8, sync',
  'tar',
  (tar, { input, output }) =>
    () =>
      tar.extractSync({ file: input, cwd: output, preserveOwner: false }),
)
const napiTarExtract = peer(
  '@napi-rs/tar (blocks)',
  '@napi-rs/tar',
  ({ Archive }, { input, output }) =>
    () =>
      new Archive(input).unpack(output),
)

const WITH_CTR = { needs: ['npm:modern-tar', ZSTD_NAPI, 'openssl'] }

const pack = (id, title, row) => ({ id, title, input: 'tree', reportsSize: true, charted: true, ...row })
const extract = (id, title, row) => ({
  id,
  title,
  expected: 'tree',
  makesFolder: true,
  verify: SAME_TREE,
  charted: true,
  ...row,
})

const GNU_PACK = tool('GNU tar', ['tar'], 'tar -cf "$OUT" -C "$IN" .')
const GNU_EXTRACT = tool('GNU tar', ['tar'], 'tar -xf "$IN" -C "$OUT" --no-same-owner')
const ZSTD_PACK = tool('tar + zstd', ['zstd'], 'tar -c -C "$IN" . | zstd -q -T0 > "$OUT"')
const ZSTD_EXTRACT = tool('tar + zstd', ['zstd'], 'zstd -dc "$IN" | tar -x -C "$OUT" --no-same-owner')

const packRows = [
  pack('pack-tar', 'pack → .tar', {
    target: { peer: 'GNU tar', ratio: 1.6 },
    verify: unpacksRight('cat'),
    contenders: [
      ourPack('plain'),
      GNU_PACK,
      peer('@napi-rs/tar (blocks)', '@napi-rs/tar', ({ Builder }, { input, output }) => () => {
        const builder = new Builder(output)
        builder.appendDirAll('.', input)
        builder.finish()
      }),
    ],
  }),
  pack('pack-gz', 'pack → .tar.gz', {
    target: { peer: 'tar + pigz', ratio: 3 },
    verify: unpacksRight('gzip -d'),
    contenders: [
      ourPack('gzip'),
      tool('tar + pigz', ['pigz'], 'tar -c -C "$IN" . | pigz > "$OUT"'),
      nodeTarPack({ gzip: true }),
    ],
  }),
  pack('pack-zst', 'pack → .tar.zst', {
    needs: ['zstd'],
    target: { peer: 'tar + zstd' },
    verify: unpacksRight('zstd -d'),
    contenders: [ourPack('zstd'), ZSTD_PACK, nodeTarPack({ zstd: true })],
  }),
  pack('pack-age', 'pack → .tar.zst.age', {
    needs: ['age', 'zstd'],
    target: { peer: 'tar | zstd | age', ratio: 1.8 },
    verify: unpacksRight('age -d -i "$IDENTITY" | zstd -d'),
    contenders: [
      ourPack('sealed'),
      tool('tar | zstd | age', [], 'tar -c -C "$IN" . | zstd -q -T0 | age -e -i "$IDENTITY" > "$OUT"'),
      peer(
        'modern-tar + zstd + CTR',
        'modern-tar/fs',
        ({ packTar }, { input, output }) => {
          const stages = [zstdNapiEncoder(), createCipheriv('aes-256-ctr', CTR.key, CTR.nonce)]
          return () => pipeline(packTar(input), ...stages, writing(output))
        },
        { ...WITH_CTR, verify: unpacksRight(`${OPENSSL_CTR} -d | zstd -d`) },
      ),
    ],
  }),
]

const extractRows = [
  extract('extract-tar', 'extract .tar', {
    input: 'large',
    target: { peer: 'GNU tar', ratio: 2 },
    contenders: [ourExtract('plain'), GNU_EXTRACT, napiTarExtract],
  }),
  extract('extract-gz', 'extract .tar.gz', {
    input: 'large.gz',
    target: { peer: 'tar + igzip', ratio: 2.5 },
    contenders: [
      ourExtract('gzip'),
      tool('tar + igzip', ['igzip'], 'igzip -dc "$IN" | tar -x -C "$OUT" --no-same-owner'),
      tool('tar + pigz', ['pigz'], 'pigz -dc "$IN" | tar -x -C "$OUT" --no-same-owner'),
      napiTarExtract,
      peer(
        'modern-tar',
        'modern-tar/fs',
        ({ unpackTar }, { input, output }) =>
          () =>
            pipeline(reading(input), zlib.createGunzip({ chunkSize: MiB }), unpackTar(output)),
      ),
      nodeTarExtract,
    ],
  }),
  extract('extract-zst', 'extract .tar.zst', {
    needs: ['zstd'],
    input: 'large.zst',
    target: { peer: 'tar + zstd' },
    contenders: [ourExtract('zstd'), ZSTD_EXTRACT, nodeTarExtract],
  }),
  extract('extract-age', 'extract .tar.zst.age', {
    needs: ['age', 'zstd'],
    input: 'large.zst.age',
    target: { peer: 'age | zstd | tar', ratio: 2.2 },
    contenders: [
      ourExtract('sealed'),
      tool('age | zstd | tar', [], 'age -d -i "$IDENTITY" < "$IN" | zstd -d | tar -x -C "$OUT" --no-same-owner'),
      peer(
        'modern-tar + zstd + CTR',
        'modern-tar/fs',
        ({ unpackTar }, { input, output }) => {
          const stages = [
            createDecipheriv('aes-256-ctr', CTR.key, CTR.nonce),
            new (require('zstd-napi').DecompressStream)(),
          ]
          return () => pipeline(reading(input), ...stages, unpackTar(output))
        },
        { ...WITH_CTR, input: 'large.zst.ctr' },
      ),
      peer(
        '@napi-rs/tar + zstd + CTR (blocks)',
        '@napi-rs/tar',
        ({ Archive }, { input, output }) =>
          () => {
            const compressed = createDecipheriv('aes-256-ctr', CTR.key, CTR.nonce).update(readFileSync(input))
            new Archive(zlib.zstdDecompressSync(compressed, { chunkSize: 16 * MiB })).unpack(output)
          },
        { input: 'large.zst.ctr' },
      ),
    ],
  }),
  extract('extract-disk', 'extract .tar to a disk', {
    input: 'large',
    onDisk: true,
    charted: false,
    target: { peer: 'GNU tar' },
    contenders: [ourExtract('plain'), GNU_EXTRACT],
  }),
]

/** `readBody` passes each piece of an entry's contents to `count`. */
const nodeTarIterate = (name, module, readBody) =>
  peer(name, module, (tar, { input }) => async () => {
    const seen = { files: 0, bytes: 0 }
    const count = (piece) => (seen.bytes += piece.length)
    const onReadEntry = (entry) => {
      if (entry.type === 'File') seen.files++
      return readBody(entry, count)
    }
    await tar.list({ file: input, onReadEntry })
    assert.deepStrictEqual(seen, TREE)
  })

const readRows = [
  {
    id: 'iterate-gz',
    title: 'iterate .tar.gz, with contents',
    input: 'large.gz',
    charted: true,
    target: { peer: 'node-tar 7', ratio: 2 },
    contenders: [
      ours(({ file }, { input }) => async () => {
        const seen = { files: 0, bytes: 0 }
        for await (const entry of file(input).gzip().tar().entries()) {
          if (entry.type !== 'file') continue
          seen.files++
          seen.bytes += (await entry.bytes()).length
        }
        assert.deepStrictEqual(seen, TREE)
      }),
      nodeTarIterate('node-tar 7', 'tar7', (entry, count) => entry.on('data', count)),
      nodeTarIterate('node-tar 8', 'tar', (entry, count) => entry.bytes().then(count)),
    ],
  },
  {
    id: 'one-entry',
    title: 'one entry of an indexed .tar.zst.age',
    needs: ['age'],
    input: 'tree.indexed.age',
    expected: 'tree',
    verify: `cmp "$OUT" "$EXPECTED/${ONE_FILE}"`,
    target: { peer: 'our own full scan', ratio: 20 },
    contenders: [
      ours(({ file }, { input, identity }) => {
        const sink = STAGES.sealed(file(input), identity).tar()
        return async () => {
          const archive = await sink.open()
          return archive
            .get(ONE_FILE)
            .bytes()
            .finally(() => archive.close())
        }
      }),
      ours(({ file }, { input, identity }) => {
        const sink = STAGES.sealed(file(input), identity).tar()
        return async () => {
          let found
          for await (const entry of sink.entries()) if (entry.path === ONE_FILE) found = await entry.bytes()
          return found
        }
      }, 'our own full scan'),
    ],
  },
]

/** The last file of `large.gz`, as GNU tar finds it. */
const LAST_FILE = `tar -tzf "$IN" | grep -v '/$' | tail -n 1`

const lastEntryRow = {
  id: 'last-entry-gz',
  title: 'the last entry of an open, ordinary .tar.gz',
  input: 'large.gz',
  expected: 'tree',
  verify: `cmp "$OUT" "$EXPECTED/$(${LAST_FILE})"`,
  target: { peer: 'our own full scan', ratio: 30 },
  contenders: [
    ours(async ({ file }, { input, output }) => {
      const archive = await file(input).gzip().tar().open()
      const last = archive.entries.findLast(({ type }) => type === 'file')
      const indexShare = (await archive.index()).length / statSync(input).size
      return async () => {
        writeFileSync(output, await last.bytes())
        return { measured: { indexShare } }
      }
    }),
    ours(async ({ file }, { input }) => {
      const sink = file(input).gzip().tar()
      const { path } = (await sink.list()).findLast(({ type }) => type === 'file')
      return async () => {
        let found
        for await (const entry of sink.entries()) if (entry.path === path) found = await entry.bytes()
        return found
      }
    }, 'our own full scan'),
  ],
}

const rangedRow = {
  id: 'one-entry-ranged',
  title: 'the same from a ranged source',
  needs: ['age'],
  input: 'tree.indexed.age',
  expected: 'tree',
  verify: `cmp "$OUT" "$EXPECTED/${ONE_FILE}"`,
  contenders: [
    ours(({ ranged }, { input, output, identity }) => {
      const [stored, reads] = [readFileSync(input), []]
      const read = (offset, length) => (reads.push(length), stored.subarray(offset, offset + length))
      const sink = STAGES.sealed(ranged({ size: stored.length, read }), identity).tar()
      return async () => {
        writeFileSync(output, await (await sink.open()).get(ONE_FILE).bytes())
        const share = reads.reduce((sum, length) => sum + length) / stored.length
        return { measured: { reads: reads.length, share, size: stored.length, rss: null } }
      }
    }),
  ],
}

/** The same three jobs on the tree, on ten times its files, and on files ten times as long. */
const scaleRows = Object.entries({ tree: '1×', 'tree-more': '10× the files', 'tree-larger': '10× the bytes' }).flatMap(
  ([tree, scale]) => {
    const shared = { needs: ['zstd'], charted: false, target: { peer: 'tar + zstd' } }
    const input = `${tree}.tar.zst`
    const list = {
      ...shared,
      id: `scale-list-${tree}`,
      title: `list .tar.zst, ${scale}`,
      input,
      verify: 'tar -tf "$IN" | cmp - "$OUT"',
      contenders: [
        ours(({ file }, paths) => async () => {
          const output = openSync(paths.output, 'w')
          // `list()` holds every entry, so it is the iterator whose memory must stay flat.
          let names = ''
          for await (const { path } of file(paths.input).zstd().tar().entries()) {
            names += `${path}\n`
            if (names.length < 1 << 16) continue
            writeSync(output, names)
            names = ''
          }
          writeSync(output, names)
        }),
        tool('tar + zstd', [], 'zstd -dc "$IN" | tar -t > "$OUT"'),
      ],
    }
    if (tree === 'tree') return [list]
    return [
      pack(`scale-pack-${tree}`, `pack → .tar.zst, ${scale}`, {
        ...shared,
        input: tree,
        verify: unpacksRight('zstd -d'),
        contenders: [ourPack('zstd'), ZSTD_PACK],
      }),
      extract(`scale-extract-${tree}`, `extract .tar.zst, ${scale}`, {
        ...shared,
        input,
        expected: tree,
        contenders: [ourExtract('zstd'), ZSTD_EXTRACT],
      }),
      list,
    ]
  },
)

export const archiveRows = [...packRows, ...extractRows, ...readRows, rangedRow, lastEntryRow, ...scaleRows]
