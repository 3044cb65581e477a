//! The zip reader, through the operations that users call. What it accepts must survive a copy, and the `rawzip`
//! crate must then find the same entries.

use rwchain::archive::copy::copy_entries;
use rwchain::archive::verify::verify;
use rwchain::archive::{tar, zip};
use rwchain::base::boundary::{Arguments, Binary, Field, Number};
use rwchain::base::{Code, Result, Value};
use rwchain::pipeline::{Job, Plan};

use super::{Case, sample, seed, verdict};

/// scripts/fuzz.mjs has the same.
const PASSWORD: &[u8] = b"fuzz";

fn route(bytes: &[u8]) -> Value {
    let plan = Plan::new(Arguments::read("plan", &Value::Null)).unwrap();
    Value::map([("plan", Value::handle(plan)), ("bytes", bytes::Bytes::copy_from_slice(bytes).into())])
}

fn zip_format(options: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    let limits = ("limits", Value::map([("maxBytes", (1u64 << 20).into())]));
    zip::declare(Arguments::read("zip", &Value::map(options.into_iter().chain([limits])))).unwrap().into()
}

fn password() -> (&'static str, Value) {
    ("password", bytes::Bytes::from_static(PASSWORD).into())
}

/// The number of entries, if all of them are sound.
fn verified(archive: &[u8], format: Value) -> Result<u64> {
    let (job, arguments) = (Job::detached(), Value::map([("route", route(archive)), ("format", format)]));
    let summary: Value = job.block_on(verify(&job, Arguments::read("verify", &arguments))?)?.into();
    Ok(Field::<Number>::of("verify", "entries", &summary).size()?.unwrap())
}

fn copied(archive: &[u8], format: Value, to_format: Value) -> Result<Vec<u8>> {
    let arguments = Value::map([
        ("route", route(archive)),
        ("format", format),
        ("to", route(b"")),
        ("toFormat", to_format),
    ]);
    let job = Job::detached();
    let summary: Value = job.block_on(copy_entries(&job, Arguments::read("copyTo", &arguments))?)?.into();
    Ok(Field::<Binary>::of("copyTo", "stored", &summary).bytes()?.unwrap().to_vec())
}

pub fn check(case: Case) -> bool {
    let encoding = ("nameEncoding", if case.variant % 2 == 1 { "shift_jis".into() } else { Value::Null });
    let format = zip_format([password(), encoding]);
    let Ok(entries) = verdict(verified(&case.bytes, format.clone())) else { return false };
    match verdict(copied(&case.bytes, format, zip_format([]))) {
        Ok(copy) => {
            assert_eq!(verified(&copy, zip_format([])).unwrap(), entries);
            let theirs = rawzip::ZipArchive::from_slice(&copy).unwrap();
            assert_eq!(theirs.entries().map(std::result::Result::unwrap).count() as u64, entries);
        }
        // We read some names and times that we would not write.
        Err(code) => assert!(matches!(code, Code::InvalidArg | Code::FieldOverflow), "{code:?}"),
    }
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut builder = ::tar::Builder::new(Vec::new());
    let mut header = ::tar::Header::new_ustar();
    header.set_size(sample().len() as u64);
    builder.append_data(&mut header, "f/é", &sample()[..]).unwrap();
    header.set_size(0);
    header.set_entry_type(::tar::EntryType::Symlink);
    builder.append_link(&mut header, "link", "f").unwrap();
    let (archive, as_tar) =
        (builder.into_inner().unwrap(), || tar::declare(Arguments::read("tar", &Value::Null)).unwrap());
    let comment = ("comment", bytes::Bytes::from_static(b"comment").into());
    let options =
        [("method", "deflate".into()), ("method", "store".into()), ("method", "zstd".into()), comment];
    let written =
        options.into_iter().map(|option| copied(&archive, as_tar().into(), zip_format([option])).unwrap());
    written.flat_map(|zip| [seed(0, &zip), seed(1, &[b"a program", &zip[..], b"more"].concat())]).collect()
}
