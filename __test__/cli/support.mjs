// Runs the built command from a shell, in a folder that has a small site.
import { spawn, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'

import { projectRoot, prose, scratch, testOnUnix, testWith, tool } from '../support/index.mjs'

export const CLI = join(projectRoot, 'dist/cli.js')
export const NAMES = 'docs/\ndocs/long.txt\nindex.html\nlink\n'

/** `test`, for tests that need a Unix shell and these programs. */
export const testWithShell = (...programs) =>
  process.platform === 'win32' ? testOnUnix : testWith('bash', ...programs)

export function workspace(t) {
  const root = scratch(t)
  const cwd = join(root, 'work')
  const at = (name) => join(cwd, name)
  mkdirSync(at('site/docs'), { recursive: true })
  writeFileSync(at('site/index.html'), 'hello\n')
  writeFileSync(at('site/docs/long.txt'), prose(400_000))
  symlinkSync('index.html', at('site/link'))
  symlinkSync(CLI, join(root, 'rwchain'))
  const env = {
    ...process.env,
    PATH: [root, dirname(process.execPath), process.env.PATH].join(delimiter),
    TERM: 'xterm',
  }
  for (const name of ['NO_COLOR', 'FORCE_COLOR', 'NODE_DISABLE_COLORS', 'CI']) delete env[name]
  // A session of its own has no terminal, so nothing can ask the person who runs the tests.
  const options = { cwd, env, detached: true }
  const run = (command) =>
    spawnSync('bash', ['-e', '-o', 'pipefail', '-c', command], { ...options, encoding: 'utf8', timeout: 60_000 })

  return {
    at,
    run,
    has: (name) => existsSync(at(name)),
    read: (name) => readFileSync(at(name), 'utf8'),
    write: (name, contents) => writeFileSync(at(name), contents),
    start: (...args) => spawn(process.execPath, [CLI, ...args], options),
    /** Gives the output of a command that must succeed, and be quiet. */
    ok(command) {
      const { status, stdout, stderr } = run(command)
      t.deepEqual({ status, stderr }, { status: 0, stderr: '' }, command)
      return stdout
    },
    /** The command must end with `expected`, and one line that matches `pattern`. */
    fails(command, expected, pattern) {
      const { status, stderr } = run(command)
      t.regex(stderr, /^rwchain: [^\n]+\n$/, command)
      t.regex(stderr, pattern, command)
      t.notRegex(stderr, /`\w+[`:]|\w\(\)/, 'it names something of the library')
      t.is(status, expected, command)
      return stderr
    },
    /** `dialogue` is a prompt, then what to type, and so on. */
    onTerminal(command, dialogue = [], columns = 80) {
      const script = join(projectRoot, '__test__/cli/terminal.py')
      return JSON.parse(tool('python3', [script, command, String(columns), ...dialogue], { cwd, env }))
    },
  }
}
