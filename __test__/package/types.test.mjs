import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { basename, join } from 'node:path'

import { publint } from 'publint'
import { formatMessage } from 'publint/utils'

import { CONSUMER_SETTINGS, writeConsumer } from '../../scripts/install/consumer.mjs'
import { projectRoot, scratch, testOnUnix, tool } from '../support/index.mjs'

/** The files that `npm pack` takes, except the binary, which is slow to pack. */
function copyPackage(folder) {
  const { files } = JSON.parse(fs.readFileSync(join(projectRoot, 'package.json'), 'utf8'))
  const filter = (path) => !basename(path).endsWith('.node')
  for (const name of ['package.json', ...files]) {
    fs.cpSync(join(projectRoot, name), join(folder, name), { recursive: true, filter })
  }
  return folder
}

function passes(t, script, args, cwd) {
  const command = [join(projectRoot, 'node_modules', script), ...args]
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { cwd, encoding: 'utf8' })
  t.is(status, 0, stdout + stderr)
}

testOnUnix('publint has nothing to say', async (t) => {
  const { messages, pkg } = await publint({ pkgDir: copyPackage(scratch(t)), pack: false, strict: true })
  t.deepEqual(
    messages.map((message) => formatMessage(message, pkg)),
    [],
  )
})

testOnUnix('are-the-types-wrong finds no problem', (t) => {
  const folder = scratch(t)
  copyPackage(join(folder, 'package'))
  tool('tar', ['-czf', 'package.tgz', 'package'], { cwd: folder })
  passes(t, '@arethetypeswrong/cli/dist/index.js', ['package.tgz', '--no-definitely-typed'], folder)
})

/** A project that has the package and Node's types installed. */
function newApp(t) {
  const app = scratch(t)
  copyPackage(join(app, 'node_modules/rwchain'))
  fs.symlinkSync(join(projectRoot, 'node_modules/@types'), join(app, 'node_modules/@types'))
  return app
}

for (const setting of Object.keys(CONSUMER_SETTINGS)) {
  testOnUnix(`a strict consumer needs no cast in ${setting}`, (t) => {
    const app = newApp(t)
    writeConsumer(app, setting)
    passes(t, 'typescript/bin/tsc', [], app)
  })
}

function compilesStrictly(t, source) {
  const app = newApp(t)
  fs.writeFileSync(join(app, 'app.mts'), source)
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2022',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
  }
  fs.writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  passes(t, 'typescript/bin/tsc', [], app)
}

testOnUnix("zip's types refuse what it cannot hold, and take entries of either format", (t) => {
  const source = `import { type CommonEntry, type CommonInfo, file } from 'rwchain'
    const [tar, zip, either] = [file('a').tar(), file('b').zip(), file('c').archive()]
    export const common: CommonInfo[] = [...tar.listSync(), ...zip.listSync(), ...either.listSync()]
    export const entries: (CommonEntry | undefined)[] = [tar, zip, either].map((sink) => sink.openSync().get('f'))
    for await (const entry of zip.entries()) {
      await zip.writer().append({ ...entry, path: 'new' }, entry)
      await tar.writer().append(entry)
    }
    for await (const entry of tar.entries()) await zip.writer().append(entry)
    await either.writer().append({ path: 'f' }, 'text')
    await tar.copyTo(zip, { map: () => ({ method: 'store' }) })
    await zip.copyTo(either, { map: (entry) => ({ ...entry, path: String(entry.crc32) }) })
    await either.copyTo(tar)
    await zip.pack('d', { map: ({ size }) => ({ method: size > 9 ? 'zstd' : 'store' }) })
    // @ts-expect-error
    await zip.pack('d', { xattrs: true })
    // @ts-expect-error
    await zip.pack('d', { map: () => ({ uid: 0 }) })
    // @ts-expect-error
    await zip.extract('d', { preserveOwner: true })
    // @ts-expect-error
    await zip.writer().append({ path: 'f', type: 'hardlink' })
    // @ts-expect-error
    await zip.writer().append({ path: 'f', method: 'xz' })
    // @ts-expect-error
    await zip.writer().appendGlobal({})`
  compilesStrictly(t, source)
})

testOnUnix('the streams of an archive have the options and results of its format', (t) => {
  const source = `import type { Readable, Writable } from 'node:stream'
    import { chain, type Extractor, type Packer, type PreparedArchive, type TarCodec, type ZipCodec } from 'rwchain'
    const [tar, zip]: [TarCodec, ZipCodec] = [chain().gzip().tar(), chain().zip()]
    const packer: Packer = tar.packer('d', { xattrs: true, map: ({ uid }) => ({ gid: uid }) })
    const extractor: Extractor = zip.extractor('d', { filter: ({ crc32 }) => crc32 > 0 })
    const prepared: PreparedArchive = await zip.prepare('d', { map: () => ({ method: 'store' }) })
    export const streams: [Readable, Writable, Readable] = [packer, extractor, zip.writer().readable]
    export const responses = [new Response(tar.webPacker('d')), new Response(prepared.webPacker())]
    export const snapshots: Buffer[] = [
      (await tar.packer('d', { snapshot: true }).result).snapshot,
      (await (await tar.prepare('d', { since: Buffer.alloc(0) })).packer().result).snapshot,
    ]
    await tar.writer().appendGlobal({})
    // @ts-expect-error
    export const snapshot: Buffer = (await packer.result).snapshot
    // @ts-expect-error
    export const size: number = prepared.size
    // @ts-expect-error
    prepared.packer({ exclude: 'a' })
    // @ts-expect-error
    zip.packer('d', { xattrs: true })
    // @ts-expect-error
    zip.extractor('d', { preserveOwner: true })
    // @ts-expect-error
    await zip.writer().appendGlobal({})
    // @ts-expect-error
    await tar.pack('d')`
  compilesStrictly(t, source)
})

testOnUnix("the middleware's types fit Express and Node's servers", (t) => {
  const source = `import http from 'node:http'
    import http2 from 'node:http2'
    import express from 'express'
    import { compression, compressResponse, requestBody } from 'rwchain/http'
    const app = express().use(compression())
    app.use(compression({ filter: (request, response) => request.path !== '/raw' && compression.filter(request, response) }))
    app.use(compression({ filter: (request: express.Request, _: express.Response) => request.xhr }))
    app.get('/', (request, response) => void requestBody(request).read().then(() => response.flush()))
    const middleware = compression({ level: { zstd: 1 }, threshold: '1kb' })
    http.createServer((request, response) => middleware(request, response, () => requestBody(request)))
    http2.createServer((request, response) => middleware(request, response, () => requestBody(request)))
    export const reply: Response = await compressResponse(new Request('/'), new Response(), { filter: compression.filter })
    // @ts-expect-error
    compression({ encodings: ['lz4'] })`
  compilesStrictly(t, source)
})
