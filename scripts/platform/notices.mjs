// Gathers the licences of all that is linked into the addon or bundled into the facade.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('../..', import.meta.url))
const read = (...path) => readFileSync(join(...path), 'utf8').replaceAll('\r\n', '\n')
const cargo = (...args) => execFileSync('cargo', args, { cwd: root, encoding: 'utf8', maxBuffer: 2 ** 28 })
const mit = (holder) => read(root, 'LICENSE-MIT').replace(/^Copyright .*/m, `Copyright (c) ${holder}`)

const LICENCE_FILE = /^(licen[cs]e|unlicense|copying|copyright|notice)/i
/** Vendored C libraries come with programs and scripts under other licences, none of which is linked. */
const NOT_LINKED = /(^|[\\/])(programs|contrib|examples|tests|build-aux|node_modules)[\\/]/
/** The text of the GPL belongs to those programs, or is one side of a choice. */
const GPL = /^\s*GNU (LESSER )?GENERAL PUBLIC LICENSE/

/** The holders of MIT code whose crate does not carry its licence. */
const UNSTATED = {
  napi: '2020 LongYinan\nCopyright (c) 2018 GitHub',
  'napi-sys': '2020 LongYinan\nCopyright (c) 2018 GitHub',
  'compu-brotli-sys': '2009, 2010, 2013-2016 by the Brotli Authors',
}

/** Leaves out build tools and macros, whose code is not in the binary. */
function linkedCrates(triple) {
  const host = /^host: (.+)$/m.exec(cargo('-vV'))[1].trim()
  const features = ['--features', 'binding']
  const { packages } = JSON.parse(
    cargo('metadata', '--format-version=1', ...features, '--filter-platform', triple ?? host),
  )
  const tree = cargo('tree', ...features, '--edges=normal,no-proc-macro', '--prefix=none', '--target', triple ?? host)
  const linked = new Set(tree.match(/^\S+ v\S+/gm))
  return packages
    .filter(({ name, version, source }) => source && linked.has(`${name} v${version}`))
    .map((crate) => ({ ...crate, folder: dirname(crate.manifest_path) }))
}

/** The bundler heads each module with its path. */
function bundledPackages(files) {
  const bundles = files.map((file) => read(root, file)).join('\n')
  const folders = [...bundles.matchAll(/^\/\/#region (.*node_modules\/(?:@[^/]+\/)?[^/]+)/gm)].map(([, path]) => path)
  return [...new Set(folders)].map((path) => ({
    ...JSON.parse(read(root, path, 'package.json')),
    folder: join(root, path),
  }))
}

function licencesOf({ name, folder }) {
  const texts = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath ?? entry.path, entry.name).slice(folder.length + 1))
    .filter((path) => LICENCE_FILE.test(basename(path)) && !NOT_LINKED.test(path))
    .sort()
    .map((path) => read(folder, path))
    .filter((text) => !GPL.test(text))
  if (UNSTATED[name]) texts.push(mit(UNSTATED[name]))
  if (texts.length === 0) throw new Error(`${name} has no licence file: add it to UNSTATED in ${import.meta.url}`)
  return texts
}

const withLicences = (part) => ({ ...part, texts: licencesOf(part) })

/** The notices for a Rust target, by default the host's. The facade must be built. */
export function notices(triple) {
  const parts = [...linkedCrates(triple), ...bundledPackages(['dist/index.js', 'index.d.ts'])]
  const standardLibrary = {
    name: 'The Rust standard library',
    license: 'MIT OR Apache-2.0',
    texts: [mit('The Rust Project Contributors')],
  }
  return listed([...parts.map(withLicences), standardLibrary])
}

/** The notices for the packages in one bundle, which carries them itself. */
export const bundleNotices = (file) => listed(bundledPackages([file]).map(withLicences))

/** Each text appears once. */
function listed(parts) {
  const sections = new Map()
  for (const { name, texts } of parts) {
    for (const text of texts) {
      const words = text.trim().replaceAll(/\s+/g, ' ')
      if (!sections.has(words)) sections.set(words, { text: text.trimEnd(), users: new Set() })
      sections.get(words).users.add(name)
    }
  }
  const rule = '='.repeat(80)
  return [
    'rwchain contains the following software. The licence texts follow the list.\n',
    ...parts.map(({ name, version, license }) => `${version ? `${name} ${version}` : name}: ${license}`),
    ...[...sections.values()].map(({ text, users }) => `\n${rule}\n${[...users].join(', ')}\n${rule}\n\n${text}`),
    '',
  ].join('\n')
}
