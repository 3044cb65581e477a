import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib'

import test from 'ava'
import { chain } from 'rwchain'

import { filter, isAsSmallAs, isReadBy, mixed, readsFrom } from '../support/codecs.mjs'
import { prose, sameBytes, testWith } from '../support/index.mjs'

const withTool = testWith('brotli')
const brotli = chain().brotli()

test('every level passes to and from node:zlib', async (t) => {
  const data = mixed(150_000)
  for (let level = 0; level <= 11; level++) {
    const theirs = brotliCompressSync(data, { params: { [constants.BROTLI_PARAM_QUALITY]: level } })
    const ours = await chain().brotli({ level }).encode(data)
    sameBytes(t, brotliDecompressSync(ours), data)
    sameBytes(t, await brotli.decode(theirs), data)
    t.true(ours.length <= theirs.length * 1.03, `level ${level}: ${ours.length} bytes against ${theirs.length}`)
  }
})

withTool('the tool reads our streams, around the sizes that the encoder waits for', (t) =>
  isReadBy(t, 'brotli -d', brotli, [0, 1, 65_536, (1 << 20) - 1, 1 << 20, (1 << 20) + 65_536]),
)

withTool("a long stream is as small as the tool's", async (t) => {
  const data = mixed(2_500_000)
  for (const level of [1, 5]) isAsSmallAs(t, `brotli -q ${level}`, await chain().brotli({ level }).encode(data), data)
})

withTool('reads every window of the tool', (t) => {
  const commands = ['-w 10', '-w 16', '-w 24', '--large_window=30'].map((window) => `brotli -q 4 ${window}`)
  return readsFrom(t, commands, brotli, mixed(1_500_000))
})

withTool('maxMemory bounds the window that the data really needs', (t) => {
  const limited = chain().brotli({ maxMemory: 1 << 20 })
  t.is(limited.decodeSync(filter('brotli -q 4 -w 24', prose(1000))).length, 1000)
  t.is(limited.decodeSync(filter('brotli -q 4 -w 20', prose(3 << 20))).length, 3 << 20)
  const wide = filter('brotli -q 4 -w 21', prose(3 << 20))
  t.throws(() => limited.decodeSync(wide), { code: 'ERR_LIMIT', message: /maxMemory/ })
})

test('a few bytes that stand for many stop at maxBytes', async (t) => {
  const packed = await chain()
    .brotli({ level: 2 })
    .encode(Buffer.alloc(40 << 20))
  t.is((await brotli.decode(packed)).length, 40 << 20)
  await t.throwsAsync(brotli.decode(packed, { maxBytes: 1 << 20 }), { code: 'ERR_LIMIT' })
})
