// Compiled, never run. An `@ts-expect-error` on a line that compiles is itself an error.
import { chain, file, type Infer, type Schema, schema, type ValueSink } from 'rwchain'
import * as valibot from 'valibot'
import { z } from 'zod'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): void }

const source = file('value')

const Shape = schema.enum({ Dot: schema.unit, Circle: schema.f32 })
const Everything = schema.struct({
  on: schema.bool,
  small: schema.u32,
  large: schema.i64,
  letter: schema.char,
  raw: schema.bytes,
  note: schema.option(schema.string),
  list: schema.seq(schema.u128),
  three: schema.array(schema.u8, 3),
  pair: schema.tuple(schema.string, schema.f64),
  table: schema.map(schema.string, schema.unit),
  shape: Shape,
})
interface Everything {
  on: boolean
  small: number
  large: bigint
  letter: string
  raw: Uint8Array
  note: string | null
  list: bigint[]
  three: number[]
  pair: [string, number]
  table: Map<string, null>
  shape: { tag: 'Dot'; value?: null } | { tag: 'Circle'; value: number }
}
declare const inferred: Infer<typeof Everything>
typeOf(inferred).is<Everything>(true)
typeOf(await source.postcard(Everything).load()).is<Everything>(true)
typeOf(source.wincode(Everything).loadSync()).is<Everything>(true)
typeOf(chain().msgpack(Everything, { maxDepth: 9 }).decodeSync('')).is<Everything>(true)
// @ts-expect-error: the check itself can fail
typeOf(inferred.large).is<number>(true)

interface Tree {
  children: Tree[]
}
const Tree: Schema<Tree> = schema.struct({ children: schema.seq(schema.lazy(() => Tree)) })
typeOf(source.postcard(Tree)).is<ValueSink<Tree>>(true)

typeOf(await source.text().load()).is<string>(true)
typeOf(await source.json().load()).is<unknown>(true)
typeOf(await source.msgpack().load()).is<unknown>(true)
typeOf(await source.msgpack<Tree>().load({ default: { children: [] } })).is<Tree>(true)
typeOf(await source.json<Tree>().load({ default: null })).is<Tree | null>(true)
typeOf(source.json<Tree>().loadSync({ default: undefined })).is<Tree | undefined>(true)
typeOf(await chain().json<Tree>().encode({ children: [] })).is<Buffer>(true)
typeOf(chain().jsonl<Tree>().decodeSync('')).is<Tree[]>(true)
for await (const value of source.jsonl<Tree>().values()) typeOf(value).is<Tree>(true)
await source.jsonl<Tree>().save(source.jsonl<Tree>().values())

typeOf(await source.json({ validate: z.object({ a: z.number().default(1) }) }).load()).is<{ a: number }>(true)
typeOf(await source.msgpack({ validate: valibot.array(valibot.string()) }).load()).is<string[]>(true)
typeOf(await source.jsonl({ validate: z.coerce.date() }).load()).is<Date[]>(true)
const byHand = {
  '~standard': { version: 1, vendor: 'me', validate: (value: unknown) => ({ value: String(value) }) },
} as const
typeOf(await source.json({ validate: byHand }).load()).is<string>(true)

// @ts-expect-error: a stage after a sink
source.json().gzip()
// @ts-expect-error: a stage after a sink
chain().postcard(Tree).buffered()
// @ts-expect-error: a second sink
source.text().json()
// @ts-expect-error: a codec has no source
chain().json().load()
// @ts-expect-error: a chain with a source is no codec
source.json().encode(1)
// @ts-expect-error: only jsonl has many values
source.json().values()
// @ts-expect-error: postcard needs a schema
source.postcard()
// @ts-expect-error: the schema is of another type
source.msgpack<string>(schema.u8)
// @ts-expect-error: the validator is of another type
source.json<string>({ validate: z.number() })
// @ts-expect-error: 64 bits are a bigint
source.wincode(schema.u64).saveSync(1)
// @ts-expect-error: no such variant
source.postcard(Shape).saveSync({ tag: 'Square', value: 1 })
// @ts-expect-error: the payload is missing
source.postcard(Shape).saveSync({ tag: 'Circle' })
// @ts-expect-error: the default is of another type
source.json<Tree>().loadSync({ default: 5 })
// @ts-expect-error: a sync save cannot wait
source.jsonl<Tree>().saveSync(source.jsonl<Tree>().values())
// @ts-expect-error: a field needs a schema
schema.struct({ a: 'u8' })
