import fs from 'node:fs'

import { fileSystemWith, testOnFuse } from '../support/fuse.mjs'
import { assertDiskTestsPass } from '../support/rerun.mjs'

// The disk tests make links, set modes and compare inode numbers themselves, so those quirks stay off.
const UNSEEN_QUIRKS = { fsync: 'ENOTSUP', nfsLocks: true, renameFlags: 'EINVAL' }
// Only on a local disk are holes skipped unread, and these files have tens of gigabytes of them.
const HUGE_HOLES = ['a 60 GB sparse file *', 'appendFile and unpack keep holes', '*, and holes are zeros']

testOnFuse("the disk tests also pass on FUSE, with no fsync, no rename flags and NFS's locks", (t) => {
  const { stored, mountPoint, launcher } = fileSystemWith(t, UNSEEN_QUIRKS)
  fs.chmodSync(stored, 0o1777)
  assertDiskTestsPass(t, { folder: mountPoint, launcher, except: HUGE_HOLES })
})
