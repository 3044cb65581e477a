// The text of --help.
import { optionsOf, usageOf } from './arguments'
import type { Command } from './command'
import { OPTIONS } from './options'

function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length))
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n')
}

export function generalHelp(commands: readonly Command[]): string {
  return `Usage: rwchain COMMAND [options]

Packs, reads and converts tar and zip archives, compressed and encrypted.
Reading finds the format by the bytes, and writing by the extensions.

Commands:
${table(commands.map((command) => [usageOf(command), command.summary]))}

Examples:
  rwchain pack site.tar.zst site
  rwchain extract site.tar.zst restored

An archive named - is standard input or output. The exit code is 0, 1 for a
failure or a difference, and 2 for wrong usage.
See also: rwchain COMMAND --help, rwchain --version
`
}

export function commandHelp(command: Command): string {
  const rows = optionsOf(command).map((name) => {
    const { short, value, multiple, help } = OPTIONS[name]
    return [
      `${short ? `-${short},` : '   '} --${name}${value ? ` ${value}` : ''}${multiple ? '...' : ''}`,
      help,
    ] as const
  })
  return `Usage: rwchain ${usageOf(command)} [options]

${command.summary}.
${command.details}

Examples:
${command.examples.map((example) => `  ${example}`).join('\n')}

Options:
${table(rows)}
`
}
