#!/usr/bin/env node
// The `rwchain` command. `npm run build:js` bundles it into dist/cli.js, which takes the library from dist/index.js.
import { main } from './lib/cli/main'

void main(process.argv.slice(2))
