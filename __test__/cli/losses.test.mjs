// Slips that would lose data, or leave it less protected than it was meant to be.
import { statSync } from 'node:fs'

import { file } from 'rwchain'

import { testWithStrace } from '../disk/children.mjs'
import { NAMES, testWithShell, workspace } from './support.mjs'

const test = testWithShell('tar', 'gzip')

test('an increment replaces no archive, and a snapshot only a snapshot', (t) => {
  const { ok, fails } = workspace(t)
  ok('rwchain pack 1.tar site --snapshot state; ln -s . here')
  fails('rwchain pack 1.tar site --since state', 1, /new name/)
  fails('rwchain pack 2.tar site --snapshot 1.tar', 1, /is no snapshot/)
  fails('rwchain pack here/2.tar site --snapshot 2.tar', 2, /of its own/)
  fails('rwchain pack - site --snapshot 3.tar > 3.tar', 2, /of its own/)
  t.is(ok('tar -tf 1.tar'), NAMES)
  ok('touch empty; rwchain pack 1.tar site --snapshot empty; rwchain pack 1.tar site --snapshot state')
})

test('no output replaces a key, or is added to the input', (t) => {
  const { ok, fails } = workspace(t)
  ok('rwchain keygen id; rwchain pack a.tar.age site -i id; cp id copy; cp a.tar.age before')
  fails('rwchain convert a.tar.age ./id --format zst -i id', 2, /never overwritten/)
  fails('rwchain cat a.tar.age -i id >> a.tar.age', 2, /file that is read/)
  ok('cmp id copy; cmp a.tar.age before')
})

test('convert onto its source loses nothing that it was not told to', (t) => {
  const { ok, fails } = workspace(t)
  ok('rwchain pack a.tgz site; rwchain pack - site/docs --format tgz | cat a.tgz - > joined.tgz')
  t.is(ok('rwchain convert joined.tgz ./joined.tgz; tar -tzf joined.tgz'), `${NAMES}long.txt\n`)
  fails("rwchain convert a.tgz a.tgz --include '*.txt'", 1, /nothing would be left/)
  fails('echo more >> a.tgz; cp a.tgz before; rwchain convert a.tgz a.tgz', 1, /other bytes follow/)
  t.is(ok('cmp a.tgz before; rwchain list a.tgz'), NAMES)
  for (const name of ['a.zip', 'a.tar.zst']) {
    const options = name === 'a.zip' ? '' : '--seekable'
    ok(`rwchain pack ${name} site ${options}; rwchain convert ${name} ${name} ${options} --exclude link`)
    t.is(ok(`rwchain list ${name}`), NAMES.replace('link\n', ''))
  }
})

test('an archive that comes out empty gives a warning', (t) => {
  const { ok, run } = workspace(t)
  ok('rwchain pack a.tar site')
  for (const command of ['pack b.tar site', 'convert a.tar b.tar']) {
    t.regex(run(`rwchain ${command} --include '**/*.none'`).stderr, /^rwchain: warning: nothing was .* the globs/)
  }
})

test('convert leaves nothing unencrypted by mistake', (t) => {
  const { ok, fails, run, has } = workspace(t)
  ok('echo words > phrase; rwchain keygen --aead key; rwchain pack a.zip site; gzip -k site/index.html')
  fails('cat a.zip | rwchain convert - b.tar --key-file phrase', 2, /could be for/)
  fails('rwchain convert site/index.html b.agee', 2, /plain copy/)
  fails('rwchain convert site/index.html.gz b.aes', 2, /cannot write \.aes/)
  t.false(['b.tar', 'b.agee', 'b.aes'].some(has))
  ok('cat a.zip | rwchain convert - b.tar.aead --new-key-file key')
  t.regex(run('rwchain convert b.tar.aead b.zip --key-file key').stderr, /warning: 'b.zip' gets no password/)
  ok('cat a.zip | rwchain convert - b.zip --key-file phrase')
  fails('rwchain verify b.zip', 1, /encrypted/)
})

test('32 characters of text open an .aead file, but do not make one', async (t) => {
  const { ok, fails, at, write } = workspace(t)
  const key = Buffer.from('correct horse battery staple ok\n')
  write('key', key)
  fails('rwchain pack a.tar.aead site --key-file key', 1, /not a random key/)
  await file(at('a.tar.aead')).aead(key).tar().pack(at('site'))
  t.is(ok('rwchain list a.tar.aead --key-file key'), NAMES)
})

test('a new copy of a private file is private', (t) => {
  const { ok, at } = workspace(t)
  ok(`umask 022; echo secret | gzip > a.gz; rwchain convert a.gz open.zst; rwchain pack b.tar site; chmod 600 a.gz b.tar
    rwchain extract a.gz; rwchain convert a.gz a.zst; rwchain convert b.tar b.zip; rwchain convert a.gz open.zst`)
  const modes = ['a', 'a.zst', 'b.zip', 'open.zst'].map((name) => statSync(at(name)).mode & 0o777)
  t.deepEqual(modes, [0o600, 0o600, 0o600, 0o644])
})

testWithStrace('a redirected archive is synced before its snapshot is saved', (t) => {
  const { ok, read } = workspace(t)
  ok('strace -f -y -o trace -e trace=fsync,fdatasync,/rename rwchain pack - site --snapshot state > a.tar')
  t.regex(read('trace'), /sync\(\d+<[^>]*\/a\.tar>[^]*rename.*state"/)
})
