//! Writes, lists and opens the test format through the operations that every format shares.

use bytes::Bytes;

use super::harness::{Outcome, Sink, TempFolder, contents, number};
use super::{NAME, NEEDS_PARALLEL};
use crate::archive::listing::{entries, list};
use crate::archive::{SinkArguments, Writer, open};
use crate::base::boundary::Arguments;
use crate::base::{Code, Error, Failure, HeldBytes, Value, varint};
use crate::entry::{Entry, Extent, Kind};

fn file(path: &str, body: Vec<u8>) -> (Entry, Vec<u8>) {
    (Entry { path: path.to_owned().into(), size: body.len() as u64, ..Entry::default() }, body)
}

fn write(sink: &Sink, entries: Vec<(Entry, Vec<u8>)>) {
    let outcome = sink.run(
        |job, sink: SinkArguments<'_>| {
            let (job, (route, format)) = (job.clone(), sink.resolve()?);
            let turn = Writer::take_turn(&job, &route, &*format, true)?;
            Ok(Box::pin(async move {
                let mut writer = Writer::open(&job, &route, format, turn).await?;
                for (entry, body) in entries {
                    writer.start_entry(&entry)?;
                    for piece in body.chunks(100_000) {
                        writer.data(Bytes::copy_from_slice(piece)).await?;
                    }
                    writer.end_entry().await?;
                }
                writer.finish().await
            }))
        },
        [],
    );
    outcome.result.unwrap();
}

/// The path and the format's own field of each entry in a batch. It reads the parts that these tests use.
fn decode_batch(mut batch: &[u8]) -> Vec<(String, u32)> {
    fn numbers<const N: usize>(batch: &mut &[u8]) -> [u64; N] {
        [(); N].map(|()| {
            let (number, length) = varint::read(batch).unwrap();
            *batch = &batch[length..];
            number
        })
    }
    fn text<'a>(batch: &mut &'a [u8]) -> &'a [u8] {
        let [length] = numbers(batch);
        batch.split_off(..length as usize).unwrap()
    }
    let mut found = Vec::new();
    while !batch.is_empty() {
        let [parts, ..] = numbers::<8>(&mut batch);
        let path = String::from_utf8(text(&mut batch).to_vec()).unwrap();
        numbers::<4>(&mut batch);
        found.push((path, u32::from_be_bytes(text(&mut batch).try_into().unwrap())));
        // Two owner names if the first bit is set, and a link if the second is.
        (0..2 * (parts & 1) + (parts >> 1 & 1)).for_each(|_| _ = text(&mut batch));
    }
    found
}

/// The entries and the joined bodies that `list` or `entries` sent.
fn received(outcome: &Outcome) -> (Vec<(String, u32)>, Vec<u8>) {
    let (mut found, mut bodies) = (Vec::new(), Vec::new());
    for (_, message) in &outcome.messages {
        let Value::Bytes(batch) = message.get("batch") else { continue };
        found.extend(decode_batch(batch));
        let start = bodies.len();
        bodies.resize(start + number(message, "dataLength") as usize, 0);
        message.get("data").downcast::<HeldBytes>().unwrap().move_into(&mut bodies[start..]).unwrap();
    }
    (found, bodies)
}

fn described(entries: &[(Entry, Vec<u8>)]) -> Vec<(String, u32)> {
    entries.iter().map(|(entry, body)| (entry.display_path().into_owned(), crc32fast::hash(body))).collect()
}

/// The code, stage and path of the error that an operation ended with.
fn failure(outcome: Outcome) -> (Code, String, String) {
    let error: Error = outcome.result.err().unwrap();
    let (code, Failure { stage, path, .. }) = (error.code(), error.into());
    (code, stage.unwrap_or_default().to_owned(), path.unwrap_or_default())
}

#[test]
fn lists_entries_and_gives_bodies_in_order_while_decoding_them_in_parallel() {
    let folder = TempFolder::create("toy-list");
    let sink = Sink::new(folder.join("archive"));
    let mut files: Vec<_> = (0..700).map(|n| file(&format!("small/{n}"), contents(n, n))).collect();
    files.insert(3, file(&format!("a{NEEDS_PARALLEL}"), contents(1, 3_000_001)));
    files.insert(4, file(&format!("b{NEEDS_PARALLEL}"), contents(2, 10)));
    write(&sink, files.clone());

    let listed = sink.run(list, []);
    assert_eq!(received(&listed), (described(&files), Vec::new()));
    listed.result.unwrap();
    let iterated = sink.run(entries, []);
    assert!(
        received(&iterated) == (described(&files), files.into_iter().flat_map(|(_, body)| body).collect())
    );
    iterated.result.unwrap();
}

#[test]
fn a_link_with_a_size_has_no_body() {
    let folder = TempFolder::create("toy-sized-link");
    let sink = Sink::new(folder.join("archive"));
    let link = Entry { path: "link".into(), link: "a".into(), kind: Kind::Symlink, ..Entry::default() };
    write(&sink, vec![file("a", vec![7]), (link, Vec::new())]);
    // The archive ends with the link's record, whose size comes before its mode, time, checksum and two names.
    let mut bytes = std::fs::read(&sink.path).unwrap();
    let size_end = bytes.len() - 8 - (4 + 8 + 4) - (2 + "link".len()) - (2 + "a".len());
    bytes[size_end - 1] = 1;
    std::fs::write(&sink.path, bytes).unwrap();

    let outcome = sink.run(entries, []);
    assert_eq!(received(&outcome).1, [7]);
    outcome.result.unwrap();
}

#[test]
fn appends_and_fills_holes() {
    let folder = TempFolder::create("toy-append");
    let sink = Sink::new(folder.join("archive"));
    write(&sink, vec![file("old", b"abc".to_vec())]);
    let extents = vec![Extent { offset: 2, length: 1 }, Extent { offset: 4, length: 2 }];
    let sparse = Entry { path: "holes".into(), size: 7, sparse: Some(extents), ..Entry::default() };
    write(&Sink { append: true, ..sink.clone() }, vec![(sparse, b"xyz".to_vec())]);
    assert_eq!(received(&sink.run(entries, [])).1, b"abc\0\0x\0yz\0");
}

#[test]
fn opens_selects_resolves_and_reads_a_range() {
    let folder = TempFolder::create("toy-open");
    let (sink, body) = (Sink::new(folder.join("archive")), contents(5, 600_000));
    let link =
        Entry { path: "link".into(), link: "dir/big".into(), kind: Kind::Hardlink, ..Entry::default() };
    write(&sink, vec![file("first", vec![1]), file("dir/big", body.clone()), (link, Vec::new())]);

    let opened = sink.run(open::open, []).result.unwrap();
    let archive = ("archive", opened.get("handle").clone());
    let arguments = Value::map([archive.clone(), ("select", "descendants".into()), ("entry", 2.into())]);
    let batch = &open::select(Arguments::read("open", &arguments)).unwrap().batch;
    let paths: Vec<_> = decode_batch(batch).into_iter().map(|(path, _)| path).collect();
    assert_eq!(paths, ["first", "dir/", "dir/big", "link"]);
    assert_eq!(open::resolve(Arguments::read("open", &arguments)).unwrap().unwrap().number, 1);

    let range = [("entry", 1), ("link", 2), ("offset", 1000), ("length", 400_000)];
    let range = range.map(|(name, number)| (name, Value::from(number)));
    let read = sink.run(open::read_entry, range.into_iter().chain([archive.clone()])).result.unwrap();
    assert!(matches!(read, Value::Bytes(bytes) if bytes == body[1000..401_000]));
}

#[test]
fn a_damaged_body_fails_in_its_turn_and_never_arrives_whole() {
    let folder = TempFolder::create("toy-damage");
    let sink = Sink::new(folder.join("archive"));
    for size in [0, 100, 3_000_000] {
        let files = vec![file("good", vec![1; 10]), file("bad", contents(0, size))];
        write(&sink, files.clone());
        let intact = std::fs::read(&sink.path).unwrap();
        // The last directory record ends in its size, mode, time, checksum and names, before the 8-byte footer.
        let checksum = intact.len() - 8 - (2 + "bad".len() + 2) - 4;
        let last_byte_of_size = checksum - 8 - 4 - 1;
        for (place, change, code) in [
            (checksum, 1, Code::Checksum),
            (last_byte_of_size, 1, Code::Corrupt),
            (last_byte_of_size, u8::MAX, Code::Corrupt),
        ] {
            let mut damaged = intact.clone();
            damaged[place] = damaged[place].wrapping_add(change);
            let stated_size = u64::from_be_bytes(*damaged[..=last_byte_of_size].last_chunk().unwrap());
            std::fs::write(&sink.path, damaged).unwrap();
            let outcome = sink.run(entries, []);
            let (found, bodies) = received(&outcome);
            assert_eq!((found.len(), &bodies[..10]), (2, &files[0].1[..]));
            assert!(bodies.len() as u64 - 10 < stated_size.max(1));
            assert_eq!(failure(outcome), (code, NAME.to_owned(), "bad".to_owned()));
        }
    }
}

#[test]
fn limits_hold_and_name_the_format() {
    let folder = TempFolder::create("toy-limits");
    let sink = Sink::new(folder.join("archive"));
    write(&sink, vec![file("a", vec![1; 10]), file("b/c", vec![2; 10])]);
    let limited = |name, limit: u32| Sink { limits: Value::map([(name, limit.into())]), ..sink.clone() };
    for (name, limit) in [("maxEntries", 1), ("maxDepth", 1), ("maxBytes", 19)] {
        let outcome = limited(name, limit).run(entries, []);
        assert_eq!(received(&outcome).1, [1; 10]);
        assert!(
            outcome.result.as_ref().err().unwrap().message().ends_with(&format!("`limits.{name}` in .toy()"))
        );
        assert_eq!(failure(outcome), (Code::Limit, NAME.to_owned(), "b/c".to_owned()));
        assert!(limited(name, limit + 1).run(entries, []).result.is_ok());
    }
    assert!(limited("maxBytes", 0).run(list, []).result.is_ok());
}
