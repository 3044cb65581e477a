// Turns a schema into the coder for one binary format, and caches it.
import { types } from 'node:util'

import { Fault, tooDeep, typeMismatch, withPathStep } from '../fault'
import type { Shape } from '../schema'
import { checkCount, readItems, writeEntries, writeItems } from './containers'
import { generate } from './generate'
import type { Reader } from './reader'
import { checkLength, recordCoder } from './records'
import { scalarCoder } from './scalars'
import type { Coder, Primitive, WireFormat } from './wire'
import type { Writer } from './writer'

/** Bounds the items that take no bytes. Without it, a few bytes of input could ask for billions of them. */
const MAX_EMPTY_ITEMS = 1 << 16

const compiled = new WeakMap<Shape, Map<WireFormat, Coder>>()

export function compile(wire: WireFormat, shape: Shape): Coder {
  const coders = compiled.get(shape) ?? new Map<WireFormat, Coder>()
  const coder = coders.get(wire) ?? build(wire, shape)
  compiled.set(shape, coders.set(wire, coder))
  return coder
}

function build(wire: WireFormat, shape: Shape): Coder {
  switch (shape.kind) {
    case 'option':
      return optionCoder(wire.isSome, compile(wire, shape.item))
    case 'seq':
      return seqCoder(checkedLength(wire, wire.seqLength, [shape.item]), compile(wire, shape.item))
    case 'map': {
      const length = checkedLength(wire, wire.mapLength, [shape.key, shape.value])
      return mapCoder(length, compile(wire, shape.key), compile(wire, shape.value))
    }
    case 'array': {
      const body = arrayCoder(shape.length, compile(wire, shape.item))
      return wire.frame?.(body, shape.length) ?? body
    }
    case 'tuple':
    case 'struct': {
      const parts = shape.parts.map((part) => compile(wire, part))
      const names = shape.kind === 'struct' ? shape.names : undefined
      const fields = names?.map((name, at) => ({
        name,
        coder: parts[at]!,
        isOptional: shape.parts[at]!.kind === 'option',
      }))
      const body = recordCoder(parts, names)
      return wire.frame?.(body, parts.length, fields) ?? body
    }
    case 'enum':
      return enumCoder(wire, shape.names, shape.parts)
    case 'lazy': {
      let coder: Coder | undefined
      return {
        write: (out, value, depth) => (coder ??= compile(wire, shape.resolve())).write(out, value, depth),
        read: (input, depth) => (coder ??= compile(wire, shape.resolve())).read(input, depth),
      }
    }
    default:
      return scalarCoder(wire, shape.kind)
  }
}

/**
 * Whether a shape's values take no bytes. `lazyLeft` ends the search in a shape that always contains itself, which has
 * no values at all.
 */
function isEmpty(shape: Shape, lazyLeft = 64): boolean {
  if (shape.kind === 'lazy') return lazyLeft > 0 && isEmpty(shape.resolve(), lazyLeft - 1)
  if (shape.kind === 'array') return shape.length === 0 || isEmpty(shape.item, lazyLeft)
  if (shape.kind === 'tuple' || shape.kind === 'struct') return shape.parts.every((part) => isEmpty(part, lazyLeft))
  return shape.kind === 'unit'
}

/** Codes the length of a container whose items are made of `parts`. An impossible one is refused before any work. */
function checkedLength(wire: WireFormat, { write, read }: Primitive<number>, parts: Shape[]): Primitive<number> {
  if (wire.frame || !parts.every((part) => isEmpty(part))) {
    return { write, read: (input) => checkCount(input, read(input)) }
  }
  const countEmptyItems = (cursor: Reader | Writer, count: number): number => {
    if ((cursor.emptyItems += count) <= MAX_EMPTY_ITEMS) return count
    throw new Fault('ERR_LIMIT', `a value can have at most ${MAX_EMPTY_ITEMS} items that take no bytes: store a count`)
  }
  return {
    write: (out, count) => write(out, countEmptyItems(out, count)),
    read: (input) => countEmptyItems(input, read(input)),
  }
}

function optionCoder({ write: writeIsSome, read: readIsSome }: Primitive<boolean>, { write, read }: Coder): Coder {
  return {
    write(out, value, depth) {
      const isSome = value !== null && value !== undefined
      writeIsSome(out, isSome)
      if (isSome) write(out, value, depth)
    },
    read(input, depth) {
      if (!readIsSome(input)) return null
      const value = read(input, depth)
      if (value === null) throw someOfNull(input)
      return value
    },
  }
}

function someOfNull(input: Reader): Fault {
  const cure = 'declare option(tuple(s)) for option(s), which has the same bytes'
  return new Fault('ERR_SCHEMA', `Some(None) or Some(()) would load as null, like None: ${cure}`, input.at)
}

function seqCoder(length: Primitive<number>, { write, read }: Coder): Coder {
  const looped: Coder['write'] = (out, value, depth) => {
    if (!Array.isArray(value)) throw typeMismatch('an array', value)
    length.write(out, value.length)
    writeItems(out, value, value.length, write, depth)
  }
  const source = `return (out, value, depth) => {
    if (!Array.isArray(value) || depth === 0) return looped(out, value, depth)
    const count = value.length
    writeLength(out, count)
    let index = 0
    try { for (; index < count; index++) write(out, value[index], depth - 1) }
    catch (thrown) { throw withPathStep(thrown, index) }
  }`
  return {
    write: generate<Coder['write']>({ looped, writeLength: length.write, write, withPathStep }, source) ?? looped,
    read: (input, depth) => readItems(input, length.read(input), read, depth),
  }
}

function arrayCoder(length: number, { write, read }: Coder): Coder {
  return {
    write: (out, value, depth) => writeItems(out, checkLength(value, length), length, write, depth),
    read: (input, depth) => readItems(input, length, read, depth),
  }
}

function mapCoder(length: Primitive<number>, keys: Coder, values: Coder): Coder {
  return {
    write(out, value, depth) {
      if (!(value instanceof Map) && !types.isMap(value)) throw typeMismatch('a Map', value)
      writeEntries(out, value as Map<unknown, unknown>, length, keys, values, depth)
    },
    read(input, depth) {
      if (depth === 0) throw tooDeep(input.at)
      const map = new Map<unknown, unknown>()
      for (let left = length.read(input); left > 0; left--) {
        const key = keys.read(input, depth - 1)
        try {
          map.set(key, values.read(input, depth - 1))
        } catch (thrown) {
          throw withPathStep(thrown, key)
        }
      }
      return map
    },
  }
}

function enumCoder(wire: WireFormat, names: string[], parts: Shape[]): Coder {
  const variants = names.map((name, index) => ({ name, hasPayload: parts[index]!.kind !== 'unit' }))
  const { write: writeIndex, read: readIndex } = wire.variant(variants)
  const payloads = parts.map((part) => (part.kind === 'unit' ? undefined : compile(wire, part)))
  const indexes = new Map<unknown, number>(names.map((name, index) => [name, index]))
  const unknownTag = (at?: number): unknown =>
    withPathStep(new Fault('ERR_SCHEMA', `the variant is none of ${names.join(', ')}`, at), 'tag')
  return {
    write(out, given, depth) {
      if (typeof given !== 'object' || given === null) throw typeMismatch('{ tag, value }', given)
      if (depth === 0) throw tooDeep()
      const { tag, value } = given as { tag: unknown; value: unknown }
      const index = indexes.get(tag)
      if (index === undefined) throw unknownTag()
      writeIndex(out, index)
      const payload = payloads[index]
      try {
        if (payload) payload.write(out, value, depth - 1)
        else if (value !== null && value !== undefined) throw typeMismatch('null', value)
      } catch (thrown) {
        throw withPathStep(thrown, 'value')
      }
    },
    read(input, depth) {
      const { at } = input
      if (depth === 0) throw tooDeep(at)
      const index = readIndex(input)
      const tag = names[index]
      if (tag === undefined) throw unknownTag(at)
      try {
        return { tag, value: payloads[index]?.read(input, depth - 1) ?? null }
      } catch (thrown) {
        throw withPathStep(thrown, 'value')
      }
    },
  }
}
