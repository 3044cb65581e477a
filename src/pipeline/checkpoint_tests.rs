//! Tests that a checkpoint is right wherever the input was cut into chunks, both when it is noted and when it is used.

use bytes::Bytes;
use futures_lite::stream;
use xxhash_rust::xxh3::xxh3_64;

use super::driver::{Driver, Place, Start};
use super::{Direction, Job, Packet, collect};
use crate::stage::testing::{declared, encode};
use crate::stage::{CheckpointLog, Declared};

fn decode_from(stage: &Declared, start: Start, stored: &[u8], chunk_size: usize) -> Bytes {
    let chunks: Vec<_> =
        stored.chunks(chunk_size).map(|chunk| Ok(Packet::Data(chunk.to_vec().into()))).collect();
    let place =
        Place { index: 0, direction: Direction::Decode, path: None, is_stored: true, appends: false, start };
    let job = Job::detached();
    let decoding =
        async { collect(Driver::wrap(&job, stage, place, Box::pin(stream::iter(chunks)))?, u64::MAX).await };
    job.block_on(decoding).unwrap()
}

/// Enough stored and decoded bytes for a checkpoint to follow.
fn member(seed: u64) -> Vec<u8> {
    let noise = (0..1000).flat_map(|number| xxh3_64(&(seed << 32 | number).to_le_bytes()).to_le_bytes());
    noise.chain(b"one line\n".repeat(31_000)).collect()
}

#[test]
fn decoding_from_any_checkpoint_gives_the_rest() {
    let members: Vec<_> = (0..4).map(member).collect();
    let plain = members.concat();
    for name in ["gzip", "bzip2", "xz", "zstd"] {
        let codec = declared(name, []);
        let stored: Vec<u8> =
            members.iter().flat_map(|member| encode(&codec, member, 1 << 20).unwrap()).collect();
        for (stage, chunk_size) in
            [(&codec, 1), (&codec, 7), (&declared("auto", []), 3), (&codec, stored.len())]
        {
            let log = CheckpointLog::default();
            assert!(decode_from(stage, Start::Logging(log.clone()), &stored, chunk_size) == plain);
            let checkpoints = log.take();
            assert!(checkpoints.list.len() >= 3, "{name} in chunks of {chunk_size}");
            for from in checkpoints.list {
                let (input, rest) = (&stored[(from.bit / 8) as usize..], &plain[from.decoded as usize..]);
                let decoded = decode_from(stage, Start::At(checkpoints.codec, from), input, chunk_size);
                assert!(decoded == rest, "{name} in chunks of {chunk_size}");
            }
        }
    }
}
