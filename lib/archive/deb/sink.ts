// Debian packages: the data archive as a tar sink, and the control files parsed.
import { isUtf8 } from 'node:buffer'

import { ChainError } from '../../base/errors'
import { checkOptions } from '../../base/known-options'
import { DECODE_OPTIONS, type DecodeOptions } from '../../base/options'
import type { Route } from '../../engine/route'
import { checkInteger } from '../checks'
import { HeapBudget } from '../heap'
import { TAR_READ_OPTIONS } from '../tar/known-options'
import type { TarReadOptions } from '../tar/options'
import { ReadonlyTarSink } from '../tar/sink'

/** The control files of a Debian package. */
export interface DebControl {
  /** The fields of `control`, named as written. Later lines of a value keep their leading space. */
  fields: Record<string, string>
  /** The lines of `conffiles`: absolute paths, some with a flag such as `remove-on-upgrade` in front. */
  conffiles: string[]
  /** The MD5 digest of each file, in hex, by its path. */
  md5sums: Record<string, string>
  /** The text of `triggers`. */
  triggers: string | undefined
  /** The text of `shlibs`. */
  shlibs: string | undefined
  /** The text of `symbols`. */
  symbols: string | undefined
  /** The maintainer scripts. One that is not UTF-8, such as a compiled program, is in `other`. */
  scripts: Partial<Record<'preinst' | 'postinst' | 'prerm' | 'postrm' | 'config', string>>
  /** Every other control file, by name. */
  other: Record<string, Buffer>
}

const SCRIPTS = ['preinst', 'postinst', 'prerm', 'postrm', 'config'] as const
const DEFAULT_MAX_BYTES = 256 << 20

/** A Debian package at the end of a chain. It is immutable, and can run any number of operations at once. */
export class DebSink {
  readonly #control: ReadonlyTarSink
  readonly #data: ReadonlyTarSink

  /** @internal */
  constructor(routeTo: (member: 'control' | 'data') => Route, options?: TarReadOptions) {
    const checked = checkOptions(options, 'deb', TAR_READ_OPTIONS)
    this.#control = new ReadonlyTarSink(routeTo('control'), checked)
    this.#data = new ReadonlyTarSink(routeTo('data'), checked)
  }

  /**
   * Parses the control files. It reads the whole package, so a cut or a wrong digest fails, but leaves the
   * data compressed. `maxBytes` bounds the control files together, by default to 256 MiB.
   */
  async control(options?: DecodeOptions): Promise<DebControl> {
    const { maxBytes = DEFAULT_MAX_BYTES, signal, onProgress } = checkOptions(options, 'control', DECODE_OPTIONS)
    let left = maxBytes === Infinity ? maxBytes : checkInteger(maxBytes, 'maxBytes')
    const files = new Map<string, Buffer>()
    const links = new Map<string, string>()
    const budget = new HeapBudget('deb', 'control files')
    for await (const entry of this.#control.entries({ signal, onProgress })) {
      budget.spend(entry.path.length + (entry.linkPath?.length ?? 0))
      if (entry.type === 'file') {
        if ((left -= entry.size) < 0) {
          const message = `the control files hold more than ${maxBytes} bytes: raise \`maxBytes\``
          throw new ChainError('ERR_LIMIT', message, { stage: 'deb', path: entry.path })
        }
        files.set(withoutRoot(entry.path), await entry.bytes())
      } else if (entry.linkPath !== undefined) {
        links.set(withoutRoot(entry.path), withoutRoot(entry.linkPath))
      }
    }
    // One script may be a link to another, which can come later.
    for (const [name, target] of links) {
      const contents = files.get(target)
      if (contents) files.set(name, contents)
    }
    return parseControlFiles(files, budget)
  }

  /** The control archive itself, for the modes, owners and exact bytes of its files. */
  controlTar(): ReadonlyTarSink {
    return this.#control
  }

  /** The files that the package installs. */
  data(): ReadonlyTarSink {
    return this.#data
  }
}

const withoutRoot = (path: string): string => path.replace(/^\.?\//, '')

function malformed(path: string, fault: string): ChainError {
  return new ChainError('ERR_CORRUPT', `the package's \`${path}\` ${fault}`, { stage: 'deb', path })
}

/** The lines, with their numbers. `split` is avoided, because V8 would end the process on a hundred million lines. */
function* linesOf(text: string, budget: HeapBudget): Generator<[number: number, line: string]> {
  for (let start = 0, number = 1; start < text.length; number++) {
    const lineFeed = text.indexOf('\n', start)
    const end = lineFeed < 0 ? text.length : lineFeed
    const line = text.slice(start, text[end - 1] === '\r' && lineFeed >= 0 ? end - 1 : end)
    budget.spend(0)
    yield [number, line]
    start = end + 1
  }
}

function parseControlFiles(files: Map<string, Buffer>, budget: HeapBudget): DebControl {
  const take = (name: string): string | undefined => {
    const contents = files.get(name)
    files.delete(name)
    budget.spend(contents?.length ?? 0)
    return contents?.toString()
  }
  const lines = (name: string): string[] =>
    Array.from(linesOf(take(name) ?? '', budget), ([, line]) => line).filter((line) => line.trim() !== '')
  const scripts = SCRIPTS.filter((name) => files.has(name) && isUtf8(files.get(name) as Buffer))
  return {
    fields: parseFields(linesOf(take('control') ?? '', budget)),
    conffiles: lines('conffiles').map((line) => line.trim()),
    md5sums: Object.fromEntries(lines('md5sums').map(parseDigest)),
    triggers: take('triggers'),
    shlibs: take('shlibs'),
    symbols: take('symbols'),
    scripts: Object.fromEntries(scripts.map((name) => [name, take(name)])),
    other: Object.fromEntries(files),
  }
}

function parseDigest(line: string): [path: string, digest: string] {
  const [, digest, path] = /^([\da-f]{32}) [ *]?(.+)$/is.exec(line) ?? []
  if (!digest || !path) throw malformed('md5sums', 'has a line that is not a digest and a path')
  return [path, digest.toLowerCase()]
}

/** One paragraph of `Name: value` lines. A line that starts with a space or a tab continues a value. */
function parseFields(lines: Iterable<[number: number, line: string]>): Record<string, string> {
  const fields = new Map<string, [name: string, value: string]>()
  let field: [name: string, value: string] | undefined
  let hasEnded = false
  for (const [number, line] of lines) {
    if (line.startsWith('#')) continue
    if (line.trim() === '') {
      hasEnded = field !== undefined
      continue
    }
    if (hasEnded) throw malformed('control', `goes on after a blank line, at line ${number}`)
    if (field && /^[ \t]/.test(line)) {
      field[1] += `\n${line.trimEnd()}`
      continue
    }
    const [start, name] = /^([^\s:]+)[ \t]*:/.exec(line) ?? []
    if (!start || !name) throw malformed('control', `has no \`Name: value\` at line ${number}`)
    // Field names are compared without regard to case.
    if (fields.has(name.toLowerCase())) throw malformed('control', `repeats a field at line ${number}`)
    fields.set(name.toLowerCase(), (field = [name, line.slice(start.length).trim()]))
  }
  if (!field) throw malformed('control', 'is missing or empty')
  return Object.fromEntries(fields.values())
}
