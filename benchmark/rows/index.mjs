// A row is one job and its contenders, ours first. A contender is one of:
//   shell      a bash command line, given $IN and $OUT
//   load       prepares in a fresh Node process, and returns the function to time
//   selfTimed  a command line that prints its own measurements
// `input` and `expected` name data sets, and `verify` is a command line that fails on a wrong $OUT.
import { archiveRows } from './archives.mjs'
import { backupRows } from './backups.mjs'
import { codecRows } from './codecs.mjs'
import { itemRows } from './items.mjs'
import { memberRows } from './members.mjs'
import { messageRows } from './messages.mjs'
import { serverRows } from './server.mjs'
import { streamRows } from './streams.mjs'
import { zipRows } from './zip.mjs'

export const rows = [
  ...archiveRows,
  ...zipRows,
  ...backupRows,
  ...itemRows,
  ...codecRows,
  ...memberRows,
  ...messageRows,
  ...streamRows,
  ...serverRows,
]
