//! Times what a chain wraps, with no chain: `direct deflate|copy FILE`, on the file's first megabyte.

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use libdeflater::{CompressionLvl, Compressor, Decompressor};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, mode, path] = &arguments[..] else { return Err("usage: direct deflate|copy FILE".into()) };
    let mut plain = std::fs::read(path)?;
    plain.truncate(1_000_000);

    let mut compressor = Compressor::new(CompressionLvl::default());
    let mut stored = vec![0; compressor.deflate_compress_bound(plain.len())];
    let (mut times, mut size) = (Vec::new(), plain.len());
    let started = Instant::now();
    while started.elapsed() < Duration::from_millis(700) {
        // As in benny, a sample is the mean of the calls in 50 ms.
        let (before, mut calls) = (Instant::now(), 0);
        while before.elapsed() < Duration::from_millis(50) {
            if mode == "deflate" {
                size = compressor.deflate_compress(&plain, &mut stored)?;
            } else {
                black_box(&mut stored)[..size].copy_from_slice(&plain);
            }
            calls += 1;
        }
        times.push(before.elapsed() / calls);
    }

    let mut restored = stored[..size].to_vec();
    if mode == "deflate" {
        restored = vec![0; plain.len()];
        Decompressor::new().deflate_decompress(&stored[..size], &mut restored)?;
    }
    assert!(restored == plain, "the output is wrong");
    times.sort();
    println!(r#"{{"seconds":{},"size":{size}}}"#, times[times.len() / 2].as_secs_f64());
    Ok(())
}
