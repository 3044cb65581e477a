import { createWriteStream } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'

import { ours, peer, tool } from './common.mjs'

/** The last entry of the data set `tree.zip`, whose names are sorted. */
const LAST_FILE = 'typescript/package.json'
const UNZIPS_RIGHT = 'rm -rf "$OUT.tree"; unzip -q "$OUT" -d "$OUT.tree"; diff -r "$IN" "$OUT.tree"; rm -r "$OUT.tree"'

// Both tools add `.zip` to a name with no extension, and add to an archive that exists.
const packedBy = (command) => `rm -f "$OUT.zip"; cd "$IN"; ${command} "$OUT.zip" . > /dev/null; mv "$OUT.zip" "$OUT"`
const INFO_ZIP = tool('Info-ZIP', ['zip'], packedBy('zip -6 -qr'))
const RIPUNZIP = tool('ripunzip', ['ripunzip'], 'ripunzip -q unzip-file -d "$OUT" "$IN"')

const ourPack = ours(
  ({ file }, { input, output }) =>
    () =>
      file(output).zip().pack(input),
)
const ourExtract = ours(
  ({ file }, { input, output }) =>
    () =>
      file(input).zip().extract(output),
)

const yazl = peer('yazl', 'yazl', ({ default: { ZipFile } }, { input, output }) => async () => {
  const zip = new ZipFile()
  for (const entry of await readdir(input, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name)
    if (entry.isFile()) zip.addFile(path, relative(input, path))
  }
  zip.end()
  await pipeline(zip.outputStream, createWriteStream(output))
})

const yauzl = peer('yauzl', 'yauzl', ({ default: library }, { input }) => async () => {
  const zip = await promisify(library.open)(input, { lazyEntries: true })
  const entry = await new Promise((resolve, reject) => {
    zip.on('entry', (found) => (found.fileName === LAST_FILE ? resolve(found) : zip.readEntry())).on('error', reject)
    zip.readEntry()
  })
  return buffer(await promisify(zip.openReadStream).call(zip, entry)).finally(() => zip.close())
})

const pack = { needs: ['unzip'], reportsSize: true, verify: UNZIPS_RIGHT }
const extract = { needs: ['zip'], makesFolder: true, verify: 'diff -r "$EXPECTED" "$OUT"' }

export const zipRows = [
  {
    ...pack,
    id: 'zip-pack',
    title: 'pack → .zip',
    input: 'tree',
    target: { peer: 'Info-ZIP', ratio: 4 },
    contenders: [ourPack, INFO_ZIP, tool('7-Zip -mx=3', ['7zz'], packedBy('7zz a -tzip -mx=3')), yazl],
  },
  {
    ...extract,
    id: 'zip-extract',
    title: 'extract .zip',
    input: 'tree.zip',
    expected: 'tree',
    target: { peer: 'ripunzip', ratio: 1.5 },
    contenders: [
      ourExtract,
      RIPUNZIP,
      peer(
        '@electron-internal/extract-zip',
        '@electron-internal/extract-zip',
        ({ default: extractZip }, { input, output }) =>
          () =>
            extractZip(input, { dir: output }),
      ),
      tool('unzip', ['unzip'], 'unzip -q "$IN" -d "$OUT"'),
    ],
  },
  {
    id: 'zip-last-entry',
    title: 'open a .zip and read its last entry',
    needs: ['zip'],
    input: 'tree.zip',
    expected: 'tree',
    verify: `cmp "$OUT" "$EXPECTED/${LAST_FILE}"`,
    target: { peer: 'yauzl', ratio: 3 },
    contenders: [
      ours(({ file }, { input }) => async () => {
        const archive = await file(input).zip().open()
        return archive
          .get(LAST_FILE)
          .bytes()
          .finally(() => archive.close())
      }),
      yauzl,
    ],
  },
  {
    ...pack,
    id: 'scale-zip-pack',
    title: 'pack → .zip, 10× the files',
    input: 'tree-more',
    target: { peer: 'Info-ZIP' },
    contenders: [ourPack, INFO_ZIP],
  },
  {
    ...extract,
    id: 'scale-zip-extract',
    title: 'extract .zip, 10× the files',
    input: 'tree-more.zip',
    expected: 'tree-more',
    target: { peer: 'ripunzip' },
    contenders: [ourExtract, RIPUNZIP],
  },
]
