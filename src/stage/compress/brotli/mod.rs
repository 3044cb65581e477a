//! Brotli (RFC 7932), through Google's library. A stream cannot be split, so it runs on one thread.

mod decoder;
mod encoder;

use std::ffi::c_void;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::seam::Trailing;
use super::{heap, max_memory};
use crate::base::{Error, Options, Result};
use crate::stage::{Context, Format, Kind, Stage, Traits};

pub const LEVELS: RangeInclusive<i32> = 0..=11;
pub const DEFAULT_LEVEL: i32 = 5;

struct Brotli {
    level: u32,
    max_memory: u64,
    trailing: Trailing,
}

pub fn declare(options: Options<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Brotli {
        level: options.integer("level", LEVELS)?.unwrap_or(DEFAULT_LEVEL) as u32,
        max_memory: max_memory(options)?,
        trailing: Trailing::from_options(options, Trailing::Error)?,
    }))
}

impl Format for Brotli {
    fn traits(&self, _context: Context<'_>) -> Traits {
        Traits { flushes: true, ..Traits::of(Kind::Compression) }
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(encoder::Encoder::new(self.level)))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(decoder::Decoder::new(self.max_memory, self.trailing)))
    }
}

/// The address of `limit` is a number: the largest allocation that is allowed.
extern "C" fn allocate(limit: *mut c_void, size: usize) -> *mut c_void {
    if size > limit.addr() { std::ptr::null_mut() } else { heap::allocate(size) }
}

unsafe extern "C" fn release(_limit: *mut c_void, address: *mut c_void) {
    // SAFETY: the library frees only what it got from `allocate`, and only once.
    unsafe { heap::release(address) }
}

fn out_of_memory() -> Error {
    Error::limit("the system has no memory left for brotli")
}
