// The command on a pseudo-terminal.
import { readdirSync } from 'node:fs'
import * as util from 'node:util'

import { file } from 'rwchain'

import { noise } from '../support/index.mjs'
import { NAMES, testWithShell, workspace } from './support.mjs'

const test = testWithShell('python3')
const BAR = /\r\[[#-]+\] +\d+% +[\d.]+ \w+ +[\d.]+ \w+\/s {2}[\d-]+:[\d-]+ left/

test('a bar with a rate and the time left gives way to a one-line summary', (t) => {
  const { onTerminal, ok } = workspace(t)
  for (const [command, summary] of [
    ['pack a.tgz site', /^Packed 4 entries \(.* as .*\) into 'a.tgz' in /],
    ['extract a.tgz out', /^Extracted 4 entries /],
    ['verify a.tgz', /^Verified 4 entries /],
    ['compare a.tgz site', /^Compared .* 0 differences/],
    ['convert a.tgz a.zip', /^Converted 4 entries /],
    ['convert a.zip b.tar', /^Converted 4 entries /],
  ]) {
    const { status, screen } = onTerminal(`NO_COLOR=1 rwchain ${command}`)
    t.is(status, 0)
    t.regex(screen, BAR)
    t.false(screen.includes('\x1b'))
    t.is(screen.split('\n').length, 2)
    t.regex(screen.split('\r').at(-2), summary)
  }
  ok('rwchain compare b.tar site')
})

test('colour, width and quiet are obeyed', (t) => {
  const { onTerminal } = workspace(t)
  t.is(onTerminal('rwchain pack a.tgz site').screen.includes('\x1b[32mPacked'), 'styleText' in util)
  const lines = onTerminal('rwchain pack a.tgz site', [], 30).screen.split('\r').slice(0, -2)
  t.is(Math.max(...lines.map((line) => line.length)), 29)
  t.regex(onTerminal('TERM=dumb rwchain pack a.tgz site').screen, /^Packed/)
  t.is(onTerminal('rwchain pack a.tgz site -q').screen, '')
  t.is(onTerminal('rwchain pack - site | cat > /dev/null').screen, '')
  t.is(onTerminal('rwchain list a.tgz').screen, NAMES.replaceAll('\n', '\r\n'))
})

test('a Node without styleText prints no colour', (t) => {
  const { onTerminal, write } = workspace(t)
  write('old.cjs', "delete require('node:util').styleText")
  t.regex(onTerminal('NODE_OPTIONS="-r ./old.cjs" rwchain pack a.tgz site').screen, /\rPacked/)
})

test('no archive and no secret key goes to or comes from a terminal', (t) => {
  const { onTerminal, ok } = workspace(t)
  ok('rwchain pack a.tgz site')
  for (const command of [
    'pack - site',
    'pack /dev/stdout site --format tar',
    'convert a.tgz -',
    'cat a.tgz',
    'keygen',
    'list -',
  ]) {
    const { status, screen } = onTerminal(`NO_COLOR=1 rwchain ${command}`)
    t.is(status, 2)
    t.regex(screen, /^rwchain: .*terminal: .*\r\n$/)
  }
  t.regex(onTerminal('rwchain keygen > public').screen, /the secret key to standard output/)
  t.is(onTerminal('rwchain cat a.tgz index.html').screen, 'hello\r\n')
})

testWithShell(
  'python3',
  'age',
  'tar',
)('a typed passphrase is hidden, and goes both ways with age', (t) => {
  const { onTerminal, read, ok } = workspace(t)
  const typed = ['New passphrase', 'wrong\x15sésamx\x7fe\r', 'again', 'sésame\r']
  t.deepEqual(onTerminal('rwchain pack - site --format tar.age | cat > a.age', typed), {
    status: 0,
    screen: 'New passphrase for standard output: \r\r\nThe same again: \r\r\n',
    echoes: true,
  })
  t.is(onTerminal('age -d -o a.tar a.age', ['passphrase', 'sésame\n']).status, 0)
  t.is(ok('tar -tf a.tar'), NAMES)
  t.is(onTerminal('age -p -o b.age a.tar', ['passphrase', 'other\n', 'Confirm', 'other\n']).status, 0)
  t.is(onTerminal('cat b.age | rwchain extract - out', ['Passphrase for standard input', 'other\r']).status, 0)
  t.is(read('out/index.html'), 'hello\n')
})

test('a zip and an encrypted identity ask too', async (t) => {
  const { onTerminal, at, ok, read } = workspace(t)
  t.is(onTerminal('rwchain pack a.zip site -p', ['New', 'words\r\nwords\r\n']).status, 0)
  await t.throwsAsync(file(at('a.zip')).zip().verify(), { code: 'ERR_AUTH' })
  for (const source of ['a.zip', '- -p < a.zip']) {
    t.regex(onTerminal(`rwchain cat ${source} index.html`, ['Password', 'words\r']).screen, /hello/)
  }
  ok('rwchain keygen id; rwchain pack a.tar.age site -i id')
  await file(at('id.age')).age({ passphrase: 'words', workFactor: 2 }).write(read('id'))
  t.regex(onTerminal('rwchain list a.tar.age -i id.age', ['id.age', 'words\r']).screen, /index.html/)
})

test('a prompt that fails or is interrupted writes nothing, and gives the echo back', (t) => {
  const { onTerminal, has } = workspace(t)
  for (const [dialogue, expected, pattern] of [
    [['New', 'one\r', 'again', 'two\r'], 1, /differ/],
    [['New', 'one\x1b[D\r', 'again', 'one\x1b[D\r'], 1, /control key/],
    [['New', '\ufffd\r', 'again', '\ufffd\r'], 1, /not UTF-8/],
    [['New', '\r'], 1, /nothing was typed/],
    [['New', '\x04'], 1, /nothing was typed/],
    [['New', 'half\x03'], -2, /: \s+$/],
  ]) {
    const { status, screen, echoes } = onTerminal('exec rwchain pack a.tar.age site', dialogue)
    t.deepEqual([status, echoes, has('a.tar.age')], [expected, true, false])
    t.regex(screen, pattern)
  }
})

test('Ctrl-C during a pack leaves the old archive, and no snapshot', (t) => {
  const { onTerminal, write, ok, at, read } = workspace(t)
  write('site/big', noise(8 << 20))
  ok('truncate -s 1T site/endless; echo old > a.tar.xz')
  const { status, screen } = onTerminal('exec rwchain pack a.tar.xz site --level 0 --snapshot state', ['left', '\x03'])
  t.is(status, -2)
  t.notRegex(screen, /rwchain:|Packed/)
  t.deepEqual([readdirSync(at('.')), read('a.tar.xz')], [['a.tar.xz', 'site'], 'old\n'])
})
