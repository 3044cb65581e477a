//! The fuzz targets over their seeds and a fixed series of mutations, for `cargo test`.

mod targets;

use std::panic::catch_unwind;

use targets::TARGETS;

const MUTANTS: usize = 2000;

/// xorshift64, so that every run makes the same mutations.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % bound as u64) as usize
    }
}

fn mutate(input: &mut Vec<u8>, other: &[u8], random: &mut Random) {
    // Headers and trailers hold most of the structure.
    let near = random.below(input.len().min(48));
    let at = [near, input.len() - 1 - near, random.below(input.len())][random.below(3)];
    match random.below(8) {
        0 | 1 => input[at] ^= 1 << random.below(8),
        2 | 3 => input[at] = b"\0\x01\n 079=\x7f\x80\xff"[random.below(11)],
        4 => input.truncate(at + 1),
        5 => input.insert(at, random.below(256) as u8),
        6 => input.extend(&other[2..]),
        _ => drop(input.splice(at.., other[random.below(other.len())..].iter().copied())),
    }
}

/// One test, because the memory that a target takes is counted for the whole process.
#[test]
fn every_target_holds_on_its_seeds_and_their_mutants() {
    let mut failures = Vec::new();
    for target in TARGETS {
        let (seeds, mut random) = ((target.seeds)(), Random(0x9E37_79B9_7F4A_7C15));
        // A check that refused everything would hold on anything.
        for seed in &seeds {
            assert!(target.run(seed), "{} refuses its seed b\"{}\"", target.name, seed.escape_ascii());
        }
        let mut mutants = (0..MUTANTS).map(|number| {
            let mut input = seeds[number % seeds.len()].clone();
            input[1] = random.below(256) as u8;
            for _ in 0..=random.below(3) {
                mutate(&mut input, &seeds[random.below(seeds.len())], &mut random);
            }
            input
        });
        if let Some(input) = mutants.find(|input| catch_unwind(|| target.run(input)).is_err()) {
            failures.push(format!("{} failed on b\"{}\"", target.name, input.escape_ascii()));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
