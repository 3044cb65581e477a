// What a name such as site.tar.zst.age says about a file, by the core's table of formats.
import { basename } from 'node:path'

import type { FormatDescription } from '../engine/boundary'
import { call } from '../engine/functions'

/** Extensions that promise a format which the command does not write. */
const FOREIGN = /^(7z|rar|cab|deb|rpm|iso|cpio|lz|lzma|lzo|z|gpg|pgp|aes|crypt|encrypted)$/

export interface NamedFormat {
  archive: 'tar' | 'zip' | undefined
  codec: FormatDescription | undefined
  cipher: 'age' | 'aead' | undefined
  /** The name without its folder, and without the extensions of the codec and the cipher. */
  stem: string
  /** The last extension of `stem`, if that too is a format: one in the wrong order, or one that we do not write. */
  unwritable: string | undefined
}

export function formatOfName(path: string): NamedFormat {
  const formats = call('formats', undefined)
  const parts = basename(path).split('.')
  const lastExtension = (): string => (parts.length > 1 ? (parts.at(-1) ?? '').toLowerCase() : '')
  const lastFormat = (): FormatDescription | undefined =>
    formats.find(({ extensions }) => extensions.includes(lastExtension()))
  const take = (kind: 'isCipher' | 'isCodec'): FormatDescription | undefined => {
    const format = lastFormat()
    if (!format?.[kind]) return undefined
    parts.pop()
    return format
  }
  const cipher = take('isCipher')?.name as NamedFormat['cipher']
  const codec = take('isCodec')
  return {
    archive: call('archiveFormatOf', { path }) as NamedFormat['archive'],
    codec,
    cipher,
    stem: parts.join('.'),
    unwritable: lastFormat() || FOREIGN.test(lastExtension()) ? lastExtension() : undefined,
  }
}

export function isCodec(name: string | undefined): boolean {
  return call('formats', undefined).some((format) => format.isCodec && format.name === name)
}
