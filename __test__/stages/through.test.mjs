import { PassThrough, Transform } from 'node:stream'
import zlib from 'node:zlib'

import test from 'ava'
import { chain, memory } from 'rwchain'

import { prose, sameBytes } from '../support/index.mjs'

const data = prose(2 << 20)
const nodeStage = { encode: () => zlib.createDeflate({ level: 1 }), decode: () => zlib.createInflate() }
const webStage = { encode: () => new CompressionStream('deflate'), decode: () => new DecompressionStream('deflate') }

for (const [name, stage] of Object.entries({ Node: nodeStage, Web: webStage })) {
  test(`a ${name} transform runs between native stages, in both directions`, async (t) => {
    const codec = chain().base64().through(stage).sha256()
    const stored = await codec.encode(data)
    sameBytes(t, zlib.inflateSync(Buffer.from(stored.toString(), 'base64')), data)
    sameBytes(t, await codec.decode(stored), data)
  })
}

test('each side of a copy has its own transforms', async (t) => {
  const store = memory()
  await memory(zlib.deflateSync(data)).through(nodeStage).copyTo(store.through(webStage).through(nodeStage))
  sameBytes(t, zlib.inflateSync(zlib.inflateSync(store.readSync())), data)
})

test("a transform's failure is the operation's, and a failure elsewhere destroys the transform", async (t) => {
  const failure = new Error('mine')
  const failing = () => new Transform({ transform: (_, __, done) => done(failure) })
  await t.throwsAsync(chain().through({ encode: failing, decode: failing }).encode(data), { is: failure })

  const transform = new PassThrough()
  const codec = chain()
    .gzip()
    .through({ encode: () => transform, decode: () => transform })
  await t.throwsAsync(codec.decode(zlib.gzipSync(data).subarray(0, -1)), { code: 'ERR_TRUNCATED' })
  t.true(transform.destroyed)
})

test('misuse is refused clearly', async (t) => {
  t.throws(() => chain().through({ encode: () => {} }), { code: 'ERR_INVALID_ARG' })
  t.throws(() => chain().through(nodeStage).encodeSync('x'), { code: 'ERR_UNSUPPORTED' })
  await t.throwsAsync(
    chain()
      .through({ encode: () => 1, decode: () => 1 })
      .encode('x'),
    { code: 'ERR_INVALID_ARG' },
  )
  const encoder = chain().through(nodeStage).encoder()
  await t.throwsAsync(encoder.flush('finish'), { code: 'ERR_UNSUPPORTED' })
  encoder.destroy()
})
