import { createReadStream, createWriteStream, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { availableParallelism } from 'node:os'
import { pipeline } from 'node:stream/promises'

export const require = createRequire(import.meta.url)

/** The chunk size at which Node's streams and zlib are fastest. */
export const MiB = 1 << 20

export const reading = (path) => createReadStream(path, { highWaterMark: MiB })
export const writing = (path) => createWriteStream(path, { highWaterMark: 4 * MiB })
export const identityIn = (path) => /AGE-SECRET-KEY-\w+/.exec(readFileSync(path, 'utf8'))[0]

/** Our contender. `prepare` gets the library and the paths, and returns the function to time. */
export const ours = (prepare, name = 'rwchain') => ({ name, load: (paths) => prepare(require('../..'), paths) })

/** A command-line peer. */
export const tool = (name, needs, shell) => ({ name, needs, shell })

/** A peer that needs one package, which `prepare` is given. */
export const peer = (name, module, prepare, more) => ({
  name,
  needs: [`npm:${module.replace('/fs', '')}`],
  load: async (paths) => prepare(await import(module), paths),
  ...more,
})

/** A Node peer that streams from file to file through what `transforms` makes. */
export const piped = (name, needs, transforms) => ({
  name,
  needs,
  load({ input, output }) {
    const stages = transforms()
    return () => pipeline(reading(input), ...stages, writing(output))
  },
})

export const ZSTD_NAPI = 'npm:zstd-napi/build/Release/binding.node'
export const zstdNapiEncoder = () => new (require('zstd-napi').CompressStream)({ nbWorkers: availableParallelism() })
