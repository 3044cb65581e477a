// Structs and tuples: a loop over their parts, or that loop unrolled for one schema.
import { Fault, setOwn, tooDeep, typeMismatch, withPathStep } from '../fault'
import { generate } from './generate'
import type { Reader } from './reader'
import type { Coder } from './wire'

export function checkLength(value: unknown, length: number): unknown[] {
  if (!Array.isArray(value)) throw typeMismatch(`an array of ${length}`, value)
  if (value.length === length) return value
  throw new Fault('ERR_SCHEMA', `expected an array of ${length}, but got one of ${value.length}`)
}

function checkStruct(value: unknown): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw typeMismatch('an object', value)
}

interface Layout {
  parts: Coder[]
  /** Names for a struct, indexes for a tuple. */
  keys: (string | number)[]
  isTuple: boolean
  beforeWrite(value: unknown, depth: number): void
}

function beforeRead(input: Reader, depth: number): void {
  if (depth === 0) throw tooDeep(input.at)
}

function looped({ parts, keys, isTuple, beforeWrite }: Layout): Coder {
  return {
    write(out, value, depth) {
      beforeWrite(value, depth)
      let index = 0
      try {
        for (; index < parts.length; index++) parts[index]!.write(out, (value as never)[keys[index]!], depth - 1)
      } catch (thrown) {
        throw withPathStep(thrown, keys[index])
      }
    },
    read(input, depth) {
      beforeRead(input, depth)
      const record = isTuple ? [] : {}
      let index = 0
      try {
        for (; index < parts.length; index++)
          setOwn(record, keys[index] as string, parts[index]!.read(input, depth - 1))
      } catch (thrown) {
        throw withPathStep(thrown, keys[index])
      }
      return record
    },
  }
}

/** Generates the coder's code. Only the schema's keys enter that code, as JSON literals, so it cannot be injected. */
function unrolled({ parts, keys, isTuple, beforeWrite }: Layout): Coder | undefined {
  const each = (line: (index: number, key: string) => string): string =>
    keys.map((key, index) => line(index, JSON.stringify(key))).join('\n')
  const tracked = (body: string): string =>
    `let index = 0; depth--; try { ${body} } catch (thrown) { throw withPathStep(thrown, keys[index]) }`
  // In an object literal, `__proto__` sets the prototype unless it is a computed key.
  const label = (key: string): string => (isTuple ? '' : key === '"__proto__"' ? `[${key}]:` : `${key}:`)
  const values = each((index, key) => `${label(key)} (index = ${index}, read${index}(input, depth)),`)
  const source = `
    ${each((index) => `const { write: write${index}, read: read${index} } = parts[${index}];`)}
    return {
      write(out, value, depth) {
        beforeWrite(value, depth)
        ${tracked(each((index, key) => `index = ${index}; write${index}(out, value[${key}], depth);`))}
      },
      read(input, depth) {
        beforeRead(input, depth)
        ${tracked(isTuple ? `return [${values}]` : `return {${values}}`)}
      },
    }`
  return generate<Coder>({ parts, keys, withPathStep, beforeWrite, beforeRead }, source)
}

/** The coder of a struct or, without `names`, a tuple. */
export function recordCoder(parts: Coder[], names?: string[]): Coder {
  const layout: Layout = {
    parts,
    keys: names ?? [...parts.keys()],
    isTuple: !names,
    beforeWrite(value, depth) {
      if (names) checkStruct(value)
      else checkLength(value, parts.length)
      if (depth === 0) throw tooDeep()
    },
  }
  return unrolled(layout) ?? looped(layout)
}
