//! Tests of the codecs that JavaScript cannot arrange: exact chunks for an encoder, single calls of a decoder, and
//! another implementation of snappy's framing.

use std::io::{Read as _, Write as _};

use bytes::Bytes;

use crate::stage::table::codecs;
use crate::stage::testing::{declared, decode, encode};
use crate::stage::{Context, Output, Step};

fn sample(length: u32) -> Vec<u8> {
    let scrambled = |at: u32| (at / 3 % 5000).wrapping_mul(2_654_435_761 + at / 40_000 * 2) >> 26;
    (0..length).map(|at| scrambled(at) as u8).collect()
}

#[test]
fn an_encoder_fed_single_bytes_writes_the_same() {
    let data = sample(3000);
    for name in codecs().map(|row| row.name) {
        let stage = declared(name, []);
        let whole = encode(&stage, &data, data.len()).unwrap();
        assert_eq!(encode(&stage, &data, 1).unwrap(), whole, "{name}");
        assert_eq!(decode(&stage, &whole, 1).unwrap(), data, "{name}");
    }
}

/// A job can be cancelled only between two calls.
#[test]
fn input_that_yields_nothing_still_ends_a_call() {
    let empty = |name| encode(&declared(name, []), b"", 1).unwrap();
    let skippable = b"\x50\x2a\x4d\x18\0\0\0\0".to_vec();
    let with_members = codecs().filter(|row| row.can_append && !empty(row.name).is_empty());
    let members = with_members.map(|row| (row.name, Vec::new(), empty(row.name)));
    let with_skippable = codecs().filter(|row| row.has_skippable_frames).map(|row| row.name);
    let skipped = with_skippable.chain(["auto"]).map(|name| (name, Vec::new(), skippable.clone()));
    let blocks = [
        ("deflate", Vec::new(), b"\0\0\0\xff\xff".to_vec()),
        ("zstd", b"\x28\xb5\x2f\xfd\0\0".to_vec(), vec![0; 3]),
        ("lz4", empty("lz4")[..7].to_vec(), b"\0\0\0\x80".to_vec()),
        ("snappy", empty("snappy"), b"\xfe\0\0\0".to_vec()),
    ];
    for (name, start, unit) in members.chain(skipped).chain(blocks) {
        let mut input = Bytes::from([start, unit.repeat((1 << 20) / unit.len())].concat());
        let mut decoder = declared(name, []).format.decoder(Context::default()).unwrap();
        assert_eq!(decoder.push(&mut input, &mut Output::default()).unwrap(), Step::Again, "{name}");
        assert!(input.len() > 3 << 18, "{name} left {} bytes", input.len());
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
