import { spawnSync } from 'node:child_process'
import { createRequire } from 'node:module'

import test from 'ava'

import { projectRoot } from '../support/index.mjs'

test('index.d.ts infers the types of values, and refuses chains that make no sense', (t) => {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  const run = { cwd: projectRoot, encoding: 'utf8' }
  const { status, stdout } = spawnSync(process.execPath, [tsc, '--project', '__test__/values'], run)
  t.is(stdout, '')
  t.is(status, 0)
})
