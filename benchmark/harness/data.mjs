// The data sets, each made on first use and kept between runs.
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

import { shell } from './shell.mjs'

export const workFolder =
  process.env.RWCHAIN_BENCH_DIR ?? join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'rwchain-bench')

const PACKAGES = `@material-ui/icons@4.11.3 date-fns@3.6.0 lodash@4.17.21 rxjs@7.8.1 typescript@5.6.3
  caniuse-lite@1.0.30001660 monaco-editor@0.52.2`

export const TREE = { files: 27_211, bytes: 161_636_569 }
export const JSON_LINES = 500_000

/** A fixed key for the unauthenticated peers. It protects nothing. */
export const CTR = { key: Buffer.alloc(32, 7), nonce: Buffer.alloc(16, 9) }
export const OPENSSL_CTR = `openssl enc -aes-256-ctr -K ${CTR.key.toString('hex')} -iv ${CTR.nonce.toString('hex')}`

/** A log to which one line was appended 20,000 times, each through `command`. */
const appended = (command) => [
  `echo 'one line of a log' | ${command} | "$NODE" -e 'fs.writeFileSync(process.env.OUT, Buffer.concat(Array(20000).fill(fs.readFileSync(0))))'`,
]

/** Each is a command that writes $OUT, and the data set that is its $IN. */
const RECIPES = {
  tree: [
    `mkdir "$OUT"; cd "$OUT"
    for spec in ${PACKAGES.replace(/\s+/g, ' ')}; do
      name=\${spec%@*}; name=\${name##*/}; tarball=$(npm pack --silent "$spec")
      mkdir "$name"; tar -xzf "$tarball" -C "$name" --strip-components=1; rm "$tarball"
    done`,
  ],
  large: ['tar --sort=name -cf "$OUT" -C "$IN" .', 'tree'],
  binary: ['cp "$NODE" "$OUT"'],
  slice: [
    `step=$(( $(wc -c < "$IN") / 10 ))
    for piece in 0 1 2 3 4 5 6 7 8 9; do dd if="$IN" iflag=skip_bytes,count_bytes skip=$((piece * step)) count=3000000 bs=1M status=none; done > "$OUT"`,
    'large',
  ],
  lines: [
    `"$NODE" -e '
      const lineOf = (_, id) => JSON.stringify({ id, level: ["info", "warn"][id % 7 ? 0 : 1], path: "/items/" + (id * 7919) % 10007 })
      fs.writeFileSync(process.env.OUT, Array.from({ length: ${JSON_LINES} }, lineOf).join("\\n") + "\\n")'`,
  ],
  random: ['head -c 268435456 /dev/urandom > "$OUT"'],
  members: appended('cat'),
  'members-gzip': appended('gzip -9'),
  'members-zstd': appended('zstd -q --ultra -22'),
  'members-bzip2': appended('bzip2 -9'),
  'members-xz': appended('xz -9 -T1'),
  'members-lz4': appended('lz4 -q -12 -B7'),
  'members-snappy': appended(
    `"$NODE" -e 'process.stdout.write(require("..").chain().snappy().encodeSync(fs.readFileSync(0)))'`,
  ),
  identity: ['age-keygen > "$OUT"'],
  'tree-more': ['mkdir "$OUT"; for copy in 0 1 2 3 4 5 6 7 8 9; do cp -r "$IN" "$OUT/$copy"; done', 'tree'],
  // The names have 36 characters and little in common, which is the hard case for a snapshot.
  million: [
    `"$NODE" -e '
      for (let count = 0; count < 1e6; count++) {
        const folder = path.join(process.env.OUT, String(count / 1e4 | 0), String(count / 100 | 0))
        if (count % 100 === 0) fs.mkdirSync(folder, { recursive: true })
        fs.writeFileSync(path.join(folder, crypto.randomUUID()), "")
      }'`,
  ],
  'tree-larger': [
    `cp -r "$IN" "$OUT"; "$NODE" -e '
      for (const entry of fs.readdirSync(process.env.OUT, { recursive: true, withFileTypes: true })) {
        const file = path.join(entry.parentPath ?? entry.path, entry.name)
        if (entry.isFile()) fs.writeFileSync(file, Buffer.concat(Array(10).fill(fs.readFileSync(file))))
      }'`,
    'tree',
  ],
}

/** `large.zst.age` is `large` through these, in order. */
const SUFFIXES = {
  tar: 'tar --sort=name -cf "$OUT" -C "$IN" .',
  zip: 'cd "$IN"; find . -mindepth 1 | LC_ALL=C sort | zip -6 -q -@ "$OUT"',
  gz: 'gzip -6 < "$IN" > "$OUT"',
  zst: 'zstd -q -T2 -3 < "$IN" > "$OUT"',
  lz4: 'lz4 -q < "$IN" > "$OUT"',
  xz: 'xz -3 -T2 < "$IN" > "$OUT"',
  bz2: 'bzip2 < "$IN" > "$OUT"',
  br: 'brotli -q 5 -w 22 < "$IN" > "$OUT"',
  age: 'age -e -i "$IDENTITY" < "$IN" > "$OUT"',
  ctr: `${OPENSSL_CTR} < "$IN" > "$OUT"`,
  snappy: `"$NODE" -e 'fs.writeFileSync(process.env.OUT, require("snappy").compressSync(fs.readFileSync(process.env.IN)))'`,
  snar: 'tar -cf /dev/null --listed-incremental="$OUT" -C "$IN" .',
  // No tool writes these, so they are our own.
  snapshot: `cd ..; "$NODE" -e 'fs.writeFileSync(process.env.OUT, require("./").file("/dev/null").tar().packSync(process.env.IN, { snapshot: true }).snapshot)'`,
  seekable: `cd ..; "$NODE" -e 'require("./").file(process.env.IN).copyTo(require("./").file(process.env.OUT).zstd({ seekable: true }))'`,
  indexed: `cd ..; "$NODE" -e 'require("./").file(process.env.OUT).zstd({ seekable: true }).tar().pack(process.env.IN)'`,
}

export const pathOf = (name) => join(workFolder, name)

/** The path of a data set, which now exists. */
export function ensureData(name, node) {
  const path = pathOf(name)
  if (existsSync(path)) return path
  const [, base, suffix] = /^(.*)\.(\w+)$/.exec(name) ?? []
  const [line, input] = RECIPES[name] ?? [SUFFIXES[suffix], base]
  const variables = { NODE: node, OUT: `${path}.partial`, IN: input && ensureData(input, node) }
  if (suffix === 'age') variables.IDENTITY = ensureData('identity', node)
  console.error(`Making ${name}`)
  mkdirSync(workFolder, { recursive: true })
  rmSync(variables.OUT, { recursive: true, force: true })
  shell(line, variables, { cwd: new URL('..', import.meta.url) })
  renameSync(variables.OUT, path)
  return path
}
