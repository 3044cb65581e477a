//! What JavaScript cannot arrange: exact chunks for an encoder, and another snappy framer.

use std::io::{Read as _, Write as _};

use crate::stage::testing::{declared, decode, encode};

fn sample(length: u32) -> Vec<u8> {
    let scrambled = |at: u32| (at / 3 % 5000).wrapping_mul(2_654_435_761 + at / 40_000 * 2) >> 26;
    (0..length).map(|at| scrambled(at) as u8).collect()
}

#[test]
fn an_encoder_fed_single_bytes_writes_the_same() {
    let data = sample(3000);
    for name in ["deflate", "zlib", "gzip", "zstd", "bzip2", "xz", "lz4", "brotli", "snappy", "rle"] {
        let stage = declared(name, []);
        let whole = encode(&stage, &data, data.len()).unwrap();
        assert_eq!(encode(&stage, &data, 1).unwrap(), whole, "{name}");
        assert_eq!(decode(&stage, &whole, 1).unwrap(), data, "{name}");
    }
}

#[test]
fn snappy_frames_pass_to_and_from_the_snap_crate() {
    let (stage, data) = (declared("snappy", []), sample(1_300_000));
    let mut read = Vec::new();
    let ours = encode(&stage, &data, 100_000).unwrap();
    snap::read::FrameDecoder::new(&ours[..]).read_to_end(&mut read).unwrap();
    assert!(read == data);

    let mut writer = snap::write::FrameEncoder::new(Vec::new());
    writer.write_all(&data).unwrap();
    assert!(decode(&stage, &writer.into_inner().unwrap(), 100_000).unwrap() == data);
}
