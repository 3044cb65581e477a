// Brings a decoder its input one byte at a time, quickly. A stream cannot: it joins small writes.
import { chain } from 'rwchain'

const carrier = chain().zstd({ checksum: false })
const frameOfByte = Array.from({ length: 256 }, (_, byte) => carrier.encodeSync(Buffer.of(byte)))

/** Decodes `bytes` through `addStage(chain)`, one at a time. Each travels in a zstd frame of its own. */
export function decodeBytewise(addStage, bytes) {
  return addStage(carrier).decode(Buffer.concat(Array.from(bytes, (byte) => frameOfByte[byte])))
}

/** Whether that still works: a decoder then trips over the very first of many bytes that do not belong. */
export async function arrivesBytewise() {
  const packed = chain().lz4().encodeSync('text')
  const input = Buffer.concat([packed, Buffer.alloc(100, 'x')])
  const error = await decodeBytewise((source) => source.lz4(), input).catch((error) => error)
  return error.offset === packed.length + 1
}
