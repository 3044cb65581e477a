# A tag such as v1.2.3 builds, tests and publishes. A manual run stops before publishing.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run: { shell: bash }

jobs:
  test:
    uses: ./.github/workflows/test.yml

  # Each binary is built and tested on its own processor and system.
  binary:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: 'node:20-buster' }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: 'node:20-buster' }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: 'node:20-alpine' }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, image: 'node:20-alpine' }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
          - { platform: win32-arm64-msvc, runner: windows-11-arm }
    runs-on: ${{ matrix.runner }}
    env:
      PLATFORM: ${{ matrix.platform }}
      IMAGE: ${{ matrix.image }}
      MACOSX_DEPLOYMENT_TARGET: '11.0'
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 24, package-manager-cache: false }
      - name: Install Zig, which links against an old glibc or musl
        if: runner.os == 'Linux'
        run: |
          python3 -m venv "$RUNNER_TEMP/zig"
          "$RUNNER_TEMP/zig/bin/pip" install --requirement scripts/platform/requirements.txt
          echo "$RUNNER_TEMP/zig/bin" >> "$GITHUB_PATH"
      - name: Build
        run: |
          target=$(node --input-type=module --eval "
            import { TARGETS } from './scripts/platform/targets.mjs'
            console.log(TARGETS[process.env.PLATFORM].split('.')[0])")
          rustup target add "$target"
          node scripts/setup.mjs --profile release --platform "$PLATFORM"
          wc -c "dist/rwchain.$PLATFORM.node" >> "$GITHUB_STEP_SUMMARY"
      - name: Refuse a binary that needs the Visual C++ runtime
        if: runner.os == 'Windows'
        run: if grep -aiE -o 'vcruntime[0-9_]+\.dll|msvcp[0-9_]+\.dll' "dist/rwchain.$PLATFORM.node"; then exit 1; fi
      - uses: actions/upload-artifact@v4
        with:
          name: binary-${{ matrix.platform }}
          path: |
            dist/rwchain.${{ matrix.platform }}.node
            dist/NOTICES.${{ matrix.platform }}.txt
          if-no-files-found: error
      # Without CI, a test skips when its outside tool is missing.
      - name: Test the binary
        if: runner.os != 'Linux'
        run: env -u CI npx ava
      # Debian 10 has glibc 2.28. Its image's Node is older than ava asks for, so the newest Node 20 comes from npm.
      - name: Test the binary on glibc 2.28
        if: endsWith(matrix.platform, '-gnu')
        run: |
          npm install --prefix target/node20 "node-${PLATFORM%-gnu}@20"
          docker run --rm --volume "$PWD:/rwchain" --workdir /rwchain "$IMAGE" \
            "/rwchain/target/node20/node_modules/node-${PLATFORM%-gnu}/bin/node" node_modules/ava/entrypoints/cli.mjs
      - name: Test the binary on Alpine
        if: endsWith(matrix.platform, '-musl')
        run: docker run --rm --volume "$PWD:/rwchain" --workdir /rwchain "$IMAGE" npx ava

  pack:
    needs: binary
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 24, package-manager-cache: false }
      - uses: actions/download-artifact@v5
        with: { pattern: 'binary-*', path: dist, merge-multiple: true }
      - run: npm ci --ignore-scripts && npm run build:js && git diff --exit-code
      - name: Pack
        run: mkdir packages && node scripts/pack-release.mjs packages | xargs -n 1 basename > packages/order.txt
      - name: Install from a registry on loopback
        run: node scripts/check-install.mjs registry
      - name: Check that the tag is the version
        if: github.ref_type == 'tag'
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
      - uses: actions/upload-artifact@v4
        with: { name: packages, path: packages }

  # The only job with the right to publish runs none of the project's code or dependencies.
  publish:
    if: github.event_name == 'push'
    needs: [test, pack]
    runs-on: ubuntu-24.04
    environment: npm
    permissions:
      id-token: write
    steps:
      - uses: actions/setup-node@v5
        with: { node-version: 24, package-manager-cache: false }
      - uses: actions/download-artifact@v5
        with: { name: packages }
      - name: Publish the binaries, then rwchain
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          [ -z "$NPM_TOKEN" ] || npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          version=${GITHUB_REF_NAME#v}
          case $version in *-*) tag=next ;; *) tag=latest ;; esac
          while read -r tarball; do
            name=$(tar -xzOf "$tarball" package/package.json | jq -r .name)
            # A second attempt goes on where the first stopped.
            [ -z "$(npm view "$name@$version" version 2> /dev/null)" ] || continue
            npm publish "./$tarball" --provenance --access public --tag "$tag" < /dev/null
          done < order.txt
