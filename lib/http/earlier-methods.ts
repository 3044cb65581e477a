// The methods that a reply had before the middleware took their place. They are Node's, or an earlier middleware's.
import type { NodeResponse } from './node-head'

type Method = (this: NodeResponse, ...parameters: unknown[]) => unknown

export class EarlierMethods {
  /** Whether `end` is Node's, and so sends just the bytes that it is given. */
  readonly isNodesEnd: boolean
  readonly #response: NodeResponse
  readonly #writeHead: Method
  readonly #write: Method
  readonly #end: Method
  readonly #flushHeaders: Method
  /** The listeners for 'drain' that earlier middleware has added. */
  #drainListeners: WeakSet<object> | undefined

  constructor(response: NodeResponse) {
    this.isNodesEnd = !Object.hasOwn(response, 'end')
    this.#response = response
    this.#writeHead = response.writeHead as Method
    this.#write = response.write as Method
    this.#end = response.end as Method
    this.#flushHeaders = response.flushHeaders
    if (response.listenerCount('drain') > 0) this.#drainListeners = new WeakSet(response.rawListeners('drain'))
  }

  writeHead(...parameters: unknown[]): NodeResponse {
    this.#writeHead.apply(this.#response, parameters)
    return this.#response
  }

  write(...parameters: unknown[]): boolean {
    return this.#write.apply(this.#response, parameters) as boolean
  }

  end(...parameters: unknown[]): unknown {
    return this.#end.apply(this.#response, parameters)
  }

  flushHeaders(): void {
    this.#flushHeaders.call(this.#response)
  }

  /** Runs calls of these methods, and takes the listeners for 'drain' that they add for earlier middleware's. */
  notingListeners<T>(calls: () => T): T {
    const before = this.#response.rawListeners('drain')
    const result = calls()
    for (const listener of this.#response.rawListeners('drain')) {
      if (!before.includes(listener)) (this.#drainListeners ??= new WeakSet()).add(listener)
    }
    return result
  }

  /** Tells earlier middleware, and not the handler, that the socket can take more. */
  drain(): void {
    for (const listener of this.#response.rawListeners('drain')) {
      if (this.#drainListeners?.has(listener)) listener.call(this.#response)
    }
  }
}
