// As much of Electron as examples/electron uses, for running it on Node. It protects nothing.
const option = (name) => process.argv.find((argument) => argument.startsWith(`--${name}=`))?.slice(name.length + 3)

export const app = {
  commandLine: {
    getSwitchValue: (name) => option(name) ?? '',
    hasSwitch: (name) => process.argv.includes(`--${name}`),
  },
  getPath: () => option('user-data-dir'),
  whenReady: async () => {},
  quit() {},
  exit: (code) => process.exit(code),
}

export const safeStorage = {
  isAsyncEncryptionAvailable: async () => true,
  encryptStringAsync: async (text) => Buffer.from(text).reverse(),
  decryptStringAsync: async (bytes) => ({ result: Buffer.from(bytes).reverse().toString(), shouldReEncrypt: true }),
}

export class BrowserWindow {
  setProgressBar(fraction) {
    if (!(fraction === -1 || (fraction >= 0 && fraction <= 1))) throw new RangeError(`progress of ${fraction}`)
  }
}
