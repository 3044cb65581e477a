//! Tests that results do not depend on where the input is cut into chunks. JavaScript cannot test exact cuts, because
//! its streams join small writes.

use bytes::Bytes;

use super::Declared;
use super::table::codecs;
use super::testing::{declared, decode, encode};
use crate::base::Value;

fn sample() -> Vec<u8> {
    (0..40).flat_map(|length| [vec![length; 4 * length as usize], (0..length).collect()]).flatten().collect()
}

/// The bytes, or the error's text.
fn outcome(stage: &Declared, stored: &[u8], chunk_size: usize) -> Result<Vec<u8>, String> {
    decode(stage, stored, chunk_size).map_err(|error| error.to_string())
}

/// Every codec as it comes, and the options that add a header or line breaks.
fn stages() -> Vec<Declared> {
    let bytes = |text: &'static str| Value::from(Bytes::from(text));
    let header =
        [("name", bytes("n")), ("comment", bytes("c")), ("extra", bytes("x")), ("headerCrc", true.into())];
    let mut stages: Vec<_> = codecs().map(|row| declared(row.name, [])).collect();
    stages.extend([
        declared("gzip", header),
        declared("zlib", [("dictionary", bytes("abc"))]),
        declared("base64", [("wrap", 9.into())]),
    ]);
    stages
}

#[test]
fn chunk_borders_change_no_bytes() {
    let data = sample();
    for stage in stages() {
        let stored = encode(&stage, &data, data.len()).unwrap();
        for chunk_size in [1, 2, 3, 5, 129] {
            assert_eq!(encode(&stage, &data, chunk_size).unwrap(), stored, "{}", stage.name);
            assert_eq!(decode(&stage, &stored, chunk_size).unwrap(), data, "{}", stage.name);
        }
    }
}

#[test]
fn chunk_borders_change_no_verdict_on_damaged_input() {
    for stage in stages() {
        let stored = encode(&stage, &sample()[..200], 200).unwrap();
        for index in 0..stored.len() {
            let mut damaged = stored.clone();
            damaged[index] ^= 1 << (index % 8);
            for input in [&damaged[..], &stored[..index]] {
                assert_eq!(
                    outcome(&stage, input, 1),
                    outcome(&stage, input, 4096),
                    "{} at {index}",
                    stage.name
                );
            }
        }
    }
}

#[test]
fn auto_decides_the_same_at_any_chunk_border() {
    let auto = declared("auto", []);
    let packed = |codec| encode(&declared(codec, []), b"BZh9 data", 9).unwrap();
    let after_skippable = |codec| [&b"\x5f\x2a\x4d\x18\x03\0\0\0abc"[..], &packed(codec)].concat();
    let mut inputs = vec![b"BZh9 data".to_vec()];
    inputs.extend(codecs().filter(|row| !row.signatures.is_empty()).map(|row| packed(row.name)));
    inputs.extend(codecs().filter(|row| row.has_skippable_frames).map(|row| after_skippable(row.name)));
    for stored in inputs {
        for chunk_size in 1..=12 {
            assert_eq!(decode(&auto, &stored, chunk_size).unwrap(), b"BZh9 data");
        }
    }
}
