//! Packs and extracts a format whose directory is at its end, and whose bodies are each compressed.

use std::fs;

use super::compare::compare;
use super::extract::extract;
use super::pack::pack;
use crate::archive::test_format::harness::{Sink, TempFolder, contents, number, path_value};
use crate::archive::test_format::{NAME, NEEDS_PARALLEL};
use crate::archive::verify::verify;
use crate::base::{CHUNK, Code, Failure, Value};

#[test]
fn a_folder_survives_packing_and_extraction() {
    let folder = TempFolder::create("toy-round-trip");
    let (from, to, sink) = (folder.join("from"), folder.join("to"), Sink::new(folder.join("archive")));
    let mut files: Vec<_> = (0..300).map(|n| (format!("sub/{n}"), contents(n, n * 11))).collect();
    files.push((format!("a{NEEDS_PARALLEL}"), contents(1, 10 * CHUNK + 1)));
    files.push((format!("b{NEEDS_PARALLEL}"), contents(2, 5)));
    fs::create_dir_all(from.join("sub")).unwrap();
    files.iter().for_each(|(path, body)| fs::write(from.join(path), body).unwrap());
    // This name is encoded as a file in the middle of a run, and then replaced by a link.
    fs::hard_link(from.join("sub/100"), from.join("sub/150-link")).unwrap();
    files.push(("sub/150-link".to_owned(), files[100].1.clone()));

    let packed = sink.run(pack, [("path", path_value(&from))]).result.unwrap();
    let extracted = sink.run(extract, [("dir", path_value(&to))]).result.unwrap();
    for (path, body) in &files {
        assert!(fs::read(to.join(path)).unwrap() == *body, "{path}");
    }
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::nlink(&fs::metadata(to.join("sub/100")).unwrap()), 2);
    let size = fs::metadata(&sink.path).unwrap().len();
    for summary in [packed, extracted] {
        let totals = ["entries", "bytes", "storedBytes"].map(|name| number(&summary, name));
        assert_eq!(totals, [files.len() as u64 + 1, size, size]);
    }
}

#[test]
fn extraction_is_confined_and_its_error_names_the_format() {
    let folder = TempFolder::create("toy-confined");
    let (from, to, sink) = (folder.join("from"), folder.join("to"), Sink::new(folder.join("archive")));
    fs::create_dir(&from).unwrap();
    fs::write(from.join("..-outside"), b"contents").unwrap();
    sink.run(pack, [("path", path_value(&from))]).result.unwrap();
    assert!(sink.run(extract, [("dir", path_value(&to))]).result.is_ok());

    let mut archive = fs::read(&sink.path).unwrap();
    let name = archive.windows(3).position(|bytes| bytes == b"..-").unwrap();
    archive[name + 2] = b'/';
    fs::write(&sink.path, archive).unwrap();
    let error = sink.run(extract, [("dir", path_value(&to))]).result.err().unwrap();
    assert_eq!(error.code(), Code::UnsafeEntry);
    assert_eq!(Failure::from(error).stage, Some(NAME));
    assert!(!folder.join("outside").exists());
}

#[test]
fn increments_restore_and_are_verified_and_compared() {
    let folder = TempFolder::create("toy-increments");
    let (from, to, sink) = (folder.join("from"), folder.join("to"), Sink::new(folder.join("archive")));
    let differences = || {
        let outcome = sink.run(compare, [("dir", path_value(&to))]);
        outcome.result.map(|_| outcome.messages.len()).unwrap()
    };
    let night = |since: Value| {
        let packed =
            sink.run(pack, [("path", path_value(&from)), ("snapshot", true.into()), ("since", since)]);
        sink.run(extract, [("dir", path_value(&to)), ("layer", true.into())]).result.unwrap();
        packed.result.unwrap().get("snapshot").clone()
    };
    fs::create_dir_all(from.join("gone")).unwrap();
    ["gone/a", "kept", "changed"].iter().for_each(|name| fs::write(from.join(name), name).unwrap());
    let first = night(Value::Null);
    assert_eq!(differences(), 0);

    fs::remove_dir_all(from.join("gone")).unwrap();
    fs::write(from.join("changed"), b"anew").unwrap();
    night(first);
    assert_eq!(number(&sink.run(verify, []).result.unwrap(), "entries"), 2);
    assert!(!to.join("gone").exists() && to.join("kept").exists());
    assert_eq!(fs::read(to.join("changed")).unwrap(), b"anew");
    assert_eq!(differences(), 1);
}

#[test]
fn the_second_name_of_a_file_gets_its_contents() {
    let folder = TempFolder::create("toy-second-name");
    let (from, to, sink) = (folder.join("from"), folder.join("to"), Sink::new(folder.join("archive")));
    fs::create_dir(&from).unwrap();
    fs::write(from.join("a"), b"stored").unwrap();
    fs::hard_link(from.join("a"), from.join("b")).unwrap();
    sink.run(pack, [("path", path_value(&from))]).result.unwrap();
    sink.run(extract, [("dir", path_value(&to)), ("include", "b".into())]).result.unwrap();
    assert_eq!((to.join("a").exists(), fs::read(to.join("b")).unwrap()), (false, b"stored".to_vec()));
}
