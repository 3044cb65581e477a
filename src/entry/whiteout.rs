//! The names that stand for deletions in an OCI image layer.

use super::paths;

const PREFIX: &[u8] = b".wh.";
const OPAQUE: &[u8] = b".wh..wh..opq";
/// AUFS keeps files of its own under such names, and old images have them.
const RESERVED_PREFIX: &[u8] = b".wh..wh.";

/// What a path with a name that begins with `.wh.` means in a layer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Marker<'a> {
    /// Deletes the sibling of this name.
    Whiteout(&'a [u8]),
    /// Deletes all its siblings.
    Opaque,
    /// Is no part of the image.
    Reserved,
    /// Lies in a directory that is named like a whiteout, which a layer cannot have.
    InWhiteout,
}

impl<'a> Marker<'a> {
    /// `None` for an ordinary path.
    pub fn of(path: &'a [u8]) -> Option<Self> {
        let mut names = paths::components(path);
        let name = names.find(|name| is_marker_name(name))?;
        Some(match (name, names.next()) {
            (OPAQUE, None) => Self::Opaque,
            _ if name != OPAQUE && name.starts_with(RESERVED_PREFIX) => Self::Reserved,
            (_, None) => Self::Whiteout(&name[PREFIX.len()..]),
            (_, Some(_)) => Self::InWhiteout,
        })
    }

    /// Where the deletion applies, given the marker's normalized `path`. For `Opaque` that is the directory.
    pub fn target(self, path: &[u8]) -> Option<Vec<u8>> {
        let parent = paths::split(path).0;
        match self {
            Self::Whiteout(name) => Some(paths::join(parent, name)),
            Self::Opaque => Some(parent.to_vec()),
            Self::Reserved | Self::InWhiteout => None,
        }
    }
}

pub fn is_marker_name(name: &[u8]) -> bool {
    name.starts_with(PREFIX)
}

/// The path of the whiteout that deletes the normalized `path`.
pub fn whiteout_of(path: &[u8]) -> Vec<u8> {
    let (parent, name) = paths::split(path);
    paths::join(parent, &[PREFIX, name].concat())
}
