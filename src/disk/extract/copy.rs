//! Makes a copy where a hard link cannot be made.

use std::fs::File;
use std::io::{self, ErrorKind};

use super::destination::{Attributes, Destination};
use super::incomplete::Location;
use crate::base::{Buf, CHUNK, Error, Result};
use crate::disk::holes;
use crate::disk::platform::{self, Kind, Stat};
use crate::entry::Extent;
use crate::pipeline::Yielder;

/// Copies `original` to `location`, with its attributes, as a hard link would have them. The bytes are taken
/// from `bytes_left`, what the archive may still write, since each of many small entries could ask for a copy
/// of one large file.
pub async fn copy(
    destination: &Destination,
    location: Location<'_>,
    original: Location<'_>,
    stat: &Stat,
    bytes_left: &mut u64,
) -> Result<()> {
    match stat.kind {
        Kind::File => copy_file(destination, location, original, stat, bytes_left).await,
        Kind::Fifo => {
            destination.special_file(location, stat.kind, stat.device, &attributes_of(destination, stat))
        }
        Kind::CharacterDevice | Kind::BlockDevice if destination.rules.devices => {
            destination.special_file(location, stat.kind, stat.device, &attributes_of(destination, stat))
        }
        _ => {
            let reason = "skipped, because its target can be neither linked nor copied";
            destination.report.warn(&location.path(), Error::unsupported(reason));
            Ok(())
        }
    }
}

pub fn attributes_of(destination: &Destination, stat: &Stat) -> Attributes {
    Attributes {
        mode: destination.rules.allowed_mode(stat.mode, false),
        owner: destination.rules.preserve_owner.then_some((stat.uid.into(), stat.gid.into())),
        modified: stat.modified,
        xattrs: Vec::new(),
    }
}

/// Opens `original` for reading. If its mode denies its owner that, it is made readable just long enough to
/// open it. A file with other hard links is never changed so, because they could lie outside the folder.
fn open(original: Location<'_>, stat: &Stat) -> io::Result<File> {
    let (dir, name) = (&original.folder.dir, original.name);
    match dir.open_file(name, false) {
        Err(denied) if denied.kind() == ErrorKind::PermissionDenied && stat.links <= 1 => {
            dir.set_mode(name, stat.mode | 0o400).map_err(|_| denied)?;
            let opened = dir.open_file(name, false);
            dir.set_mode(name, stat.mode).and(opened)
        }
        opened => opened,
    }
}

async fn copy_file(
    destination: &Destination,
    location: Location<'_>,
    original: Location<'_>,
    found: &Stat,
    bytes_left: &mut u64,
) -> Result<()> {
    let changed = || Error::file_changed("the hard link's target changed while it was being copied");
    let source = destination.check(open(original, found), "open", original)?;
    let stat = destination.check(platform::stat(&source), "fstat", original)?;
    if stat.kind != Kind::File {
        return Err(changed());
    }
    let mut attributes = attributes_of(destination, &stat);
    if destination.rules.xattrs {
        attributes.xattrs = destination.check(platform::xattrs(&source), "getxattr", original)?;
    }
    let Some(file) = destination.begin_file(location, &attributes)? else { return Ok(()) };
    // Read to the end of the file, since the size that it states may be untrue.
    let mut extents = vec![Extent { offset: 0, length: u64::MAX }];
    if stat.may_have_holes {
        extents = destination.check(holes::data_extents(&source, &stat).await, "read", original)?;
        file.make_sparse(stat.size)?;
    }
    let (mut buffer, mut yielder) = (Buf::with_capacity(CHUNK), Yielder::default());
    for extent in extents {
        let mut offset = extent.offset;
        while offset < extent.end() {
            let spare = buffer.spare((extent.end() - offset).min(CHUNK as u64) as usize);
            let got = destination.check(platform::read_at(&source, spare, offset), "read", original)?;
            if got == 0 && offset < stat.size {
                return Err(changed());
            } else if got == 0 {
                break;
            }
            *bytes_left = bytes_left.checked_sub(got as u64).ok_or_else(too_large)?;
            file.write_at(&spare[..got], offset)?;
            offset += got as u64;
            yielder.yield_if_due().await;
        }
    }
    destination.finish_file(file, &attributes)
}

fn too_large() -> Error {
    Error::limit(
        "with copies in place of hard links, the archive's files are too large: raise `limits.maxBytes`",
    )
}
