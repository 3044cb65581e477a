// Makes a module of each `@example` in a declaration file, for scripts/check-docs.mjs.
import * as rwchain from 'rwchain'
import * as http from 'rwchain/http'

/** The names that an example may use without defining them. */
const GIVEN = {
  pipeline: `typeof import('node:stream/promises').pipeline`,
  readFileSync: `typeof import('node:fs').readFileSync`,
  app: `import('express').Express`,
  request: `import('node:http').IncomingMessage`,
  response: `import('node:http').ServerResponse`,
  backup: `import('rwchain').TarSink`,
  'archive bytes key': 'Buffer',
  'alice bob download host integrity longName text url': 'string',
  'port size': 'number',
  'records samples': 'string[]',
  'askForKey handle': '(value?: unknown) => void',
}

const given = Object.entries(GIVEN).flatMap(([names, type]) => names.split(' ').map((name) => `${name}: ${type}`))
const preamble = [
  `import { ${Object.keys(rwchain)}, type Infer } from 'rwchain'`,
  `import { ${Object.keys(http)} } from 'rwchain/http'`,
  `declare const ${given}`,
].join('; ')

export function examplesOf(file, text) {
  return [...text.matchAll(/@example\n([^]*?)\*\//g)].map(({ 1: comment, index }) => {
    const line = text.slice(0, index).split('\n').length
    const example = comment.replaceAll(/^ *\* ?/gm, '')
    // In a block, an example may define a given name anew. The blank lines make errors point at the file's own lines.
    return { name: `${file}:${line}`, runs: false, code: `${preamble}; {${'\n'.repeat(line)}${example}}` }
  })
}
