// The checks of the recipes in docs/bundling.md, other than that for Next.js.
import assert from 'node:assert'
import { spawnSync } from 'node:child_process'
import { cpSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { nodeFileTrace } from '@vercel/nft'

import { root, runSmokeApp, temporaryFolder, toolPackage } from '../platform/checks.mjs'
import { newApp, node, platform, recipesFor, withoutCompilers } from './apps.mjs'
import { forEachLayout } from './layouts.mjs'
import { releaseTarballs } from './registry.mjs'

/** Builds the app by both recipes for `recipeFile`, with no warning, and runs the result in another folder. */
function bundleWith(name, folder, recipeFile, command) {
  const recipes = recipesFor(recipeFile)
  assert.equal(recipes.length, 2)
  const tarballs = releaseTarballs().filter((path) => !/-(linux|darwin|win32)-/.test(path) || path.includes(platform))
  for (const recipe of recipes) {
    const app = newApp(['--offline', ...tarballs], withoutCompilers())
    symlinkSync(folder, join(app, 'node_modules', name))
    writeFileSync(join(app, recipeFile), recipe)
    const { status, stdout, stderr } = spawnSync(node, command, { cwd: app, encoding: 'utf8' })
    assert(status === 0 && stderr === '', stdout + stderr)
    const shipped = temporaryFolder()
    renameSync(join(app, 'out'), join(shipped, 'out'))
    if (!recipe.includes('copyFileSync')) renameSync(join(app, 'node_modules'), join(shipped, 'node_modules'))
    runSmokeApp(node, ['out/app.mjs'], { cwd: shipped })
  }
}

export const esbuild = () => bundleWith('esbuild', join(root, 'node_modules/esbuild'), 'build.mjs', ['build.mjs'])

export const vite = () =>
  bundleWith('vite', toolPackage('vite', '8'), 'vite.config.mjs', ['node_modules/vite/bin/vite.js', 'build'])

const RUN_WEBPACK = `import webpack from 'webpack'
  import config from './webpack.config.mjs'
  webpack(config, (error, stats) => {
    if (error || stats.hasErrors() || stats.hasWarnings()) console.error(error ?? stats.toString('errors-warnings'))
  })`

export const webpack = () =>
  bundleWith('webpack', toolPackage('webpack', '5'), 'webpack.config.mjs', ['--input-type=module', '-e', RUN_WEBPACK])

/** Runs the app from a copy of just the files that @vercel/nft names. */
export const tracing = () =>
  forEachLayout([], async (app) => {
    const { fileList } = await nodeFileTrace([join(app, 'app.mjs')], { base: app })
    const shipped = temporaryFolder()
    for (const file of fileList) cpSync(join(app, file), join(shipped, file), { verbatimSymlinks: true })
    runSmokeApp(node, ['app.mjs'], { cwd: shipped })
  })
