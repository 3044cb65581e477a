// Increments, `compare` and layers, where they need FUSE or a mount.
import { spawnSync } from 'node:child_process'

import { besideOutside, contentsOf, plant, regular, tarOf, testOnLinux } from '../support/disk.mjs'
import { fileSystemWith, testOnFuse } from '../support/fuse.mjs'
import { projectRoot, testIf, tool } from '../support/index.mjs'

const canMount = spawnSync('unshare', ['--mount', 'true']).status === 0
const testWithMounts = process.platform === 'linux' ? testIf(canMount, 'root') : testOnLinux

testOnFuse('where times are whole seconds, a file that has just changed is stored again', (t) => {
  const stored = fileSystemWith(t, { wholeSeconds: true }, { 'home/a': 'one' }).run(async ({ memory, fs }) => {
    let snapshot
    const night = async () => {
      const archive = memory().tar()
      ;({ snapshot } = await archive.pack('home', { snapshot: true, since: snapshot }))
      return (await archive.openSync().get('a')?.text()) ?? null
    }
    fs.writeFileSync('home/a', 'two')
    const texts = [await night()]
    fs.writeFileSync('home/a', 'six')
    texts.push(await night())
    await new Promise((resolve) => setTimeout(resolve, 2100))
    return [...texts, await night(), await night()]
  })
  t.deepEqual(stored, ['two', 'six', 'six', null])
})

testOnFuse('a size that the file system misstates is no difference to compare', (t) => {
  const differences = fileSystemWith(t, { zeroSizes: true }, { 'home/a': 'text' }).run(async ({ memory }) => {
    const archive = memory().tar()
    await archive.pack('home')
    return archive.compare('home')
  })
  t.deepEqual(differences, [])
})

testWithMounts('a deletion does not go down into a mount', (t) => {
  const { out, outside, untouched } = besideOutside(t)
  plant(out, { 'd/mounted': null, 'd/plain/f': 'f' })
  const source = `
    import { memory } from 'rwchain'
    const layer = memory(Buffer.from('${tarOf(regular('.wh.d', '')).toString('hex')}', 'hex')).tar()
    await layer.extract(process.argv[1], { layer: true }).catch(({ code, message }) => console.log(code, message))`
  const script = 'mount --bind "$0" "$1/d/mounted" && exec "$2" --input-type=module --eval "$3" "$1"'
  const output = tool('unshare', ['--mount', 'sh', '-c', script, outside, out, process.execPath, source], {
    cwd: projectRoot,
  })
  t.regex(String(output), /^ERR_UNSAFE_ENTRY .* mounted at 'd\/mounted'/)
  t.deepEqual(contentsOf(out), { 'd/mounted': null })
  untouched()
})
