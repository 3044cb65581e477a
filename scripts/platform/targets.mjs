/** The Rust target of each package in npm/. For cargo-zigbuild, a suffix names the oldest glibc to run on. */
export const TARGETS = {
  'linux-x64-gnu': 'x86_64-unknown-linux-gnu.2.28',
  'linux-arm64-gnu': 'aarch64-unknown-linux-gnu.2.28',
  'linux-x64-musl': 'x86_64-unknown-linux-musl',
  'linux-arm64-musl': 'aarch64-unknown-linux-musl',
  'darwin-x64': 'x86_64-apple-darwin',
  'darwin-arm64': 'aarch64-apple-darwin',
  'win32-x64-msvc': 'x86_64-pc-windows-msvc',
  'win32-arm64-msvc': 'aarch64-pc-windows-msvc',
}

/** The name under which lib/engine/addon.ts looks for this machine's binary. */
export function hostPlatform() {
  const name = `${process.platform}-${process.arch}`
  if (process.platform !== 'linux') return process.platform === 'win32' ? `${name}-msvc` : name
  return `${name}-${process.report.getReport().header.glibcVersionRuntime ? 'gnu' : 'musl'}`
}
