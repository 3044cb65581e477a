// Fuzzes the parsers: those in Rust with cargo-fuzz, those in TypeScript with fast-check. See docs/contributing/fuzzing.md.
// Usage: node scripts/fuzz.mjs [--seconds 300] [--jobs 1] [TARGET...]
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

/** For the identity in fuzz/targets/ciphers.rs. */
const RECIPIENT = 'age1zwlyl6h27gzv0lfntr7fcqrjrzqazap8sy5zylkxwneh7llf0dksu37mwt'
const TARS = [
  ...['gnu', 'oldgnu', 'ustar', 'v7', 'posix'].map((format) => `tar -b1 --format=${format} -c folder`),
  ...['gnu', 'posix'].map((format) => `tar -b1 --format=${format} -c long*`),
  ...['0.0', '0.1', '1.0'].map((version) => `tar -b1 --format=posix --sparse-version=${version} -Sc holes`),
  'tar -b1 --format=gnu -V label -Sc holes',
  'bsdtar -b1 --format=pax -cf - folder long*',
]
const ZSTDS = ['zstd -c sample', 'zstd --no-check -19 <sample', 'zstd --no-check --no-content-size -c sample sample']
const LZ4S = ['lz4 -c sample', 'lz4 -l -c sample', 'lz4 -B4 -BX --content-size --no-frame-crc -c sample']
const XZS = [
  ...['none', 'crc32', 'sha256'].map((check) => `xz -0 -T1 --check=${check} -c sample`),
  'xz -0 -T2 --check=none --block-size=100 -c sample',
  'xz --check=none --x86 --delta --lzma2=dict=4k -c sample',
  'xz -0 --format=lzma -c sample',
]
const ZIPS = [
  ...['', '-0', '-fz', '-Z bzip2', '-P fuzz'].map((flags) => `zip -qry ${flags} a.zip folder sample`),
  ...['-mm=Deflate64', '-mm=LZMA', '-mm=xz', '-mem=AES128 -pfuzz'].map((flags) => `7zz a ${flags} a.zip sample >&2`),
]
  .map((command) => `${command} && cat a.zip && rm a.zip`)
  .concat('zip -q - sample | cat', 'bsdtar -b1 --format=zip -cf - folder sample')

/** Each Rust target's longest input, and for each of its variants the commands whose output seeds it. */
const RUST = {
  tar: [8192, TARS],
  pax: [1024],
  index: [2048],
  zip: [2048, ZIPS],
  seek: [2048],
  age: [4096, [`age -r ${RECIPIENT} sample`, `age -a -r ${RECIPIENT} -r ${RECIPIENT} sample`]],
  gzip: [1024, ['gzip -c sample', 'pigz -C comment -c sample sample']],
  zstd: [1024, ZSTDS],
  'lz4-snappy': [12_000, [...LZ4S, 'head -c 140000 holes | lz4 -B4 -BD', 'head -c 9000 /dev/urandom | lz4']],
  'xz-bzip2': [1024, XZS, ['bzip2 -1 -c sample', 'head -c 250000 holes | lbzip2 -1']],
  small: [
    1024,
    ['gzip -c sample', ZSTDS[0], ...LZ4S, XZS[0], 'bzip2 -1 -c sample'],
    ['dpkg-deb -b package package.deb >&2 && cat package.deb'],
    ['base64 <sample'],
  ],
}
/** Each TypeScript target's test file. */
const TYPESCRIPT = Object.fromEntries([
  ...['postcard', 'wincode', 'msgpack', 'schemaless', 'json', 'jsonl', 'text'].map((name) => [name, 'values/fuzz']),
  ...['header', 'parsePax', 'control', 'subfields', 'lines'].map((name) => [name, 'fuzz']),
])

function fail(message) {
  console.error(message)
  process.exit(1)
}

function run(program, args, options) {
  if (spawnSync(program, args, { stdio: 'inherit', ...options }).status !== 0)
    fail(`${program} ${args.join(' ')} failed`)
}

function buildFuzzer() {
  if (spawnSync('cargo', ['fuzz', '--version']).status !== 0) fail('Run `cargo install cargo-fuzz` first.')
  // The libraries are then the versions that we ship.
  fs.copyFileSync('Cargo.lock', 'fuzz/Cargo.lock')
  const host = /^host: (.+)$/m.exec(execFileSync('rustc', ['-vV'], { encoding: 'utf8' }))[1]
  const built = process.env.CARGO_TARGET_DIR ?? 'fuzz/target'
  run('cargo', ['fuzz', 'build', '--dev', '--sanitizer', 'none', '--target', host])
  return join(built, host, 'debug/fuzz')
}

/** What the reference tools are run on. */
function writeSamples(folder) {
  const at = (name) => join(folder, name)
  const noise = Uint8Array.from({ length: 40 }, (_, number) => number * number * 31)
  const text = Buffer.from('a chain reads source, stages, sink; '.repeat(3))
  fs.writeFileSync(at('sample'), Buffer.concat([text, Buffer.alloc(60), noise]))
  fs.mkdirSync(at('folder'))
  fs.writeFileSync(at('folder/file'), 'text')
  fs.linkSync(at('folder/file'), at('folder/same'))
  fs.symlinkSync('é/'.repeat(40), at('long'.repeat(30)))
  fs.writeFileSync(at('holes'), 'start')
  fs.truncateSync(at('holes'), 1 << 20)
  fs.mkdirSync(at('package/DEBIAN'), { recursive: true })
  const control = 'Package: demo\nVersion: 1\nArchitecture: all\nMaintainer: Demo\nDescription: demo\n'
  fs.writeFileSync(at('package/DEBIAN/control'), control)
}

function writeSeeds(fuzzer, names) {
  run(fuzzer, [], { env: { ...process.env, RWCHAIN_FUZZ_SEEDS: 'fuzz/corpus' } })
  const folder = fs.mkdtempSync(join(tmpdir(), 'rwchain-fuzz-'))
  writeSamples(folder)
  for (const name of names) {
    for (const [variant, commands] of RUST[name].slice(1).entries()) {
      for (const [number, command] of commands.entries()) {
        const { status, stdout } = spawnSync(command, { cwd: folder, shell: true })
        const seed = Buffer.concat([Uint8Array.of(variant, 6), stdout])
        if (status === 0) fs.writeFileSync(`fuzz/corpus/${name}/tool-${variant}-${number}`, seed)
        else console.error(`${name} has no seed from \`${command}\`: is the tool installed?`)
      }
    }
  }
  fs.rmSync(folder, { recursive: true })
}

function commandFor(name, fuzzer) {
  if (name in TYPESCRIPT) {
    // The search never yields, so ava hears nothing from it until it ends.
    return ['npx', 'ava', `__test__/${TYPESCRIPT[name]}.test.mjs`, `--match=${name}:*`, `--timeout=${seconds + 300}s`]
  }
  const limits = [`-max_total_time=${seconds}`, `-max_len=${RUST[name][0]}`, '-timeout=10', '-rss_limit_mb=1024']
  return [
    fuzzer,
    ...limits,
    '-len_control=0',
    '-print_final_stats=1',
    `-artifact_prefix=fuzz/artifacts/${name}-`,
    `fuzz/corpus/${name}`,
  ]
}

async function fuzz(name, fuzzer) {
  const logPath = `fuzz/artifacts/${name}.log`
  const output = fs.openSync(logPath, 'w')
  // The last line of `times` is the user and system time of the shell's children.
  const child = spawn('sh', ['-c', '"$@"; status=$?; times; exit $status', 'sh', ...commandFor(name, fuzzer)], {
    env: { ...process.env, RWCHAIN_FUZZ_TARGET: name, RWCHAIN_FUZZ_SECONDS: String(seconds) },
    stdio: ['ignore', output, output],
  })
  const [status] = await once(child, 'exit')
  fs.closeSync(output)
  const log = fs.readFileSync(logPath, 'utf8')
  const times = [...log.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2)
  const cpu = Math.round(times.reduce((sum, [, minutes, rest]) => sum + 60 * minutes + Number(rest), 0))
  const executions = /(?:executed_units|executions): +(\d+)/.exec(log)?.[1] ?? '?'
  console.log(
    `${name}: ${cpu} CPU seconds, ${executions} executions, ${status === 0 ? 'ok' : `FAILED: see ${logPath}`}`,
  )
  if (status !== 0) process.exitCode = 1
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: 'string', default: '300' }, jobs: { type: 'string', default: '1' } },
})
const [seconds, jobs] = [Number(values.seconds), Number(values.jobs)]
if (![seconds, jobs].every((count) => Number.isInteger(count) && count > 0)) {
  fail('--seconds and --jobs must be whole numbers above 0')
}
const known = [...Object.keys(RUST), ...Object.keys(TYPESCRIPT)]
const waiting = positionals.length > 0 ? positionals : known
if (!waiting.every((name) => known.includes(name))) fail(`The targets are ${known.join(', ')}.`)

const inRust = waiting.filter((name) => name in RUST)
const fuzzer = inRust.length > 0 ? buildFuzzer() : undefined
if (fuzzer) writeSeeds(fuzzer, inRust)
if (inRust.length < waiting.length) run(process.execPath, ['scripts/setup.mjs'])
fs.mkdirSync('fuzz/artifacts', { recursive: true })
await Promise.all(
  Array.from({ length: jobs }, async () => {
    while (waiting.length > 0) await fuzz(waiting.shift(), fuzzer)
  }),
)
