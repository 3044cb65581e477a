// Takes the Zstandard seekable format apart and puts it together, sharing no code with the library.

const words = (...numbers) => Buffer.from(Uint32Array.from(numbers).buffer)

/** `[{ bytes, size }]`, where `size` is the decoded one. */
export function framesOf(stored) {
  const count = stored.readUInt32LE(stored.length - 9)
  const table = stored.subarray(-9 - 8 * count)
  let at = 0
  return Array.from({ length: count }, (_, frame) => ({
    bytes: stored.subarray(at, (at += table.readUInt32LE(8 * frame))),
    size: table.readUInt32LE(8 * frame + 4),
  }))
}

export function joinFrames(frames) {
  const entries = frames.map(({ bytes, size }) => words(bytes.length, size))
  const table = [
    words(0x184d2a5e, 8 * frames.length + 9),
    ...entries,
    words(frames.length),
    Buffer.of(0),
    words(0x8f92eab1),
  ]
  return Buffer.concat([...frames.map(({ bytes }) => bytes), ...table])
}

export const annexFrame = (compressed) => ({
  bytes: Buffer.concat([words(0x184d2a57, compressed.length + 8), Buffer.from('rwchain\0'), compressed]),
  size: 0,
})
