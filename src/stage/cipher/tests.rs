//! Tests the ciphers with chunks cut at every byte, which JavaScript's streams cannot arrange, and with edited input.

use proptest::prelude::*;

use super::age::generate_identity;
use crate::base::boundary::Arguments;
use crate::base::{Code, Value};
use crate::stage::Declared;
use crate::stage::testing::{declared, decode, encode};

fn bytes(length: usize) -> Vec<u8> {
    (0..length).map(|at| (at % 251) as u8).collect()
}

fn age(armor: bool) -> Declared {
    let identity = generate_identity(Arguments::read("test", &Value::Null)).unwrap().identity.into();
    declared("age", [("identities", Value::List(vec![identity])), ("armor", armor.into())])
}

fn small_aead() -> Declared {
    declared("aead", [("key", bytes(32)[..].into()), ("segmentSize", 70.into())])
}

const STREAM_CIPHERS: [(&str, usize, usize); 4] =
    [("chacha20", 32, 12), ("salsa20", 32, 8), ("aes128Ctr", 16, 16), ("aes256Ctr", 32, 16)];

#[test]
fn no_chunking_shifts_a_keystream() {
    let plain = bytes(300);
    for (name, key, nonce) in STREAM_CIPHERS {
        let stage = declared(name, [("key", bytes(key)[..].into()), ("nonce", bytes(nonce)[..].into())]);
        let whole = encode(&stage, &plain, plain.len()).unwrap();
        for chunk_size in 1..=130 {
            assert_eq!(encode(&stage, &plain, chunk_size).unwrap(), whole, "{name} by {chunk_size}");
        }
    }
}

#[test]
fn headers_nonces_and_armor_lines_may_be_split_anywhere() {
    let mut stages = vec![small_aead(), age(false), age(true)];
    stages.extend(STREAM_CIPHERS.map(|(name, key, _)| declared(name, [("key", bytes(key)[..].into())])));
    for stage in stages {
        for chunk_size in 1..=140 {
            let plain = bytes(100 + chunk_size);
            let stored = encode(&stage, &plain, chunk_size).unwrap();
            assert_eq!(decode(&stage, &stored, chunk_size).unwrap(), plain, "{} by {chunk_size}", stage.name);
        }
    }
}

#[test]
fn armor_with_crlf_and_whitespace_may_be_split_anywhere() {
    let stage = age(true);
    let text = String::from_utf8(encode(&stage, b"hello", 5).unwrap()).unwrap();
    let text = format!(" \r\n{}\t\n", text.replace('\n', "\r\n"));
    for chunk_size in 1..text.len() {
        assert_eq!(decode(&stage, text.as_bytes(), chunk_size).unwrap(), b"hello", "by {chunk_size}");
    }
}

proptest! {
    #[test]
    fn an_edit_never_gives_other_bytes(
        format in 0..3usize,
        at in any::<prop::sample::Index>(),
        removed in 0..70usize,
        inserted in prop::collection::vec(prop_oneof![any::<u8>(), prop::sample::select(b"\r\n -=>A")], 0..6),
        chunk_size in 1..400usize,
    ) {
        let stage = if format == 0 { small_aead() } else { age(format == 2) };
        let original = encode(&stage, &bytes(120), 120).unwrap();
        let (mut edited, start) = (original.clone(), at.index(original.len() + 1));
        edited.splice(start..original.len().min(start + removed), inserted);
        match decode(&stage, &edited, chunk_size) {
            Ok(plain) => prop_assert!(plain == bytes(120) && (edited == original || format == 2)),
            Err(error) => prop_assert_ne!(error.code(), Code::Internal),
        }
    }
}
