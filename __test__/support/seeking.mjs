// An archive that is large enough for many checkpoints, and a ranged source that counts what is read of it.
import { ranged } from 'rwchain'

import { noise, prose } from './data.mjs'
import { archive, member } from './tar.mjs'

/** By path: files of many sizes, some of which do not compress. They take about 14 MB. */
export const FILES = new Map([
  ...Array.from({ length: 60 }, (_, number) => [
    `part/${number}`,
    (number % 10 === 4 ? noise : prose)(1 + ((number * 104_729) % 330_000), number),
  ]),
  ['zeros', Buffer.alloc(700_000)],
  ['noise', noise(700_000, 'noise')],
  ['large', prose(3_000_000, 'large')],
  ['empty', Buffer.alloc(0)],
  ['last', Buffer.from('the last entry')],
])

export const tarOfFiles = (files) => archive(...Array.from(files, ([name, data]) => member({ name }, data)))

export const TAR = tarOfFiles(FILES)

/** `cost(work)` gives what `work` gave, with the number of reads and of bytes that it took. */
export function metered(stored) {
  let [reads, bytes] = [0, 0]
  const read = async (offset, length) => {
    reads++
    bytes += length
    return stored.subarray(offset, offset + length)
  }
  async function cost(work) {
    ;[reads, bytes] = [0, 0]
    return { result: await work(), reads, bytes }
  }
  return { source: ranged({ size: stored.length, read }), cost }
}

export async function indexOf(sink) {
  const opened = await sink.open()
  return opened.index().finally(() => opened.close())
}
