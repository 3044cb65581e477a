// What crosses between the facade and the core. The build writes this from src/binding/table.rs: edit that instead.

/** A native object that JavaScript only holds and hands back. `Kind` is the name of its type in Rust. */
export interface Handle<Kind extends string = string> {
  readonly nativeKind: Kind
}

export type AddonExport = 'Engine' | 'afterTurn' | 'answer' | 'call' | 'cancel' | 'now' | 'runSync' | 'transformSync' | 'unload'

export type EngineMethod = 'keepAlive' | 'start' | 'takeMail' | 'transform'

export interface BlankHeaderArguments {
  format: 'ustar' | 'gnu' | 'v7'
}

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
  blankHeader: { arguments: BlankHeaderArguments; result: Buffer }
  checkHeaderField: { arguments: HeaderFieldArguments; result: void }
  encodePaxRecord: { arguments: PaxRecordArguments; result: Buffer | undefined }
  parsePaxBody: { arguments: PaxBodyArguments; result: Array<PaxPair> }
  readHeader: { arguments: ReadHeaderArguments; result: HeaderFields }
  setHeaderField: { arguments: SetHeaderFieldArguments; result: Buffer }
}

export interface HeaderFieldArguments {
  block: Uint8Array
  field: 'path' | 'name' | 'prefix' | 'linkPath' | 'type' | 'typeFlag' | 'mode' | 'uid' | 'gid' | 'size' | 'mtime' | 'atime' | 'ctime' | 'uname' | 'gname' | 'devMajor' | 'devMinor'
}

export interface HeaderFields {
  format: 'ustar' | 'gnu' | 'v7'
  name: Buffer
  prefix: Buffer
  path: Buffer
  linkPath: Buffer
  typeFlag: number
  typeCode: number
  mode: number | MalformedNumber
  uid: number | MalformedNumber
  gid: number | MalformedNumber
  size: number | MalformedNumber
  mtime: number | MalformedNumber
  atime?: number | undefined
  ctime?: number | undefined
  uname: Buffer
  gname: Buffer
  devMajor: number | MalformedNumber
  devMinor: number | MalformedNumber
  checksum: number | MalformedNumber
  isValid: boolean
  isZero: boolean
}

export interface MalformedNumber {
  malformedAt: number
}

export interface PaxBodyArguments {
  body: Uint8Array
}

export interface PaxPair {
  key: Buffer
  value: Buffer
}

export interface PaxRecordArguments {
  key: Uint8Array
  value: Uint8Array
}

export interface ReadHeaderArguments {
  block: Uint8Array
}

export interface RuntimeFacts {
  largestBuffer: number
}

export interface SetHeaderFieldArguments extends HeaderFieldArguments {
  value: Uint8Array | number
}
