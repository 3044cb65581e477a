// Input past each limit, under a cap on memory; and ordinary data that merely compresses very well.
import assert from 'node:assert/strict'
import { mkdirSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'

import { chain, file, memory, schema, stream } from 'rwchain'

import { CODECS, GiB, ignore, mappedKiB, MiB, peakMiB, repeated, timed, times } from './support.mjs'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')

/** A cap of `room` MiB above what an idle Node has mapped, which is 50 MiB in Node 20 and 560 MiB in Node 24. */
const capMemory = (room) => `ulimit -d ${mappedKiB() + room * 1024}`

/** A tar header with any type flag and size. */
function header(path, flag, size) {
  const block = Buffer.alloc(512)
  block.write(path)
  block.write('0000644\0', 100)
  block[124] = 0x80
  block.writeBigUInt64BE(BigInt(size), 128)
  block.write(`        ${flag}`, 148)
  block.write('ustar  \0', 257)
  block.write(
    `${block
      .reduce((sum, byte) => sum + byte)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  )
  return block
}

/** `start`, and then zeros for ever: only a limit can end a read of this. */
const endlessAfter = (start) =>
  stream(
    (function* () {
      yield start
      yield* repeated(Buffer.alloc(MiB))
    })(),
  )

async function refusals({ folder, size }) {
  const zeros = Buffer.alloc(size(2, 16) * MiB)
  const maxBytes = MiB
  const cases = []
  const add = (name, option, action) => cases.push({ name, option, action })

  for (const name of CODECS) {
    const member = chain()[name]().encodeSync(zeros)
    const bomb = name === 'brotli' ? member : Buffer.concat(Array(name === 'snappy' ? 8 : 256).fill(member))
    add(`${name} decode`, 'maxBytes', () => chain()[name]().decode(bomb, { maxBytes }))
    add(`${name} readSync`, 'maxBytes', () => memory(bomb)[name]().readSync({ maxBytes }))
    add(`${name} reader`, 'maxBytes', () => memory(bomb)[name]().reader({ maxBytes }).forEach(ignore))
    add(`${name} load`, 'maxBytes', () => memory(bomb)[name]().json().load({ maxBytes }))
    if (name !== 'snappy' && name !== 'gzip') {
      add(`${name} small window`, 'maxMemory', () =>
        chain()
          [name]({ maxMemory: 32 << 10 })
          .decode(member),
      )
    }
  }
  const firstEntry = async (source) => (await source.tar().entries().next()).value
  add('entry bytes', 'maxBytes', async () => (await firstEntry(endlessAfter(header('f', '0', 2 * GiB + 1)))).bytes())

  // Headers that ask for 2 GiB and for 4 GiB.
  const zstdWindow = hex('28b52ffd 00 a8 010000')
  const xzBlock = hex('020021012800 0000')
  const crc = gzipSync(xzBlock).subarray(-8, -4)
  const xzWindow = Buffer.concat([hex('fd377a585a00 0001 6922de36'), xzBlock, crc, Buffer.alloc(64)])
  for (const [name, bytes] of Object.entries({ zstd: zstdWindow, xz: xzWindow })) {
    add(`${name} window`, 'maxMemory', () => chain()[name]().decode(bytes))
    add(`${name} window by auto`, 'maxMemory', () => chain().auto().decode(bytes))
  }
  const rawSnappy = Buffer.concat([hex('ffffffff0f'), Buffer.alloc(100)])
  add('raw snappy', 'maxMemory', () =>
    endlessAfter(rawSnappy)
      .snappy({ raw: true, maxMemory: 16 * MiB })
      .read(),
  )

  const sealed = chain().age({ passphrase: 'soak', workFactor: 10 }).encodeSync('secret')
  const costly = Buffer.from(sealed.toString('latin1').replace(' 10\n', ' 21\n'), 'latin1')
  add('age', 'maxWorkFactor', () => chain().age({ passphrase: 'soak' }).decode(costly))

  const nested = schema.lazy(() => schema.seq(nested))
  add('msgpack', 'maxDepth', () => chain().msgpack().decode(Buffer.alloc(MiB, 0x91)))
  add('postcard', 'maxDepth', () => chain().postcard(nested).decode(Buffer.alloc(MiB, 1)))
  add('wincode', 'maxDepth', () =>
    chain()
      .wincode(nested)
      .decode(Buffer.alloc(MiB, hex('0100000000000000'))),
  )

  const out = join(folder, 'out')
  const deep = Buffer.alloc(2560)
  deep.write(`${'d/'.repeat(1024)}f`)
  const tooDeep = Buffer.concat([header('long', 'L', deep.length), deep, header('f', '0', 0), Buffer.alloc(1024)])
  const many = Buffer.concat(times(101, (index) => header(`f${index}`, '0', 0)))
  const calls = { list: (tar) => tar.list(), extract: (tar) => tar.extract(out), open: (tar) => tar.open() }
  for (const [call, read] of Object.entries(calls)) {
    for (const flag of 'xgLK') {
      const start = Buffer.concat([header('meta', flag, 16 * MiB + 1), Buffer.alloc(1024)])
      add(`${call} '${flag}' header`, 'limits.maxMetadata', () => read(memory(start).tar()))
    }
    add(`${call} deep path`, 'limits.maxDepth', () => read(memory(tooDeep).tar()))
    add(`${call} entries`, 'limits.maxEntries', () => read(memory(many).tar({ limits: { maxEntries: 100 } })))
  }
  add('extract size', 'limits.maxBytes', () =>
    endlessAfter(header('f', '0', 4096 * GiB + 1))
      .tar()
      .extract(out),
  )
  return cases
}

export async function pastLimits(context) {
  const cases = await refusals(context)
  let slowest = 0
  for (const { name, option, action } of cases) {
    const refused = (error) => {
      assert.ok(error.code === 'ERR_LIMIT' && error.message.includes(`\`${option}\``), `${name}: ${error.stack}`)
      return true
    }
    slowest = Math.max(slowest, await timed(() => assert.rejects(async () => action(), refused, name)))
  }
  context.note('cases', cases.length)
  context.within('slowestMs', slowest, 1000)
  context.atMost('peakMiB', peakMiB(), 300)
}
pastLimits.setup = capMemory(900)

/** The two defaults that only real work can reach. */
export async function pastDefaults({ folder, note }) {
  const bomb = Buffer.concat(
    Array(4096).fill(
      chain()
        .zstd()
        .encodeSync(Buffer.alloc(16 * MiB)),
    ),
  )
  const decode = () =>
    assert.rejects(chain().zstd().decode(bomb), { code: 'ERR_LIMIT', message: /2147483648.*maxBytes/ })
  note('maxBytesMs', await timed(decode))
  const entries = chain()
    .zstd()
    .encodeSync(Buffer.alloc(16 * MiB, header('f', '0', 0)))
  const scan = stream(repeated(entries))
    .zstd()
    .tar()
    .extract(folder, { include: ['nothing'] })
  note('maxEntriesMs', await timed(() => assert.rejects(scan, { code: 'ERR_LIMIT', message: /20000000.*maxEntries/ })))
}
pastDefaults.setup = capMemory(4800)

/** Where the system refuses memory, the call fails and the process goes on. */
export async function noMemory() {
  const member = chain()
    .zstd()
    .encodeSync(Buffer.alloc(16 * MiB))
  const refused = { code: 'ERR_LIMIT', message: /no memory/ }
  await assert.rejects(
    chain()
      .zstd()
      .decode(Buffer.concat(Array(100).fill(member))),
    refused,
  )
  await assert.rejects(
    chain()
      .zstd()
      .encode(Buffer.alloc(500 * MiB)),
    refused,
  )
}
noMemory.setup = capMemory(800)

export async function wellCompressed({ size, folder, note }) {
  const length = size(4, 64) * MiB
  const tree = join(folder, 'tree')
  mkdirSync(tree)
  writeFileSync(join(tree, 'zeros'), '')
  truncateSync(join(tree, 'zeros'), length)
  for (const name of CODECS) {
    const stored = file(join(folder, name))[name]()
    const { storedBytes } = await stored.tar().pack(tree, { sparse: false })
    note(`${name}Ratio`, length / storedBytes)
    await stored.tar().extract(join(folder, 'out'))
    assert.equal(statSync(join(folder, 'out/zeros')).size, length)
    assert.ok((await stored.read()).length > length)
  }
}
