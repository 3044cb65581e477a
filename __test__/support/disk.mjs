// Trees and hand-made archives, for the tests of `pack` and `extract`.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { dirname, join } from 'node:path'

import test from 'ava'
import { memory } from 'rwchain'

import { inChild, scratch, sha256, testIf } from './index.mjs'

export const isRoot = process.getuid?.() === 0
const hasGnuTar = /GNU tar/.test(spawnSync('tar', ['--version'], { encoding: 'utf8' }).stdout ?? '')

/** `test`, for what only Linux is sure to have: names that are not UTF-8, holes, `prlimit`. */
export const testOnLinux = process.platform === 'linux' ? test : test.skip
export const testWithGnuTar = process.platform === 'linux' ? testIf(hasGnuTar, 'GNU tar') : testOnLinux

const TYPE_FLAGS = { file: '0', hardlink: '1', symlink: '2', characterDevice: '3', directory: '5', fifo: '6' }

function member({ path, flag, link = '', data = '', mode, uid = 0, gid = 0, mtime = 1_600_000_000, device = [0, 0] }) {
  const [body, block] = [Buffer.from(data), Buffer.alloc(512)]
  const octal = (number, at, width) => block.write(number.toString(8).padStart(width - 1, '0'), at)
  Buffer.from(path).copy(block, 0, 0, 100)
  Buffer.from(link).copy(block, 157, 0, 100)
  ;[mode ?? 0o644, uid, gid].forEach((number, index) => octal(number, 100 + 8 * index, 8))
  ;[body.length, mtime].forEach((number, index) => octal(number, 124 + 12 * index, 12))
  device.forEach((number, index) => octal(number, 329 + 8 * index, 8))
  block.write(`        ${flag}`, 148)
  block.write('ustar  ', 257)
  block.write(
    `${block
      .reduce((sum, byte) => sum + byte)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  )
  return [block, body, Buffer.alloc(-body.length & 511)]
}

/** An archive of exactly these entries, however ill-advised. It shares no code with the library. */
export function tarOf(...entries) {
  const long = (flag, text) =>
    Buffer.byteLength(text) > 100 ? member({ path: '././@LongLink', flag, data: `${text}\0` }) : []
  const parts = entries
    .flat()
    .flatMap(({ type = 'file', ...entry }) => [
      ...long('L', entry.path),
      ...long('K', entry.link ?? ''),
      ...member({ flag: TYPE_FLAGS[type], ...entry }),
    ])
  return Buffer.concat([...parts, Buffer.alloc(1024)])
}

export const regular = (path, data = path, more = {}) => ({ path, data, ...more })
export const directory = (path, more) => ({ path, type: 'directory', mode: 0o755, ...more })
export const symlink = (path, link, more) => ({ path, type: 'symlink', link, mode: 0o777, ...more })
export const hardlink = (path, link, more) => ({ path, type: 'hardlink', link, ...more })

export const sinkOf = (...entries) => memory(tarOf(...entries)).tar()

/** Makes files from `{ path: contents }`. `null` is a directory, and `{ link }` a symlink. */
export function plant(root, files = {}) {
  fs.mkdirSync(root, { recursive: true })
  for (const [name, contents] of Object.entries(files)) {
    const path = join(root, name)
    fs.mkdirSync(contents === null ? path : dirname(path), { recursive: true })
    if (contents?.link && typeof contents.link === 'string') fs.symlinkSync(contents.link, path)
    else if (contents !== null) fs.writeFileSync(path, contents)
  }
  return root
}

/** Each name is in Latin-1, so that any bytes survive. */
function* walk(root, above = '') {
  const locate = (name) => Buffer.concat([Buffer.from(`${root}/`), Buffer.from(name, 'latin1')])
  for (const name of fs.readdirSync(locate(above), 'latin1').toSorted()) {
    const path = locate(above + name)
    const stats = fs.lstatSync(path, { bigint: true })
    yield [above + name, path, stats]
    if (stats.isDirectory()) yield* walk(root, `${above}${name}/`)
  }
}

/** The reverse of `plant`, without the directories that have something in them. */
export function contentsOf(root) {
  const found = {}
  for (const [latin1, path, stats] of walk(root)) {
    const name = Buffer.from(latin1, 'latin1').toString()
    delete found[dirname(name)]
    if (stats.isSymbolicLink()) found[name] = { link: fs.readlinkSync(path).replaceAll('\\', '/') }
    else found[name] = stats.isFile() ? fs.readFileSync(path, 'utf8') : null
  }
  return found
}

/** All that a faithful copy keeps. */
export function snapshot(root) {
  const [found, firstNames] = [{}, new Map()]
  for (const [name, path, stats] of walk(root)) {
    if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, name)
    const contents = stats.isFile()
      ? sha256(fs.readFileSync(path))
      : stats.isSymbolicLink() && fs.readlinkSync(path, 'hex')
    const { mode, uid, gid, mtimeNs, rdev } = stats
    found[name] = [mode.toString(8), uid, gid, mtimeNs, rdev, firstNames.get(stats.ino), contents].join(' ')
  }
  return found
}

export const modeOf = (...path) => (fs.lstatSync(join(...path)).mode & 0o7777).toString(8)
export const secondsOf = (...path) => fs.lstatSync(join(...path)).mtimeMs / 1000
export const codesOf = ({ warnings }) => warnings.map(({ code, path }) => `${code} ${path}`)

/** A destination beside a folder that must never change. `untouched()` checks that it has not. */
export function besideOutside(t) {
  const root = scratch(t)
  const outside = plant(join(root, 'outside'), { secret: 'secret', 'inner/file': 'inner' })
  const state = () => ({
    names: fs.readdirSync(root).filter((name) => name !== 'out'),
    changed: ['', 'secret', 'inner'].map((name) => fs.lstatSync(join(outside, name), { bigint: true }).ctimeNs),
    files: snapshot(outside),
  })
  const before = state()
  return { out: join(root, 'out'), outside, untouched: () => t.deepEqual(state(), before) }
}

/** Runs `body` in a new process that is not root, with `file`, `memory` and `fs`, and gives its JSON result. */
export function asPlainUser(folder, body) {
  fs.chmodSync(folder, 0o777)
  const source = `
    import fs from 'node:fs'
    import { configure, file, memory } from 'rwchain'
    configure({})
    if (process.getuid() === 0) process.setgroups([]), process.setgid(65534), process.setuid(65534)
    process.chdir(${JSON.stringify(folder)})
    console.log(JSON.stringify(await (async () => { ${body} })()))`
  return JSON.parse(inChild(source))
}
