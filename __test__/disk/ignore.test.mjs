// `ignoreFiles`, against git itself.
import fs from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import { memory } from 'rwchain'

import { asPlainUser, codesOf, plant, testOnLinux } from '../support/disk.mjs'
import { scratch, testWith, tool } from '../support/index.mjs'
import { randomOf } from '../support/layers.mjs'

const testWithGit = process.platform === 'linux' ? testWith('git') : testOnLinux

function namesOf(root, options) {
  const archive = memory().tar()
  archive.packSync(root, { ignoreFiles: ['.gitignore'], ...options })
  return archive.listSync().flatMap(({ type, pathBytes }) => (type === 'directory' ? [] : pathBytes.toString('latin1')))
}

/** Checks that we pack what git lists, and gives that. The repository stands apart from the folder. */
function agreesWithGit(t, root, paths) {
  const env = { PATH: process.env.PATH, GIT_DIR: (t.context.repository ??= scratch(t)), GIT_CONFIG_NOSYSTEM: '1' }
  const git = (...args) => tool('git', args, { cwd: root, env: { ...env, GIT_WORK_TREE: root }, encoding: 'latin1' })
  if (!fs.existsSync(join(env.GIT_DIR, 'HEAD'))) git('init', '--quiet')
  const listed = git('ls-files', '-oz', '--exclude-standard', ...(paths ?? []))
    .split('\0')
    .slice(0, -1)
  t.deepEqual(namesOf(root, { paths }).toSorted(), listed.toSorted())
  return listed
}

testWithGit('nested files, negation and anchors', (t) => {
  const names = [
    'a.log',
    'keep.log',
    'build/out',
    'build/keep',
    'src/build',
    'src/a.log',
    'src/top',
    'top',
    'doc/a/b/c.pdf',
    'doc/c.pdf',
  ]
  const root = plant(scratch(t), {
    ...Object.fromEntries(names.map((name) => [name, ''])),
    '.gitignore': '*.log\n!keep.log\nbuild/\n!build/keep\n/top\ndoc/*/**/*.pdf\nlink/\n',
    'src/.gitignore': '!a.log\n.gitignore',
    link: { link: 'src' },
  })
  const kept = ['.gitignore', 'doc/c.pdf', 'keep.log', 'link', 'src/a.log', 'src/build', 'src/top']
  t.deepEqual(agreesWithGit(t, root), kept)
  t.deepEqual(agreesWithGit(t, root, ['build/keep', 'src/a.log', 'a.log', 'doc/a']), ['src/a.log'])
})

testWithGit('CRLF, a byte order mark, spaces, escapes, and what other globs read otherwise', (t) => {
  const lines = [
    'first',
    'space  ',
    'kept\\ ',
    'tab\t',
    '#comment',
    '\\#hash',
    '\\!bang',
    '{a,b}',
    '[[:digit:]]x',
    '[unclosed',
    'end\\',
    ' lead',
    'last',
  ]
  const names = [
    'first',
    'space',
    'space  ',
    'kept',
    'kept ',
    'tab',
    'tab\t',
    '#comment',
    '#hash',
    '!bang',
    'a',
    '{a,b}',
    '1x',
    '[unclosed',
    'end\\',
    'end',
    ' lead',
    'lead',
    'last',
  ]
  for (const [start, end] of [
    ['', '\n'],
    ['', '\r\n'],
    ['\ufeff', '\r\n'],
  ]) {
    const root = plant(scratch(t), {
      ...Object.fromEntries(names.map((name) => [name, ''])),
      '.gitignore': start + lines.join(end),
    })
    fs.writeFileSync(Buffer.from(`${root}/caf\xe9`, 'latin1'), '')
    fs.appendFileSync(join(root, '.gitignore'), `${end}caf\xe9\r`, 'latin1')
    t.deepEqual(agreesWithGit(t, root), [
      '#comment',
      '.gitignore',
      '[unclosed',
      'a',
      'end',
      'end\\',
      'kept',
      'lead',
      'space  ',
      'tab',
    ])
  }
})

testWithGit('seeded patterns', (t) => {
  const { pick, below } = randomOf('ignore')
  const names = ['a', 'b', 'ab', 'a.c', 'B', '*', 'é']
  const parts = [
    ...names,
    '*',
    '*',
    '**',
    '**',
    '/',
    '/',
    '/',
    '?',
    '[ab]',
    '[!a]',
    '[a-',
    ']',
    '\\',
    ' ',
    '[[:upper:]]',
  ]
  const folders = ['', 'a/', 'a/b/', 'a/b/a/', 'ab/', 'B/']
  const paths = folders
    .flatMap((folder) => names.map((name) => folder + name))
    .filter((path) => !folders.includes(`${path}/`))
  const root = plant(scratch(t), Object.fromEntries(paths.map((path) => [path, ''])))
  const line = () => pick(['', '', '!']) + Array.from({ length: 1 + below(4) }, () => pick(parts)).join('')
  const counts = new Set()
  for (let round = 0; round < 25 * Number(process.env.RWCHAIN_SEEDS ?? 12) && t.passed; round++) {
    const files = Object.fromEntries(
      ['', 'a/', 'a/b/'].map((folder) => [`${folder}.gitignore`, Array.from({ length: 3 }, line).join('\n')]),
    )
    counts.add(agreesWithGit(t, plant(root, files)).length)
    if (!t.passed) t.log(files)
  }
  t.true(counts.size > 15)
})

test('of several files in one directory, the last that is named wins, and .git is packed', (t) => {
  const root = plant(scratch(t), { one: 'a\nb\none\ntwo', two: '!a', a: '', b: '', '.git/HEAD': '' })
  t.deepEqual(namesOf(root, { ignoreFiles: ['one', 'two'] }), ['.git/HEAD', 'a'])
  t.deepEqual(namesOf(root, { ignoreFiles: ['two', 'one'] }), ['.git/HEAD'])
  for (const ignoreFiles of ['.gitignore', ['a/b'], [''], [1]]) {
    t.throws(() => namesOf(root, { ignoreFiles }), { code: 'ERR_INVALID_ARG', message: /ignoreFiles/ })
  }
})

testOnLinux('an ignore file that is a symlink or cannot be read is never passed over in silence', async (t) => {
  const root = plant(scratch(t), { 'home/rules': 'secret', 'home/secret': '', 'home/.gitignore': { link: 'rules' } })
  const home = join(root, 'home')
  t.deepEqual(
    codesOf(
      await memory()
        .tar()
        .pack(home, { ignoreFiles: ['.gitignore'] }),
    ),
    ['ERR_UNSUPPORTED .gitignore'],
  )
  t.deepEqual(namesOf(home, { follow: true }), ['.gitignore', 'rules'])
  fs.chmodSync(join(home, 'rules'), 0)
  const [code, warnings] = asPlainUser(
    root,
    `const pack = (more) => memory().tar().pack('home', { ignoreFiles: ['rules'], exclude: 'rules', ...more })
    return [await pack().catch(({ code }) => code), (await pack({ onUnreadable: 'warn' })).warnings]`,
  )
  t.is(code, 'EACCES')
  t.regex(warnings[0].message, /its rules were not applied/)
})
