// Fails if a folder of lib/ or src/ imports from one that it should not know. oxlint finds circles among files.
import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

/** Each layer with those right below it. It may import from these, and from all that they may. */
const LAYERS = {
  lib: {
    cli: ['chain'],
    http: ['chain'],
    chain: ['archive/index'],
    'archive/index': ['archive/deb', 'archive/any'],
    'archive/any': ['archive/tar', 'archive/zip'],
    'archive/zip': ['archive'],
    'archive/deb': ['archive/tar'],
    'archive/tar': ['archive'],
    archive: ['values'],
    values: ['sources'],
    sources: ['stages'],
    stages: ['streams'],
    streams: ['engine'],
    engine: ['base'],
    base: [],
  },
  src: {
    binding: ['disk', 'archive/any'],
    disk: ['archive'],
    'archive/any': ['archive/tar', 'archive/zip'],
    'archive/tar': ['archive', 'tar'],
    'archive/zip': ['archive', 'zip'],
    archive: ['pipeline', 'entry'],
    tar: ['entry', 'stage'],
    zip: ['entry', 'stage'],
    entry: ['base'],
    pipeline: ['stage'],
    stage: ['base'],
    base: [],
  },
}

/** The paths that a file imports, relative to its tree. */
const importsOf = {
  lib: (file, code) => [...code.matchAll(/from '(\.[^']*)'/g)].map(([, path]) => posix.join(posix.dirname(file), path)),
  src: (_, code) =>
    [...code.matchAll(/\bcrate::(?:\{([^;]*)\}|([\w:]+))/g)]
      .flatMap(([, group, path]) => path ?? group.match(/(?<=^\s*|,\s*)\w[\w:]*/g))
      .map((path) => path.replaceAll('::', '/')),
}

function fail(message) {
  console.error(message)
  process.exitCode = 1
}

for (const [tree, layers] of Object.entries(LAYERS)) {
  const longestFirst = Object.keys(layers).sort((a, b) => b.length - a.length)
  const layerOf = (path) => longestFirst.find((layer) => `${path}/`.startsWith(`${layer}/`))
  const reaches = (from, to) => from === to || layers[from].some((below) => reaches(below, to))
  for (const name of readdirSync(tree, { recursive: true })) {
    const file = name.replaceAll('\\', '/')
    if (!/\.(ts|rs)$/.test(file) || file === 'lib.rs') continue
    const own = layerOf(file.replace(/\.\w+$/, ''))
    if (!own) fail(`${tree}/${file} is in no layer: add its folder to scripts/check-layers.mjs`)
    // Rust's tests may use any layer, as those of the stages use the driver.
    if (!own || /test(s|ing)\.rs$/.test(file)) continue
    const code = readFileSync(`${tree}/${file}`, 'utf8').replace(/^\s*\/\/.*$/gm, '')
    for (const layer of importsOf[tree](file, code).map(layerOf)) {
      if (layer && !reaches(own, layer)) fail(`${tree}/${file} imports from ${layer}, which is not below ${own}`)
    }
  }
}
