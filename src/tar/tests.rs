//! Properties of the parser and the encoder, with the `tar` crate as the independent side.

use std::io::Read as _;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::base::{Buf, Code, Result};
use crate::entry::{Entry, Event, Extent, Limits};

/// What both implementations can say about an entry.
#[derive(Clone, Debug, PartialEq)]
struct Plain {
    path: String,
    link: String,
    flag: u8,
    mode: u32,
    ids: [u64; 2],
    mtime: u64,
    contents: Vec<u8>,
}

impl Plain {
    fn of((entry, contents): &(Entry, Vec<u8>)) -> Self {
        Self {
            path: entry.display_path().into_owned(),
            link: String::from_utf8_lossy(&entry.link).into_owned(),
            flag: entry.kind.flag(),
            mode: entry.mode,
            ids: [entry.uid, entry.gid],
            mtime: entry.mtime.seconds.cast_unsigned(),
            contents: contents.clone(),
        }
    }

    fn entry(&self) -> Entry {
        Entry {
            path: self.path.clone().into(),
            link: self.link.clone().into(),
            kind: Kind::from_flag(self.flag),
            size: self.contents.len() as u64,
            mode: self.mode,
            uid: self.ids[0],
            gid: self.ids[1],
            mtime: Time::whole(self.mtime.cast_signed()),
            exact_path: true,
            ..Entry::default()
        }
    }
}

fn plain() -> impl Strategy<Value = Plain> {
    let path = || vec("[a-zé日]{1,40}", 1..6).prop_map(|parts| parts.join("/"));
    let id = || prop_oneof![4 => 0..2000u64, 1 => 2_097_150..2_097_154u64, 1 => 0..1u64 << 40];
    let mtime = prop_oneof![4 => 0..1u64 << 31, 1 => (1u64 << 33) - 2..(1 << 33) + 2];
    let flag = prop::sample::select(b"0000125".to_vec());
    (path(), path(), flag, 0..0o10000u32, [id(), id()], mtime, vec(any::<u8>(), 0..1100)).prop_map(
        |(path, link, flag, mode, ids, mtime, contents)| Plain {
            link: if Kind::from_flag(flag).is_link() { link } else { String::new() },
            contents: if flag == b'0' { contents } else { Vec::new() },
            path,
            flag,
            mode,
            ids,
            mtime,
        },
    )
}

/// A sparse file, with the bytes that are stored for it and its whole contents.
fn sparse_file() -> impl Strategy<Value = (Entry, Vec<u8>, Vec<u8>)> {
    (vec((0..3usize, 1..3usize), 0..60), 0..2000usize).prop_map(|(runs, last_hole)| {
        let (mut extents, mut stored, mut whole) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (hole, data)) in runs.into_iter().enumerate() {
            whole.resize(whole.len() + hole * BLOCK, 0);
            extents.push(Extent { offset: whole.len() as u64, length: (data * BLOCK) as u64 });
            [&mut stored, &mut whole]
                .into_iter()
                .for_each(|to| to.extend(vec![index as u8 + 1; data * BLOCK]));
        }
        whole.resize(whole.len() + last_hole, 0);
        let size = whole.len() as u64;
        (Entry { path: "holes".into(), size, sparse: Some(extents), ..Entry::default() }, stored, whole)
    })
}

fn encode(encoder: &Encoder, entry: &Entry, stored: &[u8], out: &mut Buf) -> Result<()> {
    assert_eq!(encoder.entry(entry, out)?, stored.len() as u64);
    out.extend(stored);
    out.extend_zeros(padding_for(stored.len() as u64));
    Ok(())
}

fn archive_of(format: Format, entries: &[Plain]) -> Vec<u8> {
    let mut out = Buf::default();
    entries
        .iter()
        .for_each(|plain| encode(&Encoder::new(format), &plain.entry(), &plain.contents, &mut out).unwrap());
    out.to_vec()
}

fn parse_with(mut parser: Parser, archive: &[u8], chunk_size: usize) -> Result<Vec<(Entry, Vec<u8>)>> {
    let mut found: Vec<(Entry, Vec<u8>)> = Vec::new();
    for chunk in archive.chunks(chunk_size) {
        let mut input = Bytes::copy_from_slice(chunk);
        while let Some(event) = parser.next(&mut input)? {
            match (event, found.last_mut()) {
                (Event::Entry(entry), _) => found.push((*entry, Vec::new())),
                (Event::Data(bytes), Some((_, contents))) => contents.extend(bytes),
                (Event::Hole(length), Some((_, contents))) => {
                    contents.resize(contents.len() + length as usize, 0)
                }
                (Event::EntryEnd, Some((entry, contents))) => assert_eq!(entry.size, contents.len() as u64),
                (Event::End, _) => return Ok(found),
                (Event::Fault(error), _) => panic!("tar gave {error} for one body"),
                (event, None) => panic!("{event:?} came before any entry"),
            }
        }
    }
    parser.finish().map(|()| found)
}

fn parse(archive: &[u8], chunk_size: usize) -> Result<Vec<(Entry, Vec<u8>)>> {
    let limits = Limits { max_bytes: 1 << 24, ..Limits::default() };
    parse_with(Parser::new(ReadOptions { limits, ..ReadOptions::default() }), archive, chunk_size)
}

fn read_by_the_crate(archive: &[u8]) -> Vec<Plain> {
    let mut archive = ::tar::Archive::new(archive);
    let read = |mut entry: ::tar::Entry<'_, &[u8]>| {
        let mut contents = Vec::new();
        entry.read_to_end(&mut contents).unwrap();
        let header = entry.header();
        Plain {
            path: String::from_utf8(entry.path_bytes().into()).unwrap(),
            link: String::from_utf8(entry.link_name_bytes().unwrap_or_default().into()).unwrap(),
            flag: header.entry_type().as_byte(),
            mode: header.mode().unwrap(),
            ids: [header.uid().unwrap(), header.gid().unwrap()],
            mtime: header.mtime().unwrap(),
            contents,
        }
    };
    archive.entries().unwrap().map(|entry| read(entry.unwrap())).collect()
}

fn written_by_the_crate(entries: &[Plain], is_gnu: bool) -> Vec<u8> {
    let mut builder = ::tar::Builder::new(Vec::new());
    for plain in entries {
        let mut header = if is_gnu { ::tar::Header::new_gnu() } else { ::tar::Header::new_ustar() };
        header.set_entry_type(::tar::EntryType::new(plain.flag));
        header.set_size(plain.contents.len() as u64);
        header.set_mode(plain.mode);
        header.set_uid(plain.ids[0]);
        header.set_gid(plain.ids[1]);
        header.set_mtime(plain.mtime);
        match &*plain.link {
            "" => builder.append_data(&mut header, &plain.path, &*plain.contents).unwrap(),
            link => builder.append_link(&mut header, &plain.path, link).unwrap(),
        }
    }
    builder.into_inner().unwrap()
}

fn any_format() -> impl Strategy<Value = Format> {
    prop::sample::select(Format::NAMES.map(|(_, format)| format).to_vec())
}

/// The formats that can hold every generated entry.
fn roomy_format() -> impl Strategy<Value = Format> {
    prop::sample::select(vec![Format::Pax, Format::Gnu])
}

proptest! {
    #[test]
    fn we_read_what_the_crate_writes(entries in vec(plain(), 0..6), is_gnu: bool, chunk_size in 1..2000usize) {
        let found = parse(&written_by_the_crate(&entries, is_gnu), chunk_size).unwrap();
        prop_assert_eq!(found.iter().map(Plain::of).collect::<Vec<_>>(), entries);
    }

    #[test]
    fn the_crate_reads_what_we_write(mut entries in vec(plain(), 0..12), format in any_format()) {
        let mut out = Buf::default();
        entries.retain(|plain| {
            let refusal = encode(&Encoder::new(format), &plain.entry(), &plain.contents, &mut out).err();
            let may_overflow = matches!(format, Format::Ustar | Format::V7);
            assert!(refusal.as_ref().is_none_or(|error| may_overflow && error.code() == Code::FieldOverflow));
            refusal.is_none()
        });
        prop_assert_eq!(read_by_the_crate(&out), entries);
    }

    #[test]
    fn sparse_files_keep_their_holes((entry, stored, whole) in sparse_file(), format in roomy_format(), chunk_size in 1..2000usize) {
        let mut out = Buf::default();
        encode(&Encoder::new(format), &entry, &stored, &mut out).unwrap();
        let found = parse(&out, chunk_size).unwrap();
        prop_assert_eq!(&found[0].0.sparse, &entry.sparse);
        prop_assert_eq!(&out[found[0].0.origin.data_offset as usize..], &stored);
        prop_assert!(found[0].1 == whole);
        // The crate leaves pax sparse files unexpanded.
        prop_assert!(format == Format::Pax || read_by_the_crate(&out)[0].contents == whole);
    }

    #[test]
    fn a_cut_is_noticed_unless_it_is_between_entries(entries in vec(plain(), 1..4), format in roomy_format(), cut: prop::sample::Index, at_a_block: bool) {
        let archive = archive_of(format, &entries);
        let cut = cut.index(archive.len());
        let cut = if at_a_block { cut / BLOCK * BLOCK } else { cut };
        let starts: Vec<_> = parse(&archive, BLOCK).unwrap().iter().map(|(entry, _)| Details::of(entry).start_offset).collect();
        let expected = starts.iter().position(|start| *start == cut as u64).ok_or(Code::Truncated);
        prop_assert_eq!(parse(&archive[..cut], 700).map(|found| found.len()).map_err(|error| error.code()), expected);
    }

    #[test]
    fn parsing_can_resume_at_any_entry(entries in vec(plain(), 1..6), format in roomy_format(), first: prop::sample::Index) {
        let archive = archive_of(format, &entries);
        let first = first.index(entries.len());
        let entry = parse(&archive, BLOCK).unwrap().swap_remove(first).0;
        let (origin, details) = (&entry.origin, Details::of(&entry));
        let parser = Parser::resume(ReadOptions::default(), details.start_offset, details.globals.clone());
        let found = parse_with(parser, &archive[details.start_offset as usize..], 300).unwrap();
        prop_assert_eq!(found[0].0.origin.data_offset, origin.data_offset);
        prop_assert_eq!(found.iter().map(Plain::of).collect::<Vec<_>>(), &entries[first..]);
    }

    #[test]
    fn damage_gives_the_same_result_at_any_chunking(
        entries in vec(plain(), 1..3),
        (entry, stored, _) in sparse_file(),
        format in roomy_format(),
        edits in vec((0..3000usize, prop::sample::select(b"\0\n 0179-=,xgLS\x80\xff".to_vec())), 1..12),
    ) {
        let mut out = Buf::copy_of(&archive_of(format, &entries));
        let sparse_start = out.len();
        encode(&Encoder::new(format), &entry, &stored, &mut out).unwrap();
        for (index, (at, byte)) in edits.into_iter().enumerate() {
            let at = (at + sparse_start * (index % 2)) % out.len();
            let block = &mut out.as_chunks_mut::<BLOCK>().0[at / BLOCK];
            let was_header = header::has_valid_checksum(block);
            block[at % BLOCK] = byte;
            // With a fresh checksum, the damage reaches the code behind that check.
            if was_header {
                header::seal(block, format);
            }
        }
        let outcome = |chunk_size| {
            let found = parse(&out, chunk_size).map_err(|error| (error.code(), error.offset()));
            found.map(|found| found.iter().map(Plain::of).collect::<Vec<_>>())
        };
        prop_assert_eq!(outcome(out.len()), outcome(97));
    }
}

#[test]
fn sizes_around_8_gib_are_octal_then_base_256_or_refused() {
    const EIGHT_GIB: u64 = 8 << 30;
    for (size, (name, format)) in [EIGHT_GIB - 1, EIGHT_GIB, EIGHT_GIB + 1]
        .into_iter()
        .flat_map(|size| Format::NAMES.map(|format| (size, format)))
    {
        let mut out = Buf::default();
        let written =
            Encoder::new(format).entry(&Entry { path: "big".into(), size, ..Entry::default() }, &mut out);
        if size >= EIGHT_GIB && matches!(format, Format::Ustar | Format::V7) {
            assert_eq!((written.unwrap_err().code(), out.len()), (Code::FieldOverflow, 0), "{name}");
            continue;
        }
        let has_record = size >= EIGHT_GIB && format == Format::Pax;
        assert_eq!(out.len(), if has_record { 3 * BLOCK } else { BLOCK }, "{name}");
        let header = ::tar::Header::from_byte_slice(&out[out.len() - BLOCK..]);
        assert_eq!((header.size().unwrap(), header.as_bytes()[124] == 0x80), (size, size >= EIGHT_GIB));

        let mut parser = Parser::new(ReadOptions::default());
        let Some(Event::Entry(entry)) = parser.next(&mut out.freeze()).unwrap() else { panic!("no entry") };
        assert_eq!((entry.size, Details::of(&entry).records.len()), (size, usize::from(has_record)));
        parser.skip_body();
        assert_eq!(parser.skippable(), size.next_multiple_of(BLOCK as u64));
        assert_eq!(parser.finish().unwrap_err().code(), Code::Truncated);
        parser.skipped(parser.skippable());
        parser.finish().unwrap();
    }
}
