// What the command writes opens in other tools, and the reverse.
import { NAMES, testWithShell, workspace } from './support.mjs'

const test = testWithShell('tar', 'gzip')
const SAME = 'diff -r --no-dereference site out'

for (const [name, program] of [
  ['a.tar', 'cat'],
  ['a.TGZ', 'gzip'],
  ['a.tar.zst', 'zstd'],
  ['a.txz', 'xz'],
  ['a.tar.bz2', 'bzip2'],
  ['a.tar.lz4', 'lz4'],
  ['a.tar.br', 'brotli'],
]) {
  testWithShell('tar', program)(`${name} goes both ways with tar and ${program}`, (t) => {
    const { ok } = workspace(t)
    const decode = program === 'cat' ? 'cat' : `${program} -d`
    ok(`rwchain pack ${name} site; mkdir out; ${decode} < ${name} | tar -xf - -C out; ${SAME}; rm -r out`)
    const theirs = program === 'brotli' ? 'theirs.br' : 'download'
    ok(
      `tar -cf - -C site . | ${program === 'brotli' ? 'brotli -1' : program} > ${theirs}; rwchain extract ${theirs} out; ${SAME}`,
    )
  })
}

testWithShell('zip', 'unzip')('zip goes both ways, also through pipes and with a password', (t) => {
  const { ok, fails } = workspace(t)
  ok(`rwchain pack - site --format zip | cat > a.zip; unzip -q a.zip -d out; ${SAME}; rm -r out`)
  ok(`(cd site; zip -qry ../b.zip .); cat b.zip | rwchain extract - out; ${SAME}; rm -r out`)
  ok('(cd site; zip -qry -P secret ../c.zip .); echo secret > right; echo other > wrong')
  t.regex(ok('rwchain list c.zip'), /index.html/)
  fails('rwchain extract c.zip out', 1, /encrypted.*--key-file/)
  fails('rwchain extract c.zip out --key-file wrong', 1, /password is wrong/)
  ok(`rwchain extract c.zip out --key-file right; ${SAME}`)
  ok('cat /bin/true b.zip > program')
  t.is(ok('rwchain cat program index.html'), 'hello\n')
})

testWithShell(
  'age',
  'zstd',
  'tar',
)('.tar.zst.age goes both ways, with the keys of either tool', (t) => {
  const { ok, read } = workspace(t)
  t.is(ok('rwchain keygen ours'), ok('age-keygen -y ours'))
  ok('age-keygen -o theirs 2> /dev/null; age-keygen -y theirs > theirs.pub')
  ok('rwchain pack a.tar.zst.age site -r $(age-keygen -y ours) -R theirs.pub')
  for (const key of ['ours', 'theirs']) t.is(ok(`age -d -i ${key} a.tar.zst.age | zstd -d | tar -tf -`), NAMES)
  ok(`tar -cf - -C site . | zstd | age -a -R theirs.pub | rwchain extract - out -i ours -i theirs; ${SAME}`)
  ok('rwchain pack b.tar.age site -a -i ours')
  t.regex(read('b.tar.age'), /^-----BEGIN AGE/)
  t.is(ok('age -d -i ours b.tar.age | tar -tf -'), NAMES)
})

testWithShell('dpkg-deb')('a Debian package gives its files', (t) => {
  const { ok } = workspace(t)
  ok(`mkdir -m 755 site/DEBIAN
    printf 'Package: a\\nVersion: 1\\nArchitecture: all\\nMaintainer: a\\nDescription: a\\n' > site/DEBIAN/control
    dpkg-deb -b site a.deb`)
  t.is(ok('rwchain list a.deb'), ok('dpkg-deb --fsys-tarfile a.deb | tar -tf -'))
  t.is(ok('rwchain cat a.deb index.html'), 'hello\n')
})

test('the bytes decide, in a file, a pipe or a FIFO, however they arrive', (t) => {
  const { ok } = workspace(t)
  ok('rwchain pack a.tgz site; cp a.tgz a.zip; tar --format=v7 -czf old.gz -C site index.html')
  t.is(ok('rwchain list a.zip'), NAMES)
  t.is(ok('rwchain list <(cat a.tgz)'), NAMES)
  t.is(ok('(head -c 1 a.tgz; sleep 0.3; tail -c +2 a.tgz) | rwchain list -'), NAMES)
  t.is(ok('rwchain list old.gz'), 'index.html\n')
})

test('a single compressed file can be printed, verified, extracted and converted', (t) => {
  const { ok, fails, read } = workspace(t)
  ok('echo one | gzip > notes.txt.gz; echo two | gzip >> notes.txt.gz')
  t.is(ok('rwchain cat notes.txt.gz'), 'one\ntwo\n')
  ok('rwchain verify notes.txt.gz; rwchain extract notes.txt.gz out')
  t.is(read('out/notes.txt'), 'one\ntwo\n')
  fails('rwchain extract notes.txt.gz out', 1, /exists/)
  fails('rwchain list notes.txt.gz', 1, /no archive.*rwchain cat/)
  fails('rwchain convert notes.txt.gz a.zip', 1, /no archive/)
  t.is(ok('rwchain convert out/notes.txt b.xz; rwchain convert b.xz - --format gz | gzip -d'), 'one\ntwo\n')
})

testWithShell(
  'tar',
  'unzip',
  'zstd',
)('convert changes the format, chooses entries, and can replace its source', (t) => {
  const { ok, fails } = workspace(t)
  ok(`tar -czf a.tgz -C site docs index.html link; rwchain convert a.tgz a.zip; unzip -q a.zip -d out; ${SAME}`)
  t.is(ok('rwchain convert a.zip - | tar -tf -'), NAMES)
  t.is(ok('rwchain convert a.tgz a.tgz --exclude docs; tar -tzf a.tgz'), 'index.html\nlink\n')
  ok('rwchain convert a.tgz same.tar.zst --format zst; cmp <(gzip -d < a.tgz) <(zstd -d < same.tar.zst)')
  fails('rwchain convert a.tgz b.zst', 2, /names none/)
})

test('damage is an error for every command that reads it', (t) => {
  const { ok, fails, has } = workspace(t)
  ok(`rwchain pack a.tgz site; head -c 9000 a.tgz > cut.tgz; (head -c -8 a.tgz; printf 12345678) > sum.tgz
    rwchain pack - site | head -c 512 > cut.tar || true`)
  for (const command of [
    'list @',
    'verify @',
    'extract @ out',
    'compare @ site',
    'cat @ index.html',
    'convert @ b.zip',
  ]) {
    fails(`rwchain ${command.replace('@', 'cut.tgz')}`, 1, /ends early/)
    fails(`rwchain ${command.replace('@', '-')} < sum.tgz`, 1, /CRC|checksum/)
    fails(`rwchain ${command.replace('@', 'cut.tar')}`, 1, /--allow-missing-end/)
  }
  t.false(has('b.zip'))
  t.is(ok('rwchain list cut.tar --allow-missing-end'), 'docs/\n')
})

test('bytes that are not what their name says are never passed on', (t) => {
  const { ok, fails } = workspace(t)
  ok(`: > empty.gz; echo text > text.gz; echo '<!DOCTYPE html><html>' > page.tgz; (echo a | gzip; echo junk) > more.gz`)
  fails('rwchain cat empty.gz', 1, /is empty/)
  fails('rwchain cat text.gz', 1, /does not start as gzip/)
  fails('rwchain extract page.tgz', 1, /HTML page/)
  fails('rwchain cat more.gz', 1, /other bytes follow/)
  fails('rwchain verify site/index.html', 1, /neither a tar nor a zip/)
  fails(`printf '7z\\xbc\\xaf\\x27\\x1c..' | rwchain list -`, 1, /7z archive/)
  fails('rwchain pack - site --format tgz | gzip > twice; rwchain list twice', 1, /rwchain cat/)
})

testWithShell('gzip')('a file of a format that the command does not write can be compressed and restored', (t) => {
  const { ok, fails } = workspace(t)
  ok(
    'echo disk > a.iso; rwchain convert a.iso a.iso.gz; rwchain convert a.iso.gz b.iso; gzip -d < a.iso.gz | cmp - b.iso',
  )
  fails('rwchain convert a.iso.gz b.7z', 2, /cannot write/)
})
