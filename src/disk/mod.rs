//! Archives and the file system: `pack` reads a folder into an archive, `extract` writes one into a folder,
//! and `compare` tells how the two differ. They work on entries, and leave the format to `crate::archive`.
//!
//! They work through open directory handles (`platform`, `dir_stack`), within a limit on descriptors that all
//! jobs share (`budget`). In this module "the folder" is the root that is packed or extracted into, and a
//! path is bytes with `/` between its names, relative to that root.

mod budget;
pub mod compare;
mod dir_stack;
pub mod extract;
mod holes;
mod names;
pub mod pack;
mod platform;
mod report;
