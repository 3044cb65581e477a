//! Fuzzes age's headers, armor and keys, and the segments that age shares with `aead`.

use std::sync::LazyLock;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bech32::{Bech32, Hrp};
use bytes::Bytes;
use rwchain::base::{Code, Value};
use rwchain::stage::declare;

use super::stages::{Subject, acceptance, assert_same, data};
use super::{Case, pieces, sample, seed, verdict};

/// Fixed, so that a corpus stays readable from run to run. scripts/fuzz.mjs has the X25519 recipient.
fn identity(prefix: &str) -> String {
    bech32::encode_upper::<Bech32>(Hrp::parse_unchecked(prefix), &[7; 32]).expect("a short key")
}

fn keys(text: &[u8]) -> Value {
    Value::List(vec![text.into()])
}

/// The stage for each variant. One more variant, `KEY_TEXT`, fuzzes the parsing of keys.
static SUBJECTS: LazyLock<[Subject; 4]> = LazyLock::new(|| {
    let with = |prefix| Subject::new("age", vec![("identities", keys(identity(prefix).as_bytes()))]);
    let passphrase =
        vec![("passphrase", b"fuzz"[..].into()), ("workFactor", 1.into()), ("maxWorkFactor", 2.into())];
    [
        with("age-secret-key-"),
        with("age-secret-key-pq-"),
        Subject::new("age", passphrase),
        Subject::new("aead", vec![("key", [7; 32][..].into()), ("segmentSize", 80.into())]),
    ]
});
const AEAD: usize = 3;
const KEY_TEXT: usize = 4;

fn armored(binary: &[u8]) -> Bytes {
    let lines: String = binary.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN AGE ENCRYPTED FILE-----\n{lines}-----END AGE ENCRYPTED FILE-----\n").into()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![seed(KEY_TEXT, format!("# a key\r\n{}\n", identity("age-secret-key-")).as_bytes())];
    for (variant, subject) in SUBJECTS.iter().enumerate() {
        for plain in [sample(), Vec::new()] {
            let stored = subject.encode(vec![data(&plain)]);
            seeds.push(seed(variant, &stored));
            seeds.extend((variant != AEAD).then(|| seed(variant, &armored(&stored))));
        }
    }
    seeds
}

pub(super) fn check(Case { variant, cuts, bytes, .. }: Case) -> bool {
    let variant = variant % (KEY_TEXT + 1);
    if variant == KEY_TEXT {
        return ["identities", "recipients"].into_iter().any(|option| {
            let declared = verdict(declare("age", &Value::map([(option, keys(&bytes))])));
            assert!(matches!(declared, Ok(_) | Err(Code::InvalidArg)));
            declared.is_ok()
        });
    }
    let (subject, stored) = (&SUBJECTS[variant], Bytes::from(bytes));
    let whole = subject.decode(&stored);
    // A mutation cannot forge a tag, so only what the seeds hold can come out.
    assert!(whole.iter().all(|plain| plain.is_empty() || *plain == sample()), "changed data was accepted");
    let in_pieces = subject.decode_pieces(pieces(&stored, cuts));
    if variant != AEAD && stored.first().is_some_and(|byte| *byte == b'-' || byte.is_ascii_whitespace()) {
        // With two faults in armored data, the size of the pieces decides which is met first.
        assert_same(&acceptance(&whole), &acceptance(&in_pieces), "armor, whole and in pieces");
        return whole.is_ok();
    }
    assert_same(&whole, &in_pieces, "whole and in pieces");
    if variant != AEAD && cuts % 2 == 1 {
        assert_same(&whole, &subject.decode_pieces(pieces(&armored(&stored), cuts)), "bare and armored");
    } else if let Some(sought) = subject.decode_seeking(&stored, cuts) {
        assert_same(&acceptance(&whole), &acceptance(&sought), "streaming and seeking");
    }
    whole.is_ok()
}
