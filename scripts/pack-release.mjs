// Packs the packages of a release from the binaries and notices in dist/, and prints the tarballs in the
// order to publish them. Usage: node scripts/pack-release.mjs OUT [--partial]
//   --partial  leaves out platforms that have no binary, for trying a release locally
import { execSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

const { values, positionals } = parseArgs({ options: { partial: { type: 'boolean' } }, allowPositionals: true })
const out = resolve(positionals[0] ?? 'target/packages')
process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { scripts: _scripts, devDependencies: _tools, ava: _ava, napi: _napi, ...main } = manifestOf('.')
const platforms = readdirSync('npm')

// The registry accepts provenance only from the repository that the package names.
const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: path } = process.env
const repository = path ? { type: 'git', url: `git+${server}/${path}.git` } : main.repository

/** `fill(folder)` adds the files. */
function pack(manifest, fill) {
  const folder = mkdtempSync(join(out, 'stage-'))
  try {
    writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ ...manifest, repository }, null, 2)}\n`)
    for (const licence of ['LICENSE-APACHE', 'LICENSE-MIT']) cpSync(licence, join(folder, licence))
    fill(folder)
    const name = execSync('npm pack --loglevel=error --pack-destination ..', { cwd: folder, encoding: 'utf8' })
    console.log(join(out, name.trim()))
  } finally {
    rmSync(folder, { recursive: true })
  }
}

const built = platforms.filter((platform) => existsSync(`dist/rwchain.${platform}.node`))
if (built.length < platforms.length && !values.partial) {
  throw new Error(`dist/ has no binary for ${platforms.filter((platform) => !built.includes(platform)).join(', ')}`)
}

mkdirSync(out, { recursive: true })
for (const platform of built) {
  const manifest = { ...manifestOf(join('npm', platform)), version: main.version }
  pack(manifest, (folder) => {
    cpSync(join('dist', manifest.main), join(folder, manifest.main))
    cpSync(`dist/NOTICES.${platform}.txt`, join(folder, 'NOTICES.txt'))
    const readme = `# ${manifest.name}\n\n${manifest.description}. Install \`rwchain\`, which picks the right one.\n`
    writeFileSync(join(folder, 'README.md'), readme)
  })
}

// These are named only here: in the checkout, `npm ci` would need them published before they are built.
const optionalDependencies = Object.fromEntries(platforms.map((platform) => [`@rwchain/${platform}`, main.version]))
pack({ ...main, optionalDependencies }, (folder) => {
  const filter = (file) => !/^NOTICES\.|\.node$/.test(basename(file))
  for (const file of [...main.files, 'README.md'].filter(existsSync)) {
    cpSync(file, join(folder, file), { recursive: true, filter })
  }
})
