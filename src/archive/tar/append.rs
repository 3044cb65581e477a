//! Adding entries to an existing tar archive, by writing over its end marker.

use super::reader::TarReader;
use crate::base::{Code, Error, Result};
use crate::pipeline::file::Appender;
use crate::pipeline::{Flow, Job, Route};
use crate::stage::Kind;
use crate::tar::{BLOCK, Globals, NAME, Parser, ReadOptions, padding_for};

/// The most padding that may follow the last entry. It is kept in memory, to be put back after a failure.
const LONGEST_TRAILER: u64 = 32 << 20;

/// What new entries must know of the archive that they are added to.
#[derive(Default)]
pub struct Existing {
    /// Where its last entry ends.
    pub length: u64,
    /// The global records in force there.
    pub globals: Globals,
    /// The error to warn of, if it had no end marker.
    pub missing_end: Option<Error>,
}

fn transforming_stage(route: &Route) -> Option<&'static str> {
    route.plan().lacking(|traits| traits.kind == Kind::Transparent)
}

/// Refuses to append through a codec or a cipher. The old end marker cannot be removed there, so readers would
/// stop before the new entries.
pub fn check(route: &Route, options: ReadOptions) -> Result<()> {
    let appends = route.file().is_some_and(|file| file.append);
    match transforming_stage(route).filter(|_| appends && !options.ignore_zeros) {
        None => Ok(()),
        Some(stage) => Err(Error::unsupported(format!(
            "cannot add entries through {stage}, since readers would stop at the old end of the archive: \
             use a plain archive, or write and read this one with `ignoreZeros`"
        ))
        .with_stage(NAME)),
    }
}

/// Moves the appender to the end of the last entry. Through a codec it only repairs a torn last member,
/// since the new entries form an archive of their own.
pub async fn rewind(route: &Route, options: ReadOptions, appender: &mut Appender) -> Result<Existing> {
    if transforming_stage(route).is_some() {
        let whole_length = |flow| length_of_whole_entries(flow, Parser::new(options));
        appender.repair_records(&Job::current()?, whole_length).await?;
        return Ok(Existing::default());
    }
    let stored = appender.stored()?;
    let mut reader = TarReader::seeking(stored.clone(), Parser::new(options));
    if let (whole, Some(cut)) = read_entries(&mut reader).await? {
        let message = format!(
            "{}. To add to the archive, keep a copy and truncate it to {whole} bytes, where its whole entries end",
            cut.message()
        );
        return Err(Error::truncated(message).with_offset(whole).with_stage(NAME));
    }
    let (end, size) = (reader.parser().content_end(), stored.size());
    if size - end > LONGEST_TRAILER || stored.read_at(end..size).await?.iter().any(|byte| *byte != 0) {
        let message = format!(
            "{} bytes follow the last entry, and adding to the archive would destroy them: \
             if they are another archive, set `ignoreZeros` in .tar()",
            size - end
        );
        return Err(Error::unsupported(message).with_offset(end).with_stage(NAME));
    }
    appender.rewind(end)?;
    let missing_end = (end > 0 && size < end + BLOCK as u64).then(|| {
        let message =
            "the archive had no end marker: it may have been cut short before these entries were added";
        Error::truncated(message).with_stage(NAME)
    });
    Ok(Existing { length: end, globals: reader.parser().globals().clone(), missing_end })
}

/// Reads to the end. Gives where the last whole entry ends and, if the archive is cut after that, the error.
async fn read_entries(reader: &mut TarReader) -> Result<(u64, Option<Error>)> {
    let mut whole = 0;
    loop {
        let end = reader.parser().content_end();
        let next = reader.next_entry().await;
        if end <= reader.parser().offset() {
            whole = end;
        }
        match next {
            Ok(Some(_)) => {}
            Ok(None) => return Ok((whole, None)),
            Err(error) if error.code() == Code::Truncated => return Ok((whole, Some(error))),
            Err(error) => return Err(error),
        }
    }
}

/// How much to keep of what a torn member decodes to. A cut entry is dropped, since a reader would take the
/// entries after it for its contents.
async fn length_of_whole_entries(flow: Flow, parser: Parser) -> Result<u64> {
    let mut reader = TarReader::new(flow, parser);
    let (whole, cut) = read_entries(&mut reader).await?;
    let length = reader.parser().offset();
    Ok(if cut.is_none() && padding_for(length) == 0 { length } else { whole })
}
