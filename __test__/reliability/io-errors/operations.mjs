// The operations whose system calls are failed. Each works in the current folder, and has:
//   prepare()          makes the old state
//   run(acknowledged)  is the operation
//   check(outcome)     asserts what the docs promise, and runs with no failures
//   calls              for each kind of call, how many the operation makes at least
//   isMounted          whether that folder must be a mount point
//   quirks             if given, that folder is on FUSE, with these
import { APPENDS } from './appends.mjs'
import { BACKUPS } from './backups.mjs'
import { EXTRACTIONS } from './extractions.mjs'
import { SAVES } from './saves.mjs'

export const OPERATIONS = { ...SAVES, ...APPENDS, ...EXTRACTIONS, ...BACKUPS }
