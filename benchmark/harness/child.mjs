// One run of one Node contender, in a fresh process. Prints its measurements as JSON.
import { readFileSync, writeFileSync } from 'node:fs'

const idleRss = process.memoryUsage.rss()
const { rows } = await import('../rows/index.mjs')

const [rowId, name] = process.argv.slice(2)
const contender = rows.find(({ id }) => id === rowId).contenders.find((each) => each.name === name)
const { IN: input, OUT: output, IDENTITY: identity } = process.env
// Loading modules, and inputs that belong in memory, is not timed.
const run = await contender.load({ input, output, identity })

let lastTick = performance.now()
let longestGap = 0
const tick = () => {
  const now = performance.now()
  longestGap = Math.max(longestGap, now - lastTick)
  lastTick = now
}
const ticker = setInterval(tick, 2)
const cpuBefore = process.cpuUsage()
const started = performance.now()
const result = await run()
const seconds = (performance.now() - started) / 1000
const { user, system } = process.cpuUsage(cpuBefore)
tick()
clearInterval(ticker)

// Not `maxRSS`, which a process inherits from its parent.
const rss = /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] * 1024 - idleRss
const bytes = typeof result === 'function' ? result() : result
if (bytes instanceof Uint8Array) writeFileSync(output, bytes)
// A contender that times itself, as benny's do, overrides these.
console.log(JSON.stringify({ seconds, cpu: (user + system) / 1e6, rss, loopMs: longestGap, ...result?.measured }))
