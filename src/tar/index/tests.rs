use proptest::prelude::*;

use super::*;
use crate::base::Buf;
use crate::entry::Time;
use crate::tar::{END_MARKER, Encoder, Format, padding_for};

fn archive(format: Format, files: &[(String, u16)]) -> Bytes {
    let (encoder, mut bytes) = (Encoder::new(format), Buf::default());
    for (path, size) in files {
        let mtime = Time { seconds: i64::from(*size) << 12, nanos: u32::from(size % 3) };
        let entry = Entry { path: path.clone().into(), size: (*size).into(), mtime, ..Entry::default() };
        let body = encoder.entry(&entry, &mut bytes).unwrap();
        bytes.extend(&vec![b'x'; body as usize + padding_for(body)]);
    }
    bytes.extend(&END_MARKER);
    bytes.freeze()
}

fn record(archive: &Bytes, chunk_size: usize) -> Bytes {
    let mut recorder = Recorder::new(ReadOptions::default());
    archive.chunks(chunk_size).for_each(|chunk| recorder.push(&archive.slice_ref(chunk)).unwrap());
    recorder.finish().unwrap()
}

fn load(index: &Bytes, archive: &Bytes) -> Result<Option<Index>> {
    let Some(mut loader) = Loader::new(index, archive.len() as u64, ReadOptions::default())? else {
        return Ok(None);
    };
    while loader.load_group()? {}
    loader.finish().map(Some)
}

fn files() -> impl Strategy<Value = Vec<(String, u16)>> {
    prop::collection::vec(("([ab]{1,2}/|[cé]{40}/){0,4}[a-d]{1,3}", 0..1500u16), 0..150)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn gives_back_every_header_and_finds_every_path(files in files(), is_gnu: bool, chunk_size in 1..3000usize) {
        let archive = archive(if is_gnu { Format::Gnu } else { Format::Pax }, &files);
        let stored = record(&archive, chunk_size);
        prop_assert_eq!(&stored, &record(&archive, archive.len()));
        let index = load(&stored, &archive).unwrap().unwrap();
        prop_assert_eq!(index.count() as usize, files.len());
        let mut reader = index.reader();
        for number in (0..files.len()).chain((0..files.len()).rev().step_by(7)) {
            let (path, size) = &files[number];
            let found = reader.entry(number as u32).unwrap();
            prop_assert_eq!((&found.entry.path[..], found.entry.size), (path.as_bytes(), u64::from(*size)));
            prop_assert!(archive[found.start_offset() as usize..].starts_with(&found.blocks));
            let last = files.iter().rposition(|(other, _)| other == path).map(|last| last as u32);
            prop_assert_eq!(index.tree.find(path.as_bytes()).and_then(|node| index.tree.entry(node)), last);
        }
    }

    #[test]
    fn a_damaged_index_never_points_outside_the_archive(files in files(), places: [prop::sample::Index; 40], byte: u8) {
        let archive = archive(Format::Pax, &files);
        let stored = record(&archive, archive.len());
        for place in places {
            let mut damaged = stored.to_vec();
            *place.get_mut(&mut damaged) = byte;
            let Ok(Some(index)) = load(&damaged.into(), &archive) else { continue };
            let mut reader = index.reader();
            for found in (0..index.count()).flat_map(|number| reader.entry(number)) {
                prop_assert!(end_offset(&found.entry) <= archive.len() as u64);
            }
        }
    }
}
