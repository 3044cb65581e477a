//! What each target checks, and the seeds that our own writers give it. A failed check panics.

mod ciphers;
mod codecs;
mod fix_checksums;
mod index;
mod memory;
mod oracles;
mod pax;
mod stages;
mod tar;
mod zip;

use bytes::Bytes;
use rwchain::base::{Code, Result};

pub struct Target {
    pub name: &'static str,
    check: fn(Case) -> bool,
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// The most that one input may make Rust allocate, in MiB, with the checks' own copies.
    memory: usize,
}

pub const TARGETS: &[Target] = &[
    Target { name: "tar", check: tar::check, seeds: tar::seeds, memory: 4 },
    Target { name: "pax", check: pax::check, seeds: pax::seeds, memory: 8 },
    Target { name: "index", check: index::check, seeds: index::seeds, memory: 16 },
    Target { name: "zip", check: zip::check, seeds: zip::seeds, memory: 160 },
    Target { name: "seek", check: codecs::check_seek_table, seeds: codecs::seek_table_seeds, memory: 64 },
    Target { name: "age", check: ciphers::check, seeds: ciphers::seeds, memory: 4 },
    Target {
        name: "gzip",
        check: |case| codecs::GZIP.check(case),
        seeds: || codecs::GZIP.seeds(),
        memory: 16,
    },
    Target {
        name: "zstd",
        check: |case| codecs::ZSTD.check(case),
        seeds: || codecs::ZSTD.seeds(),
        memory: 64,
    },
    Target {
        name: "lz4-snappy",
        check: |case| codecs::LZ4_SNAPPY.check(case),
        seeds: || codecs::LZ4_SNAPPY.seeds(),
        memory: 64,
    },
    Target {
        name: "xz-bzip2",
        check: |case| codecs::XZ_BZIP2.check(case),
        seeds: || codecs::XZ_BZIP2.seeds(),
        // One bzip2 block can hold 46 MB, in a buffer that doubles.
        memory: 160,
    },
    Target {
        name: "small",
        check: |case| codecs::SMALL.check(case),
        seeds: || codecs::SMALL.seeds(),
        memory: 160,
    },
];

impl Target {
    /// Says whether the input was read without a fault.
    pub fn run(&self, input: &[u8]) -> bool {
        let [variant, cuts, bytes @ ..] = input else { return false };
        let case = Case {
            variant: (variant & 0x7F).into(),
            fixes_checksums: variant & 0x80 == 0,
            cuts: *cuts,
            bytes: bytes.to_vec(),
        };
        let (is_valid, peak) = memory::peak_during(|| (self.check)(case));
        assert!(peak <= self.memory << 20, "{} bytes of input took {peak} bytes of memory", input.len());
        is_valid
    }
}

/// An input is two bytes that say how to read it, and then the bytes to read.
struct Case {
    /// Chooses among a target's formats and options.
    variant: usize,
    /// Whether checksums are put right first, so that a mutation reaches what lies behind them.
    fixes_checksums: bool,
    cuts: u8,
    bytes: Vec<u8>,
}

fn seed(variant: usize, bytes: &[u8]) -> Vec<u8> {
    [&[variant as u8, 6], bytes].concat()
}

/// Cuts a short input at every byte if `cuts` is 0, and a long one into a few hundred pieces at most.
fn pieces(bytes: &Bytes, cuts: u8) -> Vec<Bytes> {
    let size = 1 + usize::from(cuts) + bytes.len() / 256;
    bytes.chunks(size).map(|piece| bytes.slice_ref(piece)).collect()
}

/// Reduces an error to its code. Panics on `ERR_INTERNAL`, which no input may cause.
fn verdict<T>(result: Result<T>) -> std::result::Result<T, Code> {
    result.map_err(|error| {
        assert_ne!(error.code(), Code::Internal, "{error}");
        error.code()
    })
}

/// What the seeds hold: text, a run, and bytes that do not compress. scripts/fuzz.mjs has the same.
fn sample() -> Vec<u8> {
    let noise = (0..40u32).map(|number| (number * number * 31) as u8);
    b"a chain reads source, stages, sink; ".repeat(3).into_iter().chain([0; 60]).chain(noise).collect()
}
