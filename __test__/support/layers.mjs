// Seeded changes to a tree, and umoci as an independent reader and writer of OCI layers.
import fs from 'node:fs'
import { join } from 'node:path'

import { noise, tool } from './index.mjs'

/** `pick(list)` and `below(count)`, the same for the same seed. */
export function randomOf(seed) {
  const bytes = noise(1 << 16, seed)
  let at = 0
  const below = (count) => bytes.readUInt16LE((at = (at + 2) % bytes.length)) % count
  return { below, pick: (list) => list[below(list.length)] }
}

// `a.b` and `a-` sort between `a` and `a/`.
const NAMES = ['a', 'b', 'c', 'a.b', 'a-', 'A', 'é']

/** Makes `count` changes of every kind that an increment must carry. Few names make them collide. */
export function changeAtRandom(root, { below, pick }, count) {
  for (let step = 0; step < count; step++) {
    const all = { file: [], directory: [], other: [] }
    const visit = (folder) => {
      for (const name of fs.readdirSync(folder).toSorted()) {
        const [path, stats] = [join(folder, name), fs.lstatSync(join(folder, name))]
        all[stats.isFile() ? 'file' : stats.isDirectory() ? 'directory' : 'other'].push(path)
        if (stats.isDirectory()) visit(path)
      }
    }
    visit(root)
    const [file, directory, any] = [pick(all.file), pick(all.directory), pick(Object.values(all).flat())]
    const place = join(pick([root, ...all.directory]), pick(NAMES))
    const cleared = (path) => (fs.rmSync(path, { recursive: true, force: true }), path)
    const isApart = (path) => path && !`${place}/`.startsWith(`${path}/`) && !path.startsWith(`${place}/`)
    const data = (size = below(20) === 0 ? 300_000 : below(600)) => noise(size, below(60_000))
    const create = () => fs.writeFileSync(cleared(place), data())
    const makeDirectory = () => fs.mkdirSync(cleared(place))
    pick([
      create,
      create,
      create,
      makeDirectory,
      makeDirectory,
      makeDirectory,
      () => fs.symlinkSync(pick([...NAMES, '..', '/a', '../b']), cleared(place)),
      () => any && cleared(any),
      () => isApart(any) && fs.renameSync(any, cleared(place)),
      () => isApart(directory) && fs.renameSync(directory, cleared(place)),
      () => isApart(file) && fs.linkSync(file, cleared(place)),
      () => isApart(file) && fs.linkSync(file, cleared(place)),
      () => file && fs.chmodSync(file, pick([0o600, 0o644, 0o755])),
      () => directory && fs.chmodSync(directory, pick([0o700, 0o750, 0o755])),
      () => file && fs.appendFileSync(file, 'more'),
      () => file && rewriteUnnoticed(file, data(fs.statSync(file).size)),
    ])()
  }
}

/** Changes a file's contents, and keeps its size and modification time. */
export function rewriteUnnoticed(path, contents) {
  const { mtimeNs } = fs.statSync(path, { bigint: true })
  fs.writeFileSync(path, contents)
  const time = `@${mtimeNs / 1_000_000_000n}.${String(mtimeNs % 1_000_000_000n).padStart(9, '0')}`
  tool('touch', ['-d', time, path])
}

/** An empty OCI image in `folder`. */
export function umociImage(folder) {
  const [layout, image] = [join(folder, 'image'), join(folder, 'image:latest')]
  const rootless = process.getuid() === 0 ? [] : ['--rootless']
  const blob = ({ digest }) => fs.readFileSync(join(layout, 'blobs', ...digest.split(':')))
  let count = 0
  tool('umoci', ['init', '--layout', layout])
  tool('umoci', ['new', '--image', image])
  return {
    add(layer) {
      fs.writeFileSync(join(folder, 'layer.tar'), layer)
      tool('umoci', ['raw', 'add-layer', '--image', image, join(folder, 'layer.tar')])
    },
    /** Applies all layers to a new bundle, and gives its root. */
    unpack() {
      const bundle = join(folder, `bundle-${count++}`)
      tool('umoci', ['unpack', ...rootless, '--image', image, bundle])
      return join(bundle, 'rootfs')
    },
    /** Has umoci make a layer of what changed in `root`, and gives it, gzipped. */
    repack(root) {
      tool('umoci', ['repack', '--refresh-bundle', '--image', image, join(root, '..')])
      const index = JSON.parse(fs.readFileSync(join(layout, 'index.json')))
      return blob(JSON.parse(blob(index.manifests.at(-1))).layers.at(-1))
    },
  }
}
