// The compiler refuses a facade that disagrees with the core's declarations in lib/engine/boundary.ts.
import { readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'

import test from 'ava'
import ts from 'typescript'

import { projectRoot } from '../support/index.mjs'

const config = JSON.parse(readFileSync(join(projectRoot, 'tsconfig.json'), 'utf8'))
const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, projectRoot)
const parsed = new Map()

/** The number of errors in `checked`, once the first match of `pattern` in `edited` has a letter more. */
function errorsAfterRename(edited, pattern, checked) {
  const host = ts.createCompilerHost(options)
  const { getSourceFile } = host
  host.getSourceFile = (name, version) => {
    if (resolve(name) === join(projectRoot, edited)) {
      return ts.createSourceFile(name, readFileSync(name, 'utf8').replace(pattern, '$&X'), version)
    }
    if (!parsed.has(name)) parsed.set(name, getSourceFile(name, version))
    return parsed.get(name)
  }
  const program = ts.createProgram(fileNames, options, host)
  return program.getSemanticDiagnostics(program.getSourceFile(join(projectRoot, checked))).length
}

const CORE = 'lib/engine/boundary.ts'
const member = (type, name) => new RegExp(`interface ${type}\\b(?:.+\\n)+?  ${name}\\b`)

/** What is renamed, in which file, and the file that must then fail to compile. */
const RENAMES = {
  'an operation in the core': [CORE, member('Operations', 'copy'), 'lib/chain/chain.ts'],
  'a function in the core': [CORE, member('Functions', 'archiveClose'), 'lib/archive/open.ts'],
  'a topic in the core': [CORE, member('Topics', 'flushed'), 'lib/streams/stream-job.ts'],
  'an optional argument in the core': [CORE, member('ReadArguments', 'toStream'), 'lib/chain/codec.ts'],
  'a nested option in the core': [CORE, member('LimitOptions', 'maxEntries'), 'lib/archive/tar/sink.ts'],
  "a stage's option in the core": [CORE, member('LevelArguments', 'level'), 'lib/stages/compression.ts'],
  'an optional field of a result in the core': [CORE, member('Progress', 'totalBytes'), 'lib/engine/jobs.ts'],
  "an entry point of the core's addon": [CORE, /'transformSync/, 'lib/engine/addon.ts'],
  'a handler in the facade': ['lib/sources/ends.ts', /handlers: \{ read/, 'lib/sources/ends.ts'],
  'an argument in the facade': ['lib/chain/chain.ts', /\{ toStream/, 'lib/chain/chain.ts'],
}

for (const [what, [edited, pattern, checked]] of Object.entries(RENAMES)) {
  test(`renaming ${what} fails to compile`, (t) => {
    t.is(errorsAfterRename(edited, /(?!)/, checked), 0)
    t.not(errorsAfterRename(edited, pattern, checked), 0)
  })
}
