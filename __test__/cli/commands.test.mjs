// The options, the output and the endings of the commands, with no terminal.
import { once } from 'node:events'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

import { file } from 'rwchain'

import { noise, projectRoot } from '../support/index.mjs'
import { until } from '../support/waiting.mjs'
import { CLI, NAMES, testWithShell, workspace } from './support.mjs'

const test = testWithShell('tar', 'gzip')
const COMMANDS = ['keygen', 'pack', 'extract', 'list', 'cat', 'verify', 'compare', 'convert']

async function writeTar(path, entries) {
  const writer = file(path).tar().writer()
  for (const entry of entries) await writer.append(entry)
  await writer.finish()
}

test('each command has help, and its examples work', (t) => {
  const { ok } = workspace(t)
  ok('echo select | gzip > dump.sql.gz')
  const general = ok('rwchain --help')
  for (const command of COMMANDS) {
    t.regex(general, new RegExp(`^  ${command} `, 'm'))
    const examples = ok(`rwchain ${command} --help`).match(/^ {2}rwchain .*/gm)
    ok(examples.join('\n'))
  }
  t.is(ok('rwchain --version').trim(), JSON.parse(readFileSync(join(projectRoot, 'package.json'))).version)
})

test('the examples in the manual work', (t) => {
  const { ok, read } = workspace(t)
  const page = readFileSync(join(projectRoot, 'docs/command.md'), 'utf8')
  ok([...page.matchAll(/^```sh\n([^]*?)^```/gm)].map(([, code]) => code).join(''))
  t.is(read('restored/index.html'), 'hello\n')
})

test('wrong usage is one line with the cure, and writes nothing', (t) => {
  const { fails, at } = workspace(t)
  for (const [args, pattern] of [
    ['', /command is missing/],
    ['extarct a', /use extract/],
    ['pack a.tgz', /DIR is missing/],
    ['pack a.tgz site more', /too many.*--path/],
    ["pack a.tgz ''", /empty/],
    ['pack a.tgz site --exlude x', /use --exclude/],
    ['pack a.tgz site --exclude --follow', /needs a value/],
    ["pack a.tgz site --include '['", /--include.*glob/],
    ['pack a.tgz site --level 10', /from 0 to 9/],
    ['pack a.tgz site --level 1 --level 2', /twice/],
    ['pack a.tar site --level 1', /has levels/],
    ['pack a.tgz site --seekable', /needs zstd/],
    ['pack site a.tgz', /names no archive/],
    ['pack a.7z site', /cannot write \.7z/],
    ['pack a.tar.age.gz site', /in that order/],
    ['pack - site --format tar.gzz', /--format cannot be/],
    ['pack a.zip site --xattrs', /use tar/],
    ['extract a.tgz --strip-components 1', /use --strip/],
    ['extract a.tgz --strip x', /whole number/],
    ['extract a.tgz --layer -k', /choose one/],
  ]) {
    fails(`rwchain ${args}`, 2, pattern)
  }
  t.deepEqual(readdirSync(at('.')), ['site'])
})

test('a failure names its cause, and leaves the old archive', (t) => {
  const { ok, fails } = workspace(t)
  ok('rwchain pack a.tgz site')
  fails('rwchain pack a.tgz site --path nothing', 1, /nothing': no such file/)
  t.is(ok('rwchain list a.tgz'), NAMES)
  fails('rwchain list nothing', 1, /'nothing': no such file or directory: check the name/)
  fails('rwchain extract site', 1, /is a folder/)
  fails('rwchain pack b.tgz site/index.html', 1, /not a folder/)
  fails('rwchain extract a.tgz out --path nothing', 1, /rwchain list/)
  fails('rwchain extract a.tgz out --max-bytes 1K', 1, /raise --max-bytes$/m)
  fails('rwchain extract a.tgz site --atomic', 1, /new or empty/)
  fails(`cp ${CLI} ${join(CLI, '../index.js')} .; node cli.js list a.tgz`, 1, /no binary/)
})

test("the library's cures are given in the command's words", (t) => {
  const { ok, fails } = workspace(t)
  ok('ln site/index.html site/same; rwchain pack a.tar site; touch site/.wh.x')
  fails(
    'rwchain pack b.tar site --ignore-file a/b',
    2,
    /--ignore-file must be a name with no slash, such as .gitignore$/m,
  )
  fails('rwchain pack b.tar site --snapshot state', 1, /exclude it$/m)
  fails('rwchain convert - b.zip < a.tar', 1, /a pipe cannot be: save the archive as a file/)
  fails('rwchain extract - out --path same < a.tar', 1, /a pipe cannot be read again.*save the archive as a file/)
  fails('rwchain cat a.tar index.html --max-bytes 1', 1, /raise --max-bytes$/m)
})

test('entries are chosen, renamed and compressed as the options say', (t) => {
  const { ok, at } = workspace(t)
  ok("rwchain pack a.tar site --prefix v1 --exclude '**/*.txt' --exclude link")
  t.is(ok('tar -tf a.tar'), 'v1/\nv1/docs/\nv1/index.html\n')
  t.is(ok("rwchain list a.tar --include '*/*.html'"), 'v1/index.html\n')
  t.is(ok("rwchain extract a.tar out --strip 1 --include '*/*.html'; ls out"), 'index.html\n')
  t.is(ok('echo docs > site/.skip; rwchain pack - site --ignore-file .skip | tar -tf -'), '.skip\nindex.html\nlink\n')
  for (const extension of ['tgz', 'zip']) {
    ok(`rwchain pack 0.${extension} site --level 0; rwchain pack 9.${extension} site --level 9`)
    t.true(statSync(at(`0.${extension}`)).size > 400_000)
    t.true(statSync(at(`9.${extension}`)).size < 300_000)
  }
})

if (process.platform === 'linux') {
  test('an archive that is redirected into its folder leaves itself out', (t) => {
    t.is(workspace(t).ok("rwchain pack - site > 'site/[a].tar'; tar -tf 'site/[a].tar'"), NAMES)
  })
}

test('extract replaces files unless it is told to keep them', (t) => {
  const { ok, read } = workspace(t)
  ok('rwchain pack a.tgz site; mkdir out; echo mine > out/index.html; rwchain extract a.tgz out -k')
  t.is(read('out/index.html'), 'mine\n')
  ok('cd out; rwchain extract ../a.tgz')
  t.is(read('out/index.html'), 'hello\n')
})

test('an unsafe entry fails, or is a warning', (t) => {
  const { at, run, fails, has, ok } = workspace(t)
  ok('tar -cPf a.tar -C site/docs ../index.html long.txt')
  fails('rwchain extract a.tar out', 1, /add --skip-unsafe/)
  const { status, stderr } = run('rwchain extract a.tar out --skip-unsafe -q')
  t.is(status, 0)
  t.regex(stderr, /^rwchain: warning: .*\.\.\/index.html.*\n$/)
  t.deepEqual([has('index.html'), readdirSync(at('out'))], [false, ['long.txt']])
})

test('cat gives one entry, from a file or a pipe', (t) => {
  const { ok, fails } = workspace(t)
  ok('ln site/index.html site/same; rwchain pack a.tar site')
  ok(
    'rwchain cat a.tar docs/long.txt | cmp - site/docs/long.txt; rwchain cat - ./docs/long.txt < a.tar | cmp - site/docs/long.txt',
  )
  t.is(ok('rwchain cat a.tar same'), 'hello\n')
  for (const source of ['a.tar', '- < a.tar']) {
    fails(`rwchain cat ${source} nothing`, 1, /no entry 'nothing'/)
    fails(`rwchain cat ${source} docs`, 1, /not a file/)
    fails(`rwchain cat ${source} link`, 1, /link to 'index.html'/)
  }
  t.is(ok('echo later > index.html; tar -rf a.tar index.html; rwchain cat a.tar index.html'), 'later\n')
  fails('rwchain cat - index.html < a.tar', 1, /a later/)
})

test('compare prints the differences, and exits with 1 for them', (t) => {
  const { ok, run } = workspace(t)
  t.is(ok('rwchain pack a.zip site; rwchain compare a.zip site --json'), '[]\n')
  const { status, stdout, stderr } = run('echo other > site/index.html; touch site/new; rwchain compare a.zip site')
  t.deepEqual([status, stdout, stderr], [1, 'contents index.html\nextra    new\n', ''])
  t.deepEqual(JSON.parse(run('rwchain compare a.zip site --json --exclude index.html').stdout), [
    { path: 'new', kind: 'extra' },
  ])
})

test('increments restore to the last state', (t) => {
  const { ok, fails, at } = workspace(t)
  ok('rwchain pack 1.tgz site --snapshot state; cp state before; rm site/link; echo new > site/new')
  t.is(statSync(at('state')).mode & 0o777, 0o600)
  fails('rwchain pack 1.tgz site --since state --snapshot state', 1, /new name/)
  fails('rwchain pack nowhere/2.tgz site --since state --snapshot state', 1, /no such file/)
  fails('rwchain pack 2.tgz site --snapshot 2.tgz', 2, /of its own/)
  fails('rwchain pack 2.tgz site --snapshot nowhere/state', 1, /nowhere/)
  fails('rwchain pack 2.tgz site --since 1.tgz', 1, /no snapshot/)
  ok('cmp state before; rwchain pack 2.tgz site --since state --snapshot state')
  t.is(ok('tar -tzf 2.tgz'), '.wh.link\nnew\n')
  t.is(ok('rwchain pack - site --since state | tar -tf -'), '')
  ok('for n in 1 2; do rwchain extract $n.tgz out --layer; done; diff -r site out')
})

test('list --long shows what tar -tv does', (t) => {
  const { ok } = workspace(t)
  ok('chmod 4750 site/index.html; chmod 1776 site/docs; ln site/index.html site/same; rwchain pack a.tar site')
  t.is(ok('TZ=Asia/Tokyo rwchain list a.tar -l | tr -s " "'), ok('TZ=Asia/Tokyo tar -tvf a.tar | tr -s " "'))
})

test('names cannot control the terminal, in a listing, in JSON or in an error', async (t) => {
  const { at, ok, fails, run } = workspace(t)
  const names = ['a\x1b[2J\nb', 'c\u202e\u009b\x7f\u2028', 'd\\né']
  await writeTar(at('a.tar'), [...names.map((path) => ({ path })), { path: Buffer.from('e\xff\xc3\xa9', 'latin1') }])
  t.is(ok('rwchain list a.tar'), 'a\\x1b[2J\\nb\nc\\u202e\\u009b\\x7f\\u2028\nd\\\\né\ne\\xffé\n')
  const json = ok('rwchain list a.tar --json')
  t.deepEqual(
    JSON.parse(json)
      .slice(0, 3)
      .map(({ path }) => path),
    names,
  )
  t.is(JSON.parse(json)[3].pathBase64, 'Zf/DqQ==')
  await writeTar(at('b.tar'), [{ path: 'link', type: 'symlink', linkPath: names[0], uname: names[1] }])
  const printed = [
    json,
    ok('rwchain list b.tar -l'),
    run('rwchain compare a.tar site').stdout,
    fails('rwchain cat b.tar link', 1, /\\x1b\[2J\\nb/),
    fails(`rwchain list '${names[1]}'`, 1, /\\u202e/),
  ]
  for (const text of printed) t.notRegex(text.replaceAll('\n', ''), /[\p{Cc}\u202e\u2028]/u)
})

test('a closed pipe ends a command quietly', async (t) => {
  const { at, ok, run, has, write } = workspace(t)
  await writeTar(
    at('many.tar'),
    Array.from({ length: 5000 }, (_, index) => ({ path: String(index).padEnd(90, '.') })),
  )
  write('site/big', noise(4 << 20))
  ok('rwchain pack a.tgz site')
  for (const command of ['list many.tar', 'cat a.tgz', 'cat a.tgz big']) ok(`rwchain ${command} | head -c 1`)
  const { status, stderr } = run('rwchain pack - site --snapshot state | head -c 1')
  t.deepEqual([status, stderr, has('state')], [1, '', false])
})

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  test(`${signal} removes what was half written, and ends the process`, async (t) => {
    const { at, ok, write, start } = workspace(t)
    write('site/big', noise(16 << 20))
    ok('rwchain pack a.tar site; mkdir to')
    for (const args of [
      ['convert', '-', 'to/a.tgz'],
      ['extract', '-', 'to/out', '--atomic'],
    ]) {
      const child = start(...args)
      child.stdin.on('error', () => {}).write(readFileSync(at('a.tar')).subarray(0, 12 << 20))
      await until(() => readdirSync(at('to')).length > 0)
      child.kill(signal)
      const [ending, errors] = await Promise.all([once(child, 'exit'), child.stderr.toArray()])
      t.deepEqual([ending, errors, readdirSync(at('to'))], [[null, signal], [], []])
    }
  })
}

test('SIGINT ends a command whose reader has stalled', async (t) => {
  const { ok, write, start } = workspace(t)
  write('site/big', noise(8 << 20))
  ok('rwchain pack a.tar site')
  const child = start('cat', 'a.tar', 'big')
  await once(child.stdout, 'readable')
  child.kill('SIGINT')
  t.deepEqual(await once(child, 'exit'), [null, 'SIGINT'])
})
