//! The tar parser, against itself in pieces, the encoder, the index and the `tar` crate.

use std::sync::Arc;

use bytes::Bytes;
use rwchain::base::{Buf, Code, Result};
use rwchain::entry::{Attribute, Entry, Event, Extent, Kind, Limits, NameEncoding, Time};
use rwchain::tar::index::Recorder;
use rwchain::tar::{Details, END_MARKER, Encoder, Format, Parser, ReadOptions, Record, padding_for};

use super::{Case, fix_checksums, index, pieces, seed, verdict};

pub fn options(variant: usize) -> ReadOptions {
    let tight = Limits { max_metadata: 600, max_depth: 4, max_entries: 3, max_bytes: 2000 };
    ReadOptions {
        ignore_zeros: variant & 1 != 0,
        require_end: false,
        limits: if variant & 2 == 0 { Limits { max_metadata: 1 << 20, ..Limits::default() } } else { tight },
        name_encoding: NameEncoding::from_label(["", "", "latin1", "shift_jis"][variant >> 2 & 3]),
    }
}

/// The entries up to the end or the first fault, and that fault.
fn parse(archive: &Bytes, pieces: Vec<Bytes>, options: ReadOptions) -> (Vec<Entry>, Result<()>) {
    let (mut parser, mut entries) = (Parser::new(options), Vec::<Entry>::new());
    let (mut logical, mut stored) = (0, 0);
    let read = || {
        for mut input in pieces {
            while let Some(event) = parser.next(&mut input)? {
                match (event, entries.last()) {
                    (Event::End, _) => return parser.finish(),
                    (Event::Entry(entry), _) => {
                        (logical, stored) = (0, 0);
                        entries.push(*entry);
                    }
                    (Event::Data(bytes), Some(entry)) => {
                        assert!(archive[(entry.origin.data_offset + stored) as usize..].starts_with(&bytes));
                        logical += bytes.len() as u64;
                        stored += bytes.len() as u64;
                    }
                    (Event::Hole(length), Some(_)) => logical += length,
                    (Event::EntryEnd, Some(entry)) => {
                        assert_eq!((logical, stored), (entry.size, entry.data_size()))
                    }
                    (Event::Fault(error), _) => panic!("tar gave {error} for one body"),
                    (event, None) => panic!("{event:?} came before any entry"),
                }
            }
            assert!(input.is_empty(), "the parser asked for more with input left");
        }
        parser.finish()
    };
    let end = read();
    (entries, end)
}

/// The fields of an entry that do not depend on its place in an archive.
fn portable_fields(entry: &Entry) -> impl PartialEq + std::fmt::Debug {
    let Entry { path, link, kind, size, mode, uid, gid, uname, gname, mtime, atime, ctime, .. } = entry;
    let names = (path, kind.is_link().then_some(link), uname, gname);
    (names, kind, size, mode, uid, gid, mtime, atime, ctime, entry.dev_major, entry.dev_minor)
}

#[track_caller]
pub fn assert_same_entry(left: &Entry, right: &Entry) {
    let rest = |entry: &Entry| {
        let (origin, details) = (&entry.origin, Details::of(entry));
        let place = [details.start_offset, origin.header_offset, origin.data_offset, origin.stored_size];
        (place, entry.sparse.clone(), entry.xattrs.clone(), details.records.clone())
    };
    assert_eq!((portable_fields(left), rest(left)), (portable_fields(right), rest(right)));
    assert!(Details::of(left).globals.iter().eq(Details::of(right).globals.iter()));
}

/// Checks that the encoder either refuses a parsed entry, or writes it so that it parses the same again.
fn check_copy(entry: &Entry) {
    let (entry, mut blocks) = (Entry { exact_path: true, ..entry.clone() }, Buf::default());
    if verdict(Encoder::new(Format::Pax).entry(&entry, &mut blocks)).is_err() {
        return;
    }
    match Parser::new(ReadOptions::unlimited()).next(&mut blocks.freeze()) {
        Ok(Some(Event::Entry(copy))) => assert_eq!(portable_fields(&entry), portable_fields(&copy)),
        other => panic!("a copy of {entry:?} reads as {other:?}"),
    }
}

/// The `tar` crate reads fewer dialects, so it is asked only about plain octal fields and names.
fn check_with_crate(entry: &Entry) {
    let (origin, details) = (&entry.origin, Details::of(entry));
    if details.start_offset != origin.header_offset || !details.globals.is_empty() {
        return;
    }
    let theirs = ::tar::Header::from_byte_slice(details.header());
    if details.header()[100..148].is_ascii() {
        let size = theirs.entry_size().ok().filter(|_| entry.kind.has_body());
        assert!(size.is_none_or(|size| size == origin.stored_size));
        assert!(theirs.mode().iter().all(|mode| mode & 0o7777 == entry.mode));
        assert!(theirs.uid().iter().all(|uid| *uid == entry.uid));
        assert!(theirs.gid().iter().all(|gid| *gid == entry.gid));
        assert!(theirs.mtime().iter().all(|mtime| Time::whole(*mtime as i64) == entry.mtime));
    }
    let is_plain_ustar = theirs.as_ustar().is_some() && details.header()[475..].iter().all(|byte| *byte == 0);
    if origin.raw_path.is_none() && (is_plain_ustar || details.format != Format::Ustar) {
        assert_eq!(*theirs.path_bytes(), *entry.path);
    }
}

pub fn record(pieces: &[Bytes], options: ReadOptions) -> Result<Bytes> {
    let mut recorder = Recorder::new(options);
    pieces.iter().try_for_each(|piece| recorder.push(piece))?;
    recorder.finish()
}

/// Gives the entries, if the whole archive was read.
pub fn check_archive(archive: &Bytes, options: ReadOptions, cuts: u8) -> Option<Vec<Entry>> {
    let (entries, end) = parse(archive, vec![archive.clone()], options);
    let (again, end_again) = parse(archive, pieces(archive, cuts), options);
    let fault = |end: &Result<()>| end.clone().map_err(|error| (error.to_string(), error.offset()));
    assert_eq!((entries.len(), fault(&end)), (again.len(), fault(&end_again)));
    for (entry, other) in entries.iter().zip(&again) {
        assert_same_entry(entry, other);
        check_copy(entry);
        check_with_crate(entry);
    }
    let stored_index = record(&pieces(archive, cuts), options);
    let index = stored_index.and_then(|stored| index::load(&stored, archive.len() as u64, options));
    match (verdict(end), verdict(index)) {
        // Only reading counts bodies, and only the index counts implied folders.
        (Err(Code::Limit), _) | (_, Err(Code::Limit)) => {}
        (Ok(()), Ok(Some(index))) => {
            assert_eq!(index.count() as usize, entries.len());
            let mut reader = index.reader();
            for (number, entry) in (0..).zip(&entries) {
                let found = reader.entry(number).expect("an indexed entry");
                assert_same_entry(entry, &found.entry);
                assert!(archive[found.start_offset() as usize..].starts_with(&found.blocks));
            }
        }
        (end, index) => assert_eq!(end, index.map(|_| panic!("only open() reads this archive"))),
    }
    end_again.ok().map(|()| entries)
}

pub(super) fn check(Case { variant, fixes_checksums, cuts, mut bytes }: Case) -> bool {
    if fixes_checksums {
        fix_checksums::tar(&mut bytes);
    }
    check_archive(&bytes.into(), options(variant), cuts).is_some()
}

/// One archive for each format and each kind of entry that it can hold.
pub fn archives() -> Vec<Bytes> {
    let file =
        Entry { path: "dir/file".into(), size: 3, mode: 0o644, uname: "me".into(), ..Entry::default() };
    let named = |path: &str, kind| Entry { path: path.to_owned().into(), kind, size: 0, ..file.clone() };
    let record = Record { key: "comment".into(), value: "hello".into() };
    let extents = (0..6).map(|number| Extent { offset: number << 12, length: 512 });
    let groups = [
        vec![
            named("dir/", Kind::Directory),
            file.clone(),
            Entry { link: file.path.clone(), ..named("same", Kind::Hardlink) },
        ],
        vec![named(&"long/é".repeat(25), Kind::File)],
        vec![Entry { link: "far/".repeat(30).into(), ..named("link", Kind::Symlink) }],
        vec![
            Entry { dev_major: 8, dev_minor: 1, ..named("disk", Kind::BlockDevice) },
            named("label", Kind::Other(b'V')),
        ],
        vec![Entry {
            uid: 1 << 30,
            mtime: Time { seconds: -5, nanos: 25 },
            atime: Some(Time::whole(9)),
            ..file.clone()
        }],
        vec![Entry {
            xattrs: vec![Attribute { key: record.key.clone(), value: record.value.clone() }],
            details: Some(Arc::new(Details { records: vec![record.clone()], ..Details::default() })),
            ..file.clone()
        }],
        vec![Entry { size: 1 << 20, sparse: Some(extents.collect()), ..file.clone() }],
    ];
    let mut archives = Vec::new();
    for (_, format) in Format::NAMES {
        for (number, entries) in groups.iter().enumerate() {
            let (mut encoder, mut out) = (Encoder::new(format), Buf::default());
            if format == Format::Pax && number == 0 {
                encoder.global(std::slice::from_ref(&record), &mut out).expect("pax has global records");
            }
            for entry in entries.iter().filter(|entry| entry.sparse.is_none() || encoder.stores_holes(entry))
            {
                let Ok(body) = encoder.entry(entry, &mut out) else { continue };
                out.extend(&vec![b'x'; body as usize]);
                out.extend_zeros(padding_for(body));
            }
            out.extend(&END_MARKER);
            archives.push(out.freeze());
        }
    }
    archives
}

pub fn seeds() -> Vec<Vec<u8>> {
    archives().iter().map(|archive| seed(0, archive)).collect()
}
