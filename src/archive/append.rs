//! Adding entries to an archive that exists.

use super::{Reader, Settings};
use crate::base::{Error, Result};
use crate::pipeline::Route;
use crate::pipeline::file::Appender;
use crate::stage::Kind;
use crate::tar::{Globals, Parser};

/// The padding after the last entry is kept in memory, to be put back after a failure.
const LONGEST_TRAILER: u64 = 32 << 20;

fn transforming_stage(route: &Route) -> Option<&'static str> {
    route.plan().lacking(|traits| traits.kind == Kind::Transparent)
}

/// Behind a codec the old end marker cannot be removed, and readers would stop there.
pub fn check(route: &Route, settings: &Settings) -> Result<()> {
    let appends = route.file().is_some_and(|file| file.append);
    match transforming_stage(route).filter(|_| appends && !settings.read.ignore_zeros) {
        None => Ok(()),
        Some(stage) => Err(Error::unsupported(format!(
            "cannot add entries through {stage}, since readers would stop at the old end of the archive: \
             use a plain archive, or write and read this one with `ignoreZeros`"
        ))
        .with_stage("tar")),
    }
}

/// Moves the appender to the end of the last entry. Returns that offset, and the records in force there.
pub async fn rewind(route: &Route, settings: &Settings, appender: &mut Appender) -> Result<(u64, Globals)> {
    let stored = if transforming_stage(route).is_none() { route.stored()? } else { None };
    let Some(stored) = stored else { return Ok(Default::default()) };
    let mut reader = Reader::seeking(stored.clone(), Parser::new(settings.read));
    while reader.next_entry().await?.is_some() {}
    let (end, size) = (reader.parser().content_end(), stored.size());
    if size - end > LONGEST_TRAILER || stored.read_at(end..size).await?.iter().any(|byte| *byte != 0) {
        let message = format!(
            "{} bytes follow the last entry, and adding to the archive would destroy them: \
             if they are another archive, set `ignoreZeros` in .tar()",
            size - end
        );
        return Err(Error::unsupported(message).with_offset(end).with_stage("tar"));
    }
    appender.rewind(end)?;
    Ok((end, reader.parser().globals().clone()))
}
