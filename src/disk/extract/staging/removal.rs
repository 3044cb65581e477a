//! Removes a staging directory.

use std::io;

use crate::disk::dir_stack::DirStack;
use crate::disk::platform::{Dir, Kind};

/// Removes the directory `name` with all that is in it. It follows no symlink, copes with read-only
/// directories, and needs few descriptors at any depth.
pub fn remove_tree(parent: &Dir, name: &[u8]) -> io::Result<()> {
    if parent.remove_dir(name).is_ok() {
        return Ok(());
    }
    let mut dir_stack = DirStack::new(parent.open_dir(name, false)?)?;
    // For each directory on the stack, its subdirectories that remain. The last in each list is the one
    // entered.
    let mut remaining = vec![remove_files(&dir_stack.root().dir)?];
    while let Some(directories) = remaining.last() {
        if let Some(next) = directories.last() {
            let _ = dir_stack.current()?.dir.set_mode(next, 0o700);
            let inner = remove_files(&dir_stack.enter(next, false)?.dir)?;
            remaining.push(inner);
            continue;
        }
        remaining.pop();
        if let Some(emptied) = remaining.last_mut().and_then(Vec::pop) {
            dir_stack.truncate(remaining.len() - 1);
            dir_stack.current()?.dir.remove_dir(&emptied)?;
        }
    }
    drop(dir_stack);
    parent.remove_dir(name)
}

/// Removes everything in `dir` but its subdirectories, and returns their names.
fn remove_files(dir: &Dir) -> io::Result<Vec<Vec<u8>>> {
    let mut directories = Vec::new();
    // List all names first, since some file systems skip names if the directory changes during a listing.
    for (name, kind) in dir.list()?.collect::<io::Result<Vec<_>>>()? {
        match kind.map_or_else(|| dir.stat(&name, false).map(|stat| stat.kind), Ok)? {
            Kind::Directory => directories.push(name),
            _ => dir.remove_file(&name)?,
        }
    }
    Ok(directories)
}
