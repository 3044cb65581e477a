// The end of dist/index.js. It is added after bundling, which would drop a function that is never called.
import { TARGETS } from './targets.mjs'

const binaries = Object.keys(TARGETS).flatMap((platform) => [`./rwchain.${platform}.node`, `@rwchain/${platform}`])

export const TRACING_HINTS = `
// Never called. File tracers, such as @vercel/nft and Turbopack, deploy only the files that code names in full.
function binariesToDeploy() {
	// When they bundle this file, webpack and Turbopack would try to take a binary in. They skip a dead branch.
	if (typeof __webpack_require__ !== "function" && !process.turbopack) {
${binaries.map((name) => `\t\ttry { require.resolve("${name}"); } catch {}`).join('\n')}
	}
}
`
