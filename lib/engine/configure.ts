// The settings of the pool.
import { checkOptions } from '../base/arguments'
import { call } from './functions'

/** The settings of the pool, which the whole process shares. */
export interface Configuration {
  /** The number of worker threads. Default: the cores available. */
  threads: number
}

/**
 * Changes the pool at once, also while jobs run, and returns its settings.
 *
 * @example
 * configure({ threads: 2 })
 */
export function configure(settings?: Partial<Configuration>): Configuration {
  return call('configure', { threads: checkOptions(settings, 'configure').threads })
}
