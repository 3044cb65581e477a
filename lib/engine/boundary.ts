// What crosses between the facade and the core. The build writes this from src/binding/table.rs: edit that instead.

/** A native object that JavaScript only holds and hands back. `Kind` is the name of its type in Rust. */
export interface Handle<Kind extends string = string> {
  readonly nativeKind: Kind
}

export type AddonExport = 'Engine' | 'afterTurn' | 'answer' | 'call' | 'cancel' | 'now' | 'runSync' | 'transformSync' | 'unload'

export type EngineMethod = 'keepAlive' | 'start' | 'takeMail' | 'transform'

export interface Configuration {
  threads: number
}

export interface ConfigureOptions {
  threads?: number
}

export interface Functions {
  configure: { arguments: ConfigureOptions; result: Configuration }
  describeBoundary: { arguments: void; result: string }
  runtime: { arguments: RuntimeFacts; result: void }
}

export interface RuntimeFacts {
  largestBuffer: number
}
