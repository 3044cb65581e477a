// `tcp()`: a chain on a TCP or TLS connection.
import type { Socket } from 'node:net'

import { checkObject } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { type OperationOptions, SIGNAL_OPTIONS } from '../base/options'
import { checkOperationOptions } from '../engine/jobs'
import { Route } from '../engine/route'
import { type SocketSource, type TcpOptions, TcpSource } from '../sources/tcp'
import { Chain } from './chain'

const TLS_CURE = 'put it inside `tls`'
const SOCKET_CURE = 'connect the socket yourself, and use stream(socket)'
const LOCAL_ADDRESSES: unknown[] = ['::', '0.0.0.0', '::1', '127.0.0.1']

const TCP_OPTIONS: KnownOptions<TcpOptions> = knownOptions(
  { host: ['hostname'], port: [], tls: ['ssl', 'secure', 'useTls', 'tlsOptions'] },
  {
    // `tcp(server.address())` reaches a local server through the default host.
    address: (value) => (LOCAL_ADDRESSES.includes(value) ? undefined : 'use `host`'),
    ca: TLS_CURE,
    cert: TLS_CURE,
    pfx: TLS_CURE,
    servername: TLS_CURE,
    secureContext: TLS_CURE,
    rejectUnauthorized: TLS_CURE,
    checkServerIdentity: TLS_CURE,
    lookup: SOCKET_CURE,
    blockList: SOCKET_CURE,
    localAddress: SOCKET_CURE,
    localPort: SOCKET_CURE,
  },
)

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
    checkOperationOptions(checkOptions(options, 'connect', SIGNAL_OPTIONS))
    const source = await (this.route.source as TcpSource).connect(options?.signal)
    return new Connection(new Route(source, this.route.stages))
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
  const { host, port, tls } = checkOptions(options, 'tcp', TCP_OPTIONS)
  if (port === undefined || !Number.isInteger(port) || port < 1 || port > 65_535) {
    throw invalidArgument('tcp: `port` must be an integer from 1 to 65535')
  }
  if (host !== undefined && (typeof host !== 'string' || host === ''))
    throw invalidArgument('tcp: `host` must be a name or an address')
  const settings = typeof tls === 'boolean' || tls === undefined ? tls : { ...checkObject(tls, 'tcp: `tls`') }
  return new TcpChain(new Route(new TcpSource({ host, port, tls: settings })))
}
