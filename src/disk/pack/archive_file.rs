//! Recognises the archive among the files that are packed.
//!
//! An equal identity only makes a file a candidate, since on some file systems all are equal. The real path
//! then decides. Where a bind mount or a hard link gives the archive another path, its size, times, owner and
//! number of links decide instead.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::archive::Writer;
use crate::disk::names;
use crate::disk::platform::{self, Identity, Stat};

/// As on Linux.
const MAX_SYMLINKS: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The file that the archive is being written to.
    Written,
    /// The old archive, which that file will replace.
    Replaced,
}

pub struct ArchiveFile {
    file: Arc<File>,
    path: Arc<Path>,
    written: Identity,
    replaced: Option<Identity>,
    real_path: OnceLock<Option<PathBuf>>,
}

impl ArchiveFile {
    /// `None` if the archive goes to no regular file.
    pub fn of(writer: &Writer) -> io::Result<Option<Self>> {
        let Some((file, path)) = writer.target().cloned() else { return Ok(None) };
        let replaced = if_reachable(platform::stat_path(&path))?.map(|old| old.identity);
        let written = platform::stat(&file)?.identity;
        Ok(Some(Self { file, path, written, replaced, real_path: OnceLock::new() }))
    }

    pub fn has_identity_of(&self, stat: &Stat) -> bool {
        self.written == stat.identity || self.replaced == Some(stat.identity)
    }

    /// Whether the file at `full_path`, which has the archive's identity, is the new archive, the old one or
    /// neither. `follow` says that `full_path` may be a symlink, and so have another name than the file.
    #[cold]
    pub fn role(&self, full_path: &Path, stat: &Stat, follow: bool) -> io::Result<Option<Role>> {
        let role = if self.written == stat.identity { Role::Written } else { Role::Replaced };
        let Some(archive) = self.real_path()? else {
            return Ok((role == Role::Written && self.is_alias(role, full_path, stat)?).then_some(role));
        };
        let resolve = || if_reachable(platform::real_path(full_path));
        let followed = if follow { resolve()? } else { None };
        let name = name_of(followed.as_deref().unwrap_or(full_path));
        let is_temporary = role == Role::Written && is_temporary_name(name, name_of(archive));
        let has_its_name = is_temporary || names::fold(name) == names::fold(name_of(archive));
        if has_its_name
            && let Some(real) = resolve()?
            && (real == archive || (is_temporary && real.parent() == archive.parent()))
        {
            return Ok(Some(role));
        }
        let may_be_alias = match role {
            Role::Written => has_its_name || stat.links > 1,
            // Another hard link to the old archive survives the replacement, so it is packed like any other
            // file.
            Role::Replaced => has_its_name && stat.links == 1 && platform::is_local_disk(&self.file),
        };
        Ok((may_be_alias && self.is_alias(role, full_path, stat)?).then_some(role))
    }

    fn real_path(&self) -> io::Result<Option<&Path>> {
        let found = match self.real_path.get() {
            Some(known) => known,
            None => destination_of(&self.path).map(|found| self.real_path.get_or_init(|| found))?,
        };
        Ok(found.as_deref())
    }

    /// Whether the file is the archive under another path: it has a meaningful identity, and the archive's
    /// size and times. Those advance while the archive is written, so the file's must lie between two
    /// readings of the archive's.
    fn is_alias(&self, role: Role, full_path: &Path, stat: &Stat) -> io::Result<bool> {
        let archive = || match role {
            Role::Written => platform::stat(&self.file),
            Role::Replaced => platform::stat_path(&self.path),
        };
        let agrees = || {
            if !stat.has_own_identity(&platform::stat_path(full_path.parent().unwrap_or(full_path))?) {
                return Ok(false);
            }
            let (before, now, after) = (archive()?, platform::stat_path(full_path)?, archive()?);
            Ok((before.size..=after.size).contains(&now.size)
                && (before.modified..=after.modified).contains(&now.modified)
                && (before.changed..=after.changed).contains(&now.changed)
                && (now.links, now.uid) == (after.links, after.uid))
        };
        Ok(if_reachable(agrees())? == Some(true))
    }
}

/// Turns an error into `None` if the path leads nowhere, or to a file that only handles can reach.
fn if_reachable<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound, PermissionDenied};
    match outcome {
        Err(cause)
            if matches!(cause.kind(), InvalidFilename | NotADirectory | NotFound | PermissionDenied) =>
        {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

fn name_of(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_encoded_bytes()
}

/// The real path of the file that a write to `path` makes, which need not exist yet.
fn destination_of(path: &Path) -> io::Result<Option<PathBuf>> {
    if let Some(real) = if_reachable(platform::real_path(path))? {
        return Ok(Some(real));
    }
    let targets = |path: &PathBuf| Some(path.parent()?.join(fs::read_link(path).ok()?));
    let last =
        std::iter::successors(Some(path.to_owned()), targets).take(MAX_SYMLINKS).last().unwrap_or_default();
    let Some((above, name)) = last.parent().zip(last.file_name()) else { return Ok(None) };
    Ok(if_reachable(platform::real_path(above))?.map(|above| above.join(name)))
}

/// Whether `name` is `.stem.0.rwchain-tmp` or the like, where the stem is `archive`, perhaps cut short.
fn is_temporary_name(name: &[u8], archive: &[u8]) -> bool {
    let middle =
        str::from_utf8(name).ok().and_then(|name| name.strip_prefix('.')?.strip_suffix(".rwchain-tmp"));
    let stem = middle.and_then(|middle| middle.rsplit_once('.'));
    stem.is_some_and(|(stem, _)| String::from_utf8_lossy(archive).starts_with(stem))
}
