// `statusOf()`: whose fault a failure is, as an HTTP status.
import { ChainError } from '../base/errors'
import { isOwnFault } from '../engine/own-faults'

type ClientStatus = 400 | 413 | 415

const STATUS_BY_CODE = new Map<string, ClientStatus>([
  ['ERR_TRUNCATED', 400],
  ['ERR_CORRUPT', 400],
  ['ERR_CHECKSUM', 400],
  ['ERR_AUTH', 400],
  ['ERR_SCHEMA', 400],
  ['ERR_UNSAFE_ENTRY', 400],
  ['ERR_LIMIT', 413],
])

const knownStatuses = new WeakMap<object, ClientStatus>()

/** Has `statusOf` give `status` for an error whose code does not show that the client caused it. */
export function withStatus<E extends Error>(error: E, status: ClientStatus): E {
  knownStatuses.set(error, status)
  return error
}

/**
 * The status to answer a failure with: 400 for a damaged body, 413 for one over a limit, 415 for an encoding or a
 * format that cannot be read, and 500 for all else, such as a full disk or a damaged file of the server's own.
 *
 * @example
 * requestBody(request).json().load().catch((error) => response.writeHead(statusOf(error)).end())
 */
export function statusOf(error: unknown): 400 | 413 | 415 | 500 {
  const known = knownStatuses.get(error as object)
  if (known) return known
  if (!(error instanceof ChainError) || isOwnFault(error)) return 500
  // This code also stands for a wrong use of a chain. Only a fault in the data has an offset or an entry's path.
  if (error.code === 'ERR_UNSUPPORTED') return error.stage && (error.offset ?? error.path) !== undefined ? 415 : 500
  return STATUS_BY_CODE.get(error.code) ?? 500
}
