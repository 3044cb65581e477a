// A strict TypeScript project that uses rwchain, in the settings that users have.
import { copyFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

export const CONSUMER_SETTINGS = {
  'a Node project': { module: 'node16', lib: ['es2020'] },
  'a project with the DOM': { module: 'nodenext', target: 'es2022' },
  // As in a new Next.js app. The DOM's streams are then not iterable.
  'a bundled project with part of the DOM': { module: 'preserve', target: 'es2022', lib: ['dom', 'esnext'] },
}

const STRICT = {
  strict: true,
  exactOptionalPropertyTypes: true,
  noUncheckedIndexedAccess: true,
  declaration: true,
  skipLibCheck: false,
  skipDefaultLibCheck: true,
  types: [],
  noEmit: true,
}

/** Writes consumer.ts into `app`, both as an ES module and as CommonJS, and a tsconfig.json for it. */
export function writeConsumer(app, setting) {
  const files = ['consumer.mts', 'consumer.cts']
  for (const name of files) copyFileSync(new URL('consumer.ts', import.meta.url), join(app, name))
  const compilerOptions = { ...STRICT, ...CONSUMER_SETTINGS[setting] }
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }))
}
