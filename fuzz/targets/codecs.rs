//! Fuzzes the codecs' decoders. Each must give the same outcome for an input whole and in pieces, and agree with an
//! oracle: another implementation of the format.

use std::sync::{LazyLock, OnceLock};

use bytes::Bytes;
use rwchain::base::{Code, Value};
use rwchain::pipeline::Packet;
use rwchain::stage::Flush;
use rwchain::stage::table::codecs;

use super::oracles::{self, Opinion};
use super::stages::{Outcome, Settings, Subject, acceptance, assert_same, data};
use super::{Case, fix_checksums, pieces, sample, seed};

struct Variant {
    subject: Subject,
    oracle: fn(&[u8]) -> Opinion,
    fix_checksums: fn(&mut [u8]) -> Option<()>,
    /// Makes valid inputs.
    write: fn(&Subject) -> Vec<Vec<u8>>,
}

/// With `trailing: 'error'`, unless `settings` say otherwise, so that every byte is judged.
fn variant(name: &str, mut settings: Settings, oracle: fn(&[u8]) -> Opinion) -> Variant {
    settings.push(("trailing", "error".into()));
    Variant { subject: Subject::new(name, settings), oracle, fix_checksums: |_| None, write: one_member }
}

fn one_member(subject: &Subject) -> Vec<Vec<u8>> {
    [&sample()[..], b"", b"ab"].map(|plain| subject.encode(vec![data(plain)])).into()
}

fn several_members(subject: &Subject) -> Vec<Vec<u8>> {
    let flushed =
        vec![data(&sample()), Packet::Flush(Flush::Sync), data(b"flushed"), Packet::Finish, data(b"more")];
    let mut written = one_member(subject);
    written.extend([subject.encode(flushed), [&written[2][..], &[0; 4], &written[1], &[0; 4]].concat()]);
    written
}

fn with_skippable_frame(subject: &Subject) -> Vec<Vec<u8>> {
    let mut written = several_members(subject);
    written.push([b"\x53\x2a\x4d\x18\x02\0\0\0hi", &written[0][..]].concat());
    written
}

fn no_oracle(_input: &[u8]) -> Opinion {
    Opinion::None
}

fn text(text: &str) -> Value {
    text.as_bytes().into()
}

/// The variants that one fuzz target covers, made on first use.
pub struct VariantGroup(OnceLock<Vec<Variant>>, fn() -> Vec<Variant>);

pub static GZIP: VariantGroup = VariantGroup(OnceLock::new(), || {
    let header = vec![
        ("name", text("name")),
        ("comment", text("comment")),
        ("extra", text("ab\x01\0c")),
        ("reports", true.into()),
    ];
    let several = |settings| Variant { write: several_members, ..variant("gzip", settings, oracles::gzip) };
    vec![
        several(header.clone()),
        several([header, vec![("headerCrc", true.into())]].concat()),
        several(vec![("level", 0.into())]),
        variant("gzip", vec![("trailing", "ignore".into())], oracles::gzip_with_trailing_bytes),
        variant("zlib", vec![], oracles::zlib),
        variant("zlib", vec![("dictionary", text("source, stages"))], no_oracle),
        variant("deflate", vec![], oracles::deflate),
    ]
});

pub static ZSTD: VariantGroup = VariantGroup(OnceLock::new(), || {
    let framed =
        |settings, oracle| Variant { write: with_skippable_frame, ..variant("zstd", settings, oracle) };
    vec![
        framed(vec![("checksum", false.into())], oracles::zstd),
        framed(vec![], oracles::zstd),
        framed(vec![("checksum", false.into()), ("dictionary", text("source, stages"))], no_oracle),
    ]
});

pub static LZ4_SNAPPY: VariantGroup = VariantGroup(OnceLock::new(), || {
    vec![
        Variant {
            fix_checksums: fix_checksums::lz4,
            write: with_skippable_frame,
            ..variant("lz4", vec![], oracles::lz4)
        },
        Variant {
            fix_checksums: fix_checksums::snappy,
            write: several_members,
            ..variant("snappy", vec![], oracles::snappy)
        },
        Variant {
            fix_checksums: fix_checksums::lz4,
            ..variant("lz4", vec![("dictionary", text("source, stages"))], no_oracle)
        },
        variant("lz4", vec![("raw", true.into())], no_oracle),
        variant("snappy", vec![("raw", true.into())], oracles::raw_snappy),
    ]
});

pub static XZ_BZIP2: VariantGroup = VariantGroup(OnceLock::new(), || {
    let level = |level: i32| vec![("level", level.into())];
    let joined = |subject: &Subject| {
        let written = one_member(subject);
        [vec![written.concat()], written].concat()
    };
    vec![
        Variant { fix_checksums: fix_checksums::xz, write: joined, ..variant("xz", level(0), oracles::xz) },
        Variant { write: joined, ..variant("bzip2", level(1), oracles::bzip2) },
    ]
});

pub static SMALL: VariantGroup = VariantGroup(OnceLock::new(), || {
    let every_codec = |_: &Subject| {
        let names = codecs().filter(|row| !row.signatures.is_empty()).map(|row| row.name).chain(["buffered"]);
        let written: Vec<_> = names
            .map(|name| Subject::new(name, vec![("level", 1.into())]).encode(vec![data(b"abc")]))
            .collect();
        let skipping = written.iter().map(|stored| [b"\x50\x2a\x4d\x18\x01\0\0\0!", &stored[..]].concat());
        skipping.chain(written.clone()).collect()
    };
    let package = |_: &Subject| {
        let members =
            [("debian-binary", "2.0\n"), ("control.tar.gz/", "abc"), ("_other", ""), ("data.tar", "12345")];
        let members = members.map(|(name, body)| {
            format!("{name:48}{:<10}`\n{body}{}", body.len(), "\n".repeat(body.len() % 2))
        });
        vec![format!("!<arch>\n{}", members.concat()).into()]
    };
    let data_member =
        |input: &[u8]| oracles::deb(input).map_or(Opinion::Invalid, |data| Opinion::IfValid(data.to_vec()));
    vec![
        Variant { write: every_codec, ..variant("auto", vec![("trailing", "ignore".into())], oracles::auto) },
        Variant { write: package, ..variant("deb", vec![], data_member) },
        variant("base64", vec![("wrap", 20.into())], oracles::base64),
        variant("base64", vec![("url", true.into())], oracles::base64),
        variant("rle", vec![], oracles::packbits),
    ]
});

impl VariantGroup {
    fn variants(&self) -> &[Variant] {
        self.0.get_or_init(self.1)
    }

    pub fn seeds(&self) -> Vec<Vec<u8>> {
        let mut seeds = Vec::new();
        for (number, Variant { subject, write, .. }) in self.variants().iter().enumerate() {
            for stored in write(subject) {
                seeds.push(seed(number, &stored));
            }
        }
        seeds
    }

    pub(super) fn check(&self, Case { variant, fixes_checksums, cuts, mut bytes }: Case) -> bool {
        let Variant { subject, oracle, fix_checksums, .. } =
            &self.variants()[variant % self.variants().len()];
        if fixes_checksums {
            fix_checksums(&mut bytes);
        }
        let stored = Bytes::from(bytes);
        let whole = subject.decode(&stored);
        if whole == Err(Code::Limit) {
            return false;
        }
        let (in_pieces, opinion) = (subject.decode_pieces(pieces(&stored, cuts)), oracle(&stored));
        // libzstd's decoder for stored frames lets some invalid ones pass. Which of two faults its streaming
        // decoder meets first depends on the buffers that an earlier frame left in the context.
        if stored.windows(4).any(|magic| magic == b"\x28\xb5\x2f\xfd") {
            let in_one = subject.decode_pieces(vec![stored]);
            assert_same(&acceptance(&in_one), &acceptance(&in_pieces), "in one piece and in many");
            assert_agrees_with_oracle(&in_pieces, &opinion);
        } else {
            assert_same(&whole, &in_pieces, "whole and in pieces");
        }
        assert_agrees_with_oracle(&whole, &opinion);
        whole.is_ok()
    }
}

fn assert_agrees_with_oracle(ours: &Outcome, opinion: &Opinion) {
    match (opinion, ours) {
        (Opinion::None, _) | (_, Err(Code::Unsupported | Code::Limit)) | (Opinion::IfValid(_), Err(_)) => {}
        (Opinion::Holds(plain) | Opinion::IfValid(plain), _) => {
            assert_same(ours, &Ok(plain.clone()), "we and the oracle")
        }
        (Opinion::Invalid, _) => assert!(ours.is_err(), "we read what the oracle refuses"),
    }
}

static SEEKABLE: LazyLock<Subject> = LazyLock::new(|| {
    let seekable = Value::map([("frameSize", 1024.into())]);
    Subject::new("zstd", vec![("seekable", seekable), ("checksum", false.into())])
});

pub fn seek_table_seeds() -> Vec<Vec<u8>> {
    let frames = || data(&sample().repeat(12));
    let written =
        [vec![], vec![data(b"one")], vec![frames()], vec![frames(), Packet::Annex(sample().into())]];
    let mut seeds = Vec::from(written.map(|packets| seed(0, &SEEKABLE.encode(packets))));
    // Other writers put a checksum in each entry.
    let frame = Subject::new("zstd", vec![]).encode(vec![data(b"one")]);
    let entry = [frame.len() as u32, 3, xxhash_rust::xxh64::xxh64(b"one", 0) as u32].map(u32::to_le_bytes);
    let table = [&b"\x5e\x2a\x4d\x18\x15\0\0\0"[..], entry.as_flattened(), b"\x01\0\0\0\x80\xb1\xea\x92\x8f"];
    seeds.push(seed(0, &[frame, table.concat()].concat()));
    seeds
}

pub(super) fn check_seek_table(Case { fixes_checksums, cuts, mut bytes, .. }: Case) -> bool {
    if fixes_checksums {
        fix_checksums::seek_table(&mut bytes);
    }
    let stored = Bytes::from(bytes);
    let Some(Ok(sought)) = SEEKABLE.decode_seeking(&stored, cuts) else { return false };
    // A frame that the table calls empty is never read, so a table can hide bytes. It cannot change them.
    if let Ok(streamed) = SEEKABLE.decode(&stored) {
        let mut rest = streamed.iter();
        assert!(sought.iter().all(|byte| rest.any(|other| other == byte)), "seeking gave other bytes");
    }
    true
}
