// Prints text and bytes to standard output, as fast as its reader takes them.
import { isatty } from 'node:tty'

import { file } from '../chain/file'

const BATCH_LENGTH = 16 << 10

/** Rejects with `EPIPE` if the reader has left. */
export async function print(data: string | Uint8Array, signal?: AbortSignal): Promise<void> {
  // On Unix, `process.stdout` blocks on a full pipe, and Ctrl-C would go unheard. A Windows console needs it for UTF-8.
  if (!isatty(1)) await file(1).write(data, { signal })
  else await new Promise((resolve) => process.stdout.write(data, resolve))
}

/** Prints a line for each item, or with `isJson` an array. A failure leaves that unclosed, so that it does not parse. */
export async function printItems<T>(
  items: AsyncIterable<T> | Iterable<T>,
  format: (item: T) => string,
  isJson: boolean | undefined,
  signal: AbortSignal,
): Promise<void> {
  const batchLength = isatty(1) ? 0 : BATCH_LENGTH
  let text = ''
  let count = 0
  const flush = (): Promise<void> => {
    const batch = text
    text = ''
    return print(batch, signal)
  }
  try {
    for await (const item of items) {
      text += isJson ? `${count++ === 0 ? '[' : ','}\n${format(item)}` : `${format(item)}\n`
      if (text.length > batchLength) await flush()
    }
    if (isJson) text += count === 0 ? '[]\n' : '\n]\n'
  } finally {
    if (text) await flush()
  }
}
