import type { Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'

import { checkOptions } from '../base/arguments'
import { Chain } from '../chain/chain'
import { checkOperationOptions } from '../engine/jobs'
import { Route, unlessAborted } from '../engine/route'
import type { End, Source } from '../engine/source'
import { fromSystem, invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import { inflowOf } from '../streams/input'
import { outflowOf } from '../streams/output'
import { readEnd, usableOnce, writeEnd } from './ends'

/** Where `tcp()` connects. */
export interface TcpOptions {
  /** Default: `'localhost'`. */
  host?: string
  port: number
  /** `true`, or the options of `tls.connect`. The certificate is verified unless those say otherwise. */
  tls?: boolean | ConnectionOptions
}

/** How long a finished write waits for the peer to close. Closing sooner could discard bytes in flight. */
const LINGER_MS = 30_000

const rethrowAsSystem = (error: unknown): never => {
  throw fromSystem(error)
}

function openSocket({ host = 'localhost', port, tls }: TcpOptions): Socket {
  // Loaded on first use, to keep them out of every other program's start-up.
  const net = require('node:net') as typeof import('node:net')
  const common = { host, port, allowHalfOpen: true }
  const servername = net.isIP(host) ? undefined : host
  const socket = tls
    ? (require('node:tls') as typeof import('node:tls')).connect({
        servername,
        ...(tls === true ? {} : tls),
        ...common,
      })
    : net.connect(common)
  return socket.setNoDelay(true).on('error', ignore)
}

/** A reset, where there can be one, so that the peer does not take a failed write for a whole one. */
function reset(socket: Socket): void {
  if ('encrypted' in socket || socket.connecting || socket.destroyed) socket.destroy()
  else socket.resetAndDestroy()
}

function readSocket(socket: Socket): End {
  const { take, close } = inflowOf(socket)
  return readEnd({ take: () => Promise.resolve().then(take).catch(rethrowAsSystem), close })
}

function writeSocket(socket: Socket, afterEnd: () => void = ignore): End {
  const { write, end, onFailure } = outflowOf(socket)
  return writeEnd({
    write: (bytes) => write(bytes).catch(rethrowAsSystem),
    end: () => end().then(afterEnd, rethrowAsSystem),
    abort: () => reset(socket),
    onFailure: (callback) => onFailure((error) => callback(fromSystem(error))),
  })
}

class TcpSource implements Source {
  readonly name = 'tcp'
  readonly isSync = false
  readonly options: TcpOptions

  constructor(options: TcpOptions) {
    this.options = options
  }

  openRead(): End {
    const socket = openSocket(this.options)
    return { ...readSocket(socket), finish: () => void socket.destroy() }
  }

  openWrite(): End {
    const socket = openSocket(this.options)
    return writeSocket(
      socket,
      () =>
        void socket
          .resume()
          .unref()
          .setTimeout(LINGER_MS, () => socket.destroy()),
    )
  }
}

class SocketSource implements Source {
  readonly name = 'tcp'
  readonly isSync = false
  readonly socket: Socket
  readonly openRead = usableOnce(() => readSocket(this.socket), 'a connection can be read')
  readonly openWrite = usableOnce(() => writeSocket(this.socket), 'a connection can be written')

  constructor(socket: Socket) {
    this.socket = socket
  }
}

/** A chain that makes a new connection for each operation. */
export class TcpChain extends Chain {
  /**
   * Connects once, and gives a chain with the same stages whose reader and writer share that socket.
   *
   * @example
   * const link = (await tcp({ host, port }).connect()).gzip()
   * const writer = link.writer()
   * writer.write(request)
   * await writer.flush()
   * for await (const reply of link.reader()) handle(reply)
   */
  async connect(options?: Pick<OperationOptions, 'signal'>): Promise<Connection> {
    checkOperationOptions(options)
    const target = (this.route.source as TcpSource).options
    const socket = openSocket(target)
    const connected = new Promise((resolve, reject) => {
      socket.once(target.tls ? 'secureConnect' : 'connect', resolve).once('error', (error) => reject(fromSystem(error)))
    })
    try {
      await unlessAborted(connected, options?.signal)
    } catch (error) {
      socket.destroy()
      throw error
    }
    return new Connection(new Route(new SocketSource(socket), this.route.stages))
  }
}

/** A chain on one open socket. It can be read once and written once, at the same time. */
export class Connection extends Chain {
  /** The socket, for its addresses, timeouts and certificate. */
  get socket(): Socket {
    return (this.route.source as SocketSource).socket
  }

  /** Closes the socket now. It also closes by itself once both directions have ended. */
  async close(): Promise<void> {
    const { socket } = this
    if (!socket.closed) await new Promise((resolve) => socket.once('close', resolve).destroy())
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}

/**
 * A chain on a TCP or TLS connection. Each operation connects anew, unless `connect()` is used.
 *
 * @example
 * await tcp({ host: 'backup.example', port: 9000, tls: true }).zstd().tar().pack('site')
 */
export function tcp(options: TcpOptions): TcpChain {
  const { host, port, tls } = checkOptions(options, 'tcp')
  if (port === undefined || !Number.isInteger(port) || port < 1 || port > 65_535) {
    throw invalidArgument('tcp: `port` must be an integer from 1 to 65535')
  }
  if (host !== undefined && (typeof host !== 'string' || host === ''))
    throw invalidArgument('tcp: `host` must be a name or an address')
  const settings = typeof tls === 'boolean' || tls === undefined ? tls : { ...checkOptions(tls, 'tcp: `tls`') }
  return new TcpChain(new Route(new TcpSource({ host, port, tls: settings })))
}
