// The sources behind `tcp()`: an address to connect to, and one open socket.
import type { Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'

import { fromSystem } from '../base/errors'
import { ignore } from '../base/ignore'
import { unlessAborted } from '../engine/abort'
import type { End, Source } from '../engine/source'
import { openInput } from '../streams/input'
import { openOutput } from '../streams/output'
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
  // `net` and `tls` are loaded on first use, so that programs with no socket start faster.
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

/** Closes with a TCP reset where Node can send one, so that the peer does not take a failed write for a whole one. */
function reset(socket: Socket): void {
  if ('encrypted' in socket || socket.connecting || socket.destroyed) socket.destroy()
  else socket.resetAndDestroy()
}

function readSocket(socket: Socket): End {
  const { take, close } = openInput(socket)
  return readEnd({ take: () => Promise.resolve().then(take).catch(rethrowAsSystem), close })
}

function writeSocket(socket: Socket, afterEnd: () => void = ignore): End {
  const { write, end, onFailure } = openOutput(socket)
  return writeEnd({
    write: (bytes) => write(bytes).catch(rethrowAsSystem),
    end: () => end().then(afterEnd, rethrowAsSystem),
    abort: () => reset(socket),
    onFailure: (callback) => onFailure((error) => callback(fromSystem(error))),
  })
}

/** Makes a new connection for each operation. */
export class TcpSource implements Source {
  readonly name = 'tcp'
  readonly isSync = false
  readonly #options: TcpOptions

  constructor(options: TcpOptions) {
    this.#options = options
  }

  /** Resolves once the connection, and its TLS handshake if there is one, has been made. */
  async connect(signal: AbortSignal | undefined): Promise<SocketSource> {
    const socket = openSocket(this.#options)
    const connected = new Promise((resolve, reject) => {
      socket
        .once(this.#options.tls ? 'secureConnect' : 'connect', resolve)
        .once('error', (error) => reject(fromSystem(error)))
    })
    try {
      await unlessAborted(connected, signal)
    } catch (error) {
      socket.destroy()
      throw error
    }
    return new SocketSource(socket)
  }

  openRead(): End {
    const socket = openSocket(this.#options)
    return { ...readSocket(socket), finish: () => void socket.destroy() }
  }

  openWrite(): End {
    const socket = openSocket(this.#options)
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

/** One open socket, which a read and a write share. */
export class SocketSource implements Source {
  readonly name = 'tcp'
  readonly isSync = false
  readonly socket: Socket
  readonly openRead: () => End = usableOnce(() => readSocket(this.socket), 'a connection can be read')
  readonly openWrite: () => End = usableOnce(() => writeSocket(this.socket), 'a connection can be written')

  constructor(socket: Socket) {
    this.socket = socket
  }
}
