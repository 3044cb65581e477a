// Installs, bundles and deploys rwchain outside the checkout in each way that a user can, and runs the result.
// Usage, on Linux or macOS after a build:
//   node scripts/check-install.mjs [registry types esbuild vite webpack tracing next tarball git]
// `tarball` and `git` each make a release build. The others use the binary in dist/.
import { esbuild, tracing, vite, webpack } from './install/bundlers.mjs'
import { next } from './install/next.mjs'
import { git, registry, tarball } from './install/sources.mjs'
import { types } from './install/types.mjs'
import { runChecks } from './platform/checks.mjs'

await runChecks({ registry, types, esbuild, vite, webpack, tracing, next, tarball, git }, process.argv.slice(2))
