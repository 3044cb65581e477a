import fs from 'node:fs'
import { join } from 'node:path'

import { memory } from 'rwchain'

import { inChild, projectRoot, scratch, testOnUnix } from '../support/index.mjs'

const FLAG = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission'

/** A folder with `open/` (read and write), `shown/` (read), `hidden/` (neither), and the one writable file `single`. */
async function layout(t) {
  const root = scratch(t)
  for (const folder of ['open', 'shown', 'hidden']) {
    fs.mkdirSync(join(root, folder))
    fs.writeFileSync(join(root, folder, 'file'), folder)
  }
  fs.writeFileSync(join(root, 'single'), 'old')
  for (const [name, entry] of Object.entries({ plain: {}, linked: { type: 'symlink', linkPath: '../../hidden' } })) {
    const store = memory()
    const writer = store.tar().writer()
    await Promise.all([writer.append({ path: 'entry', ...entry }), writer.finish()])
    fs.writeFileSync(join(root, 'shown', `${name}.tar`), store.readSync())
  }
  return root
}

/** The code that each call fails with, or 'ok', in a process that may read little besides the package. */
function outcomesIn(root, calls) {
  const readable = ['dist/*', 'package.json'].map((path) => join(projectRoot, path))
  const writable = ['open/*', 'single'].map((path) => join(root, path))
  const flags = [FLAG, '--allow-addons', '--no-warnings', ...writable.map((path) => `--allow-fs-write=${path}`)]
  for (const path of [...readable, ...writable, join(root, 'shown/*')]) flags.push(`--allow-fs-read=${path}`)
  const source = `import { file, memory } from 'rwchain'
    const at = (path) => ${JSON.stringify(root)} + '/' + path
    const archive = file(at('shown/plain.tar')).tar()
    const entry = archive.openSync().get('entry')
    const adding = (add) => {
      const writer = memory().tar().writer()
      return add(writer).finally(() => writer.abort())
    }
    for (const call of [${calls.map((call) => `async () => ${call}`)}]) {
      console.log(await call().then(() => 'ok', (error) => error.code))
    }`
  const outcomes = inChild(source, { flags }).trim().split('\n')
  return Object.fromEntries(calls.map((call, index) => [call, outcomes[index]]))
}

const all = (calls, outcome) => Object.fromEntries(calls.map((call) => [call, outcome]))

const READS = [
  `file(at('$/file')).read()`,
  `file(Buffer.from(at('$/file'))).readSync({ offset: 1 })`,
  `file(at('open/../$/file')).text().load({ default: '' })`,
  `file(at('$/file')).reader().toArray()`,
  `file(at('$/file')).copyTo(memory())`,
  `memory().tar().pack(at('$'))`,
  `memory().tar().packSync(at('$'))`,
  `adding((writer) => writer.appendFile('a', at('$/file')))`,
  `adding((writer) => writer.appendDir('a', at('$')))`,
  `adding((writer) => writer.appendDirAll('a', at('$')))`,
]

const WRITES = [
  `file(at('$/file')).write('new')`,
  `file(at('open/../$/new')).json().saveSync(1)`,
  `file(at('$/file'), { append: true }).write('new')`,
  `file(at('$/file'), { inPlace: true }).write('new')`,
  `file(at('$/deep/file'), { parents: true }).write('new')`,
  `memory('new').copyTo(file(at('$/copy')))`,
  `file(at('$/a.tar')).tar().writer().finish()`,
  `archive.extract(at('$/one'))`,
  `archive.extractSync(at('$/two'), { atomic: true })`,
  `entry.unpack(at('$/three'))`,
  `entry.unpackIn(at('$'))`,
]

const inFolder = (calls, folder) => calls.map((call) => call.replace('$', folder))

testOnUnix('what `fs` may read and write, a chain may', async (t) => {
  const root = await layout(t)
  const calls = [
    ...inFolder(READS, 'shown'),
    ...inFolder(WRITES, 'open'),
    `file(at('single'), { inPlace: true }).write('new')`,
    `file(at('shown/linked.tar')).tar().extract(at('open/links'), { symlinks: 'skip' })`,
    `adding((writer) => writer.append({ path: 'a' }, [Buffer.alloc(1e6)]))`,
  ]
  t.deepEqual(outcomesIn(root, calls), all(calls, 'ok'))
  t.is(fs.readFileSync(join(root, 'single'), 'utf8'), 'new')
})

testOnUnix('what `fs` may not, is ERR_ACCESS_DENIED and changes nothing', async (t) => {
  const root = await layout(t)
  const listing = () => fs.readdirSync(root, { recursive: true }).sort()
  const before = listing()
  const calls = [
    ...inFolder(READS, 'hidden'),
    ...inFolder(WRITES, 'shown'),
    `file(at('hidden/file')).tar().open()`,
    `file(at('single')).write('through a sibling')`,
    `file(at('single'), { append: true }).zip().pack(at('open'))`,
    `archive.extract(at('open'), { atomic: true })`,
    `file(at('shown/linked.tar')).tar().extract(at('open'))`,
    `adding((writer) => writer.append({ path: 'spooled' }, [Buffer.alloc(2e7)]).then(() => writer.finish()))`,
  ]
  t.deepEqual(outcomesIn(root, calls), all(calls, 'ERR_ACCESS_DENIED'))
  t.deepEqual(listing(), before)
  t.is(fs.readFileSync(join(root, 'shown/file'), 'utf8') + fs.readFileSync(join(root, 'single')), 'shownold')
})
