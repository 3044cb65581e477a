// Installs the Node peers. Those that cannot be installed are reported as missing.
import { existsSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'

import { benchmarkRoot, hasProgram, shell } from './shell.mjs'

const modules = join(benchmarkRoot, 'node_modules')

function attempt(what, line, node) {
  console.error(`Installing ${what}`)
  try {
    shell(line, { PATH: dirname(node) + delimiter + process.env.PATH }, { cwd: benchmarkRoot })
  } catch (error) {
    console.error(`Could not install ${what}: ${error.message.slice(0, 500)}`)
  }
}

/** Some peers need Node 22, so an older Node hands the work to a newer one from npm. */
function newEnoughNode() {
  if (Number.parseInt(process.versions.node) >= 22) return process.execPath
  const name = `node-${process.platform}-${process.arch}`
  const newer = join(benchmarkRoot, 'build/node/node_modules', name, 'bin/node')
  if (!existsSync(newer))
    attempt('Node 24', `npm install --prefix build/node --ignore-scripts ${name}@24`, process.execPath)
  return existsSync(newer) ? newer : process.execPath
}

/** Gives the path of the Node that runs every contender. */
export function preparePeers() {
  const node = newEnoughNode()
  if (!existsSync(modules)) {
    attempt('the peers', 'npm ci --ignore-scripts', node)
    attempt('zstd-napi', 'cd node_modules/zstd-napi && npm_config_build_from_source=true npm run install', node)
  }
  return node
}

/** A need is a program, or `npm:` and a path in node_modules. */
export const isMissing = (need) =>
  need.startsWith('npm:') ? !existsSync(join(modules, need.slice(4))) : !hasProgram(need)
