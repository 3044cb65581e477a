//! Archives and the file system: `pack` reads a folder into an archive, and `extract` writes one into a
//! folder. They work on entries, and leave all that depends on the format to `crate::archive`.
//!
//! Both work through open directory handles (`platform`, `dir_stack`), within a limit on descriptors that all
//! jobs share (`budget`). In this module "the folder" is the root that is packed or extracted into, and a
//! path is bytes with `/` between its names, relative to that root.

mod budget;
mod dir_stack;
pub mod extract;
mod holes;
mod names;
pub mod pack;
mod platform;
mod report;
#[cfg(test)]
mod tests;
