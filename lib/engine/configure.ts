// The settings of the pool.
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { call } from './functions'

/** The settings of the pool, which the whole process shares. */
export interface Configuration {
  /** The number of worker threads. Default: the cores available. */
  threads: number
}

const CONFIGURE_OPTIONS: KnownOptions<Configuration> = knownOptions({
  threads: ['workers', 'concurrency', 'maxThreads', 'numThreads', 'poolSize', 'threadPoolSize'],
})

/**
 * Changes the pool at once, also while jobs run, and returns its settings.
 *
 * @example
 * configure({ threads: 2 })
 */
export function configure(settings?: Partial<Configuration>): Configuration {
  return call('configure', { threads: checkOptions(settings, 'configure', CONFIGURE_OPTIONS).threads })
}
