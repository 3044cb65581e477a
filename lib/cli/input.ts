// Finds the chain that reads a file or a pipe: at most a cipher, then a codec, then an archive.

import { type AnyArchiveSink, type AnyEntryInfo, Header } from '../archive'
import type { Chain } from '../chain/chain'
import { memory } from '../chain/memory'
import { detect, type DetectedFormat } from '../stages/formats'
import { selectionOf, sizeOf } from './arguments'
import type { Context } from './command'
import { Failure } from './errors'
import { formatOfName, isCodec, type NamedFormat } from './extensions'
import { askPassphrase, keyIn, type Keys, passphraseIn, readKeys } from './keys'
import { askSecret } from './prompt'
import { openSource, type Position } from './source'

const BLOCK = 512
/** `aead` has no signature, but starts with the length of its header. */
const AEAD_FIRST_BYTE = 40

export type ArchiveReader = Pick<
  AnyArchiveSink,
  'list' | 'entries' | 'extract' | 'verify' | 'compare' | 'copyTo' | 'open'
>
type AddStage = (chain: Chain) => Chain

export interface Input {
  /** For messages. */
  name: string
  named: NamedFormat
  /** False for a pipe, which allows one operation. */
  isFile: boolean
  /** Whether it is a file that only its owner can read. */
  isPrivate: boolean
  cipher: 'age' | 'aead' | undefined
  /** Whether there is a cipher or a codec. */
  isEncoded: boolean
  /** What the decoded bytes start as. A zip can also follow a program, which leaves this `undefined`. */
  archive: 'tar' | 'zip' | 'deb' | undefined
  usesKeyFile: boolean
  usesIdentities: boolean
  /** For a watched file: how far it has been read. */
  position: Position | undefined
  /** The decoded bytes. With `'error'`, other bytes after the compressed ones fail the read. */
  decoded(trailing?: 'error'): Chain
}

/** An age file that has a passphrase has no other recipient, so its first stanza tells. */
function hasPassphrase(head: Buffer): boolean {
  const text = head.toString('latin1')
  const armored = /^\s*-----BEGIN.*\s+(\S+)/.exec(text)?.[1]
  return /^.*\n-> scrypt /.test(armored ? Buffer.from(armored, 'base64').toString('latin1') : text)
}

type Decryption = Pick<Input, 'cipher' | 'usesKeyFile'> & { decrypt: AddStage }

async function findCipher(
  head: Buffer,
  name: string,
  named: NamedFormat,
  keys: Keys,
  context: Context,
): Promise<Decryption> {
  const { identities, keyFile } = keys
  const format = detect(head)
  if (format === 'age' && hasPassphrase(head)) {
    const passphrase = keyFile ? passphraseIn(keyFile) : await askPassphrase(name, 'existing', context)
    return { cipher: 'age', usesKeyFile: keyFile !== undefined, decrypt: (chain) => chain.age({ passphrase }) }
  }
  if (format === 'age') {
    if (identities.length === 0)
      throw new Failure(`${name} is encrypted to a public key: give its identity with -i FILE`)
    return { cipher: 'age', usesKeyFile: false, decrypt: (chain) => chain.age({ identities }) }
  }
  // Text can start with that byte too, but is not followed by a random salt.
  const looksRandom = head.subarray(1, AEAD_FIRST_BYTE).some((byte) => byte < 9 || byte > 126)
  if (!format && head[0] === AEAD_FIRST_BYTE && looksRandom && (keyFile || named.cipher === 'aead')) {
    if (!keyFile) throw new Failure(`${name} is encrypted with a key: give it with --key-file FILE`)
    const key = keyIn(keyFile)
    return { cipher: 'aead', usesKeyFile: true, decrypt: (chain) => chain.aead(key) }
  }
  return { cipher: undefined, usesKeyFile: false, decrypt: (chain) => chain }
}

function archiveOf(head: Buffer, format: DetectedFormat | undefined): Input['archive'] {
  if (format === 'tar' || format === 'zip' || format === 'deb') return format
  // The oldest dialect of tar has no signature.
  return head.length === BLOCK && new Header(head).isValid ? 'tar' : undefined
}

export async function openInput(path: string, keys: Keys, context: Context, isWatched = false): Promise<Input> {
  const maxMemory = sizeOf(context.flags, 'max-memory')
  const name = path === '-' ? 'standard input' : `'${path}'`
  const named = formatOfName(path)
  const source = await openSource(path, isWatched, context.signal)
  const headOf = (chain: Chain): Promise<Buffer> => chain.read({ length: BLOCK, signal: context.signal })

  const stored = await headOf(source.peek())
  const { cipher, usesKeyFile, decrypt } = await findCipher(stored, name, named, keys, context)
  // A chain remembers its key, so sharing one for a file runs scrypt once.
  const shared = source.isFile ? decrypt(source.take()) : undefined
  const decrypted = (use: 'peek' | 'take'): Chain => shared ?? decrypt(source[use]())

  const inner = cipher ? await headOf(decrypted('peek')) : stored
  // Brotli has no signature, so only the name can tell.
  const isBrotli = named.codec?.name === 'brotli' && !detect(inner)
  const isCompressed = isBrotli || isCodec(detect(inner))
  const decoded = (use: 'peek' | 'take', trailing?: 'error'): Chain =>
    isCompressed ? decrypted(use)[isBrotli ? 'brotli' : 'auto']({ maxMemory, trailing }) : decrypted(use)

  const head = isCompressed ? await headOf(decoded('peek')) : inner
  const isEncoded = isCompressed || cipher !== undefined
  const archive = archiveOf(head, detect(head))
  if (!isEncoded && !archive && (named.codec || named.cipher || named.archive)) refuseStranger(name, head, named)
  const { isFile, isPrivate, position } = source
  const usesIdentities = cipher === 'age' && !hasPassphrase(stored)
  return {
    position,
    usesIdentities,
    name,
    named,
    isFile,
    isPrivate,
    cipher,
    isEncoded,
    archive,
    usesKeyFile,
    decoded: (trailing) => decoded('take', trailing),
  }
}

/** Refuses bytes of no known format whose name promises one, so that they are not passed on as they are. */
function refuseStranger(name: string, head: Buffer, named: NamedFormat): void {
  if (head.length === 0) throw new Failure(`${name} is empty: get a complete copy`)
  if (detect(head) === 'html') throw new Failure(`${name} is an HTML page, most likely an error: check the download`)
  // A zip may follow a program, and an empty tar is only zeros.
  if (!named.codec && !named.cipher) return
  throw new Failure(`${name} does not start as ${named.cipher ?? named.codec?.name} data does: get an undamaged copy`)
}

/** Whether to read `input` as an archive. A damaged one may be known only by its name. */
export function isArchive(input: Input): boolean {
  return (input.archive ?? input.named.archive) !== undefined
}

export function requireArchive<T extends Input>(input: T): T {
  if (isArchive(input) || !input.isEncoded) return input
  throw new Failure(`${input.name} is one file, and no archive: print it with rwchain cat and no ENTRY`)
}

/** `undefined` if that cannot be known in advance. */
async function hasEncryptedEntries(input: Input, { signal }: Context): Promise<boolean | undefined> {
  if (input.archive !== 'zip' && (input.archive || input.isEncoded)) return false
  if (!input.isFile) return undefined
  // What is wrong with the archive shows again in the real read.
  const entries = await input
    .decoded()
    .zip()
    .list({ signal })
    .catch(() => [])
  return entries.some(({ encrypted }) => encrypted)
}

/** The password of a zip that needs one. Without it, the library still reads the names and the open entries. */
export async function findPassword(
  input: Input,
  keys: Keys,
  context: Context,
  mayAsk = true,
): Promise<string | undefined> {
  const keyFile = input.usesKeyFile ? undefined : keys.keyFile
  if (!keyFile && !mayAsk) return undefined
  const isEncrypted = await hasEncryptedEntries(input, context)
  if (isEncrypted === false) return undefined
  if (keyFile) {
    input.usesKeyFile = true
    return passphraseIn(keyFile)
  }
  return isEncrypted || context.flags.passphrase ? askSecret([`Password for ${input.name}`], context.signal) : undefined
}

/** `ignoreZeros` reads on after the end marker of a tar. */
export function archiveReader(
  input: Input,
  password: string | undefined,
  { flags }: Context,
  { trailing, ignoreZeros }: { trailing?: 'error'; ignoreZeros?: boolean } = {},
): ArchiveReader {
  const options = {
    requireEnd: !flags['allow-missing-end'],
    nameEncoding: flags['name-encoding'],
    limits: { maxBytes: sizeOf(flags, 'max-bytes') },
  }
  const chain = input.decoded(trailing)
  // The entries of a tar are among those that `.archive()` gives.
  return input.archive === 'deb'
    ? (chain.deb(options).data() as ArchiveReader)
    : chain.archive({ ...options, password, ignoreZeros })
}

/** `list` cannot select. A copy whose filter refuses everything sees just what `extract` would choose. */
export async function visitSelected(
  archive: ArchiveReader,
  { flags, signal }: Context,
  visit: (entry: AnyEntryInfo) => unknown,
): Promise<void> {
  await archive.copyTo(memory().tar(), { ...selectionOf(flags), filter: (entry) => void visit(entry), signal })
}

/** An input for a command that only reads. */
export interface OpenedInput extends Input {
  reader(trailing?: 'error'): ArchiveReader
}

/** `needsPassword` is false for a command that reads no entry's contents. */
export async function openForReading(path: string, context: Context, needsPassword = true): Promise<OpenedInput> {
  const keys = await readKeys(context)
  const input = await openInput(path, keys, context)
  const password = await findPassword(input, keys, context, needsPassword || context.flags.passphrase === true)
  // A cipher's secret also proves who wrote the data, so data that does without it may be someone else's.
  if (keys.keyFile && !input.usesKeyFile) {
    throw new Failure(
      `${input.name} is not encrypted with a key or a passphrase: if that is right, leave out --key-file`,
    )
  }
  if (keys.identities.length > 0 && !input.usesIdentities) {
    context.reporter.warn(`${input.name} is not encrypted to a public key, so -i is not used`)
  }
  return { ...input, reader: (trailing) => archiveReader(input, password, context, { trailing }) }
}
