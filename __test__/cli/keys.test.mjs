// Keys, key files, and the rule that nothing is silently left unencrypted.
import { readdirSync, statSync } from 'node:fs'

import { file } from 'rwchain'

import { NAMES, testWithShell, workspace } from './support.mjs'

const test = testWithShell()
const namesIn = async (chain) => (await chain.list()).map(({ path }) => `${path}\n`).join('')

test('keygen writes a private file, and never overwrites', (t) => {
  const { ok, fails, at, read, has } = workspace(t)
  const recipient = ok('umask 0; rwchain keygen key; rwchain keygen --aead -o raw; rwchain keygen > redirected')
  for (const name of ['key', 'raw', 'redirected']) t.is(statSync(at(name)).mode & 0o777, 0o600)
  const before = read('key')
  t.true(before.includes(`# public key: ${recipient}AGE-SECRET-KEY-1`))
  fails('rwchain keygen key', 1, /never overwritten/)
  fails('ln -s target dangling; rwchain keygen dangling', 1, /never overwritten/)
  t.deepEqual([read('key'), has('target')], [before, false])
  t.regex(ok('rwchain keygen --post-quantum hybrid'), /^age1pq1/)
})

test('a key that the format would not use is refused', (t) => {
  const { ok, fails, at } = workspace(t)
  ok('rwchain keygen id > public; rwchain keygen --aead key; rwchain pack a.tar site')
  for (const option of ['-r $(cat public)', '-R public', '-i id', '--key-file key', '-p']) {
    fails(`rwchain pack b.tgz site ${option}`, 2, /would not be encrypted.*\.age/)
    fails(`rwchain pack - site ${option}`, 2, /would not be encrypted.*--format/)
    fails(`rwchain convert a.tar b.tgz ${option}`, 2, /would not be encrypted/)
  }
  fails('rwchain pack b.zip site -R public', 2, /would not be encrypted/)
  fails('rwchain pack b.tar.age site --format tar', 2, /would not be encrypted/)
  fails('rwchain pack b.tar.age site -R public -p', 2, /choose one/)
  fails('rwchain pack b.tar.age site', 1, /no terminal.*--key-file/)
  fails('rwchain pack b.tar.aead site', 2, /needs a key/)
  fails('rwchain pack b.tar site --snapshot state.age', 2, /not encrypted/)
  fails('rwchain extract a.tar out --key-file key', 1, /is not encrypted/)
  t.deepEqual(readdirSync(at('.')), ['a.tar', 'id', 'key', 'public', 'site'])
})

test('a secret in an argument is refused, and is not shown', (t) => {
  const { ok, fails, read } = workspace(t)
  ok('rwchain keygen id')
  const secret = read('id').trim().split('\n').at(-1)
  for (const option of ['-p', '--passphrase=', '--password', '-P', '-i', '-r', '--key-file']) {
    const stderr = fails(`rwchain pack a.tar.age site ${option.replace(/[^=]$/, '$& ')}${secret}`, 2, /./)
    t.false(stderr.includes(secret.slice(16)))
  }
})

test('a missing or wrong key says which is needed', (t) => {
  const { ok, fails } = workspace(t)
  ok(`rwchain keygen id > public; rwchain keygen other; rwchain keygen --aead key; rwchain keygen --aead key2
    rwchain pack a.tar.age site -R public; rwchain pack a.tar.aead site --key-file key`)
  fails('rwchain list a.tar.age', 1, /-i FILE/)
  fails('rwchain list a.tar.age -i other', 1, /no identity matches/)
  fails('rwchain list a.tar.age -i public', 1, /line 1 of 'public' is a public/)
  fails('rwchain list a.tar.aead', 1, /--key-file/)
  fails('rwchain list a.tar.aead --key-file key2', 1, /key is wrong/)
  fails('rwchain list a.tar.aead --key-file id', 1, /32 bytes/)
  fails('rwchain pack b.tar.age site -r public', 2, /use -R/)
  fails('rwchain pack b.tar.age site --key-file public', 2, /has an age key/)
  fails("printf 'a\\nb' > lines; rwchain pack b.tar.age site --key-file lines", 1, /one line/)
})

test('key files are read as editors and Windows save them', async (t) => {
  const { ok, at, read, write } = workspace(t)
  const key = Buffer.from(ok('rwchain keygen --aead').trim(), 'hex')
  ok('rwchain keygen id')
  await file(at('aead')).aead(key).zstd().tar().pack(at('site'))
  await file(at('age'))
    .age({ identities: read('id') })
    .tar()
    .pack(at('site'))
  await file(at('phrase')).age({ passphrase: ' pâss word', workFactor: 2, armor: true }).tar().pack(at('site'))
  const crlf = (text) => `\ufeff${text.trimEnd()}\n \n`.replaceAll('\n', '\r\n')
  for (const save of [(text) => text.trimEnd(), crlf, (text) => Buffer.from(crlf(text), 'utf16le')]) {
    for (const [args, text] of [
      ['aead --key-file', key.toString('hex')],
      ['age -i', read('id')],
      ['phrase --key-file', ' pâss word'],
    ]) {
      write('saved', save(text))
      t.is(ok(`rwchain list ${args} saved`), NAMES)
    }
  }
  for (const form of [key, key.toString('base64')]) {
    write('saved', form)
    t.is(ok('cat aead | rwchain list - --key-file <(cat saved)'), NAMES)
  }
})

test('convert keeps the key, or changes it', async (t) => {
  const { ok, at, read, fails } = workspace(t)
  ok(`rwchain keygen old; rwchain keygen new > new.pub; rwchain keygen --aead key; echo words > phrase
    rwchain pack a.tar.age site -i old
    rwchain convert a.tar.age kept.tgz.age -i old
    rwchain convert a.tar.age new.zip.age -i old -R new.pub
    rwchain convert a.tar.age b.tar.aead -i old --key-file key
    rwchain convert b.tar.aead b.zip --key-file key --new-key-file phrase
    rwchain convert b.zip kept.zip --key-file phrase
    rwchain convert b.zip plain.tar --key-file phrase
    rwchain convert plain.tar c.zip --key-file phrase`)
  t.is(
    await namesIn(
      file(at('kept.tgz.age'))
        .age({ identities: read('old') })
        .gzip()
        .tar(),
    ),
    NAMES,
  )
  t.is(
    await namesIn(
      file(at('new.zip.age'))
        .age({ identities: read('new') })
        .zip(),
    ),
    NAMES,
  )
  fails('rwchain list new.zip.age -i old', 1, /no identity/)
  t.is(
    await namesIn(
      file(at('b.tar.aead'))
        .aead(Buffer.from(read('key').trim(), 'hex'))
        .tar(),
    ),
    NAMES,
  )
  t.is(await namesIn(file(at('plain.tar')).tar()), NAMES)
  for (const name of ['b.zip', 'kept.zip', 'c.zip']) {
    await t.throwsAsync(file(at(name)).zip().verify(), { code: 'ERR_AUTH' })
    t.is((await file(at(name)).zip({ password: 'words' }).verify()).entries, 4)
  }
})
