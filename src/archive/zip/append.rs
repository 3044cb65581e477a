//! Adding entries to an existing zip, in the place of its directory.

use super::Settings;
use super::locate::{Located, locate};
use crate::base::{Error, Result};
use crate::pipeline::file::Target;
use crate::pipeline::{Job, Route};
use crate::stage::Kind;
use crate::zip::{DirectoryWriter, NAME};

/// Refuses to append through a codec or a cipher, where the old directory cannot be removed.
pub fn check(route: &Route) -> Result<()> {
    let appends = route.file().is_some_and(|file| file.append);
    match route.plan().lacking(|traits| traits.kind == Kind::Transparent).filter(|_| appends) {
        None => Ok(()),
        Some(stage) => {
            let message =
                format!("cannot add entries to a zip through {stage}: write the whole archive again");
            Err(Error::unsupported(message).with_stage(NAME))
        }
    }
}

/// Moves an append to the start of the directory. Gives a writer that has the old records, and that offset.
pub async fn rewind(target: &mut Target, settings: &Settings) -> Result<(DirectoryWriter, u64)> {
    let Some(appender) = target.current_appender(&Job::current()?).await? else {
        return Ok(Default::default());
    };
    let stored = appender.stored()?;
    if stored.size() == 0 {
        return target.continue_from(0).await.map(|()| Default::default());
    }
    let Located { directory, comment, end } = locate(&*stored, settings).await?;
    if stored.read_at(end..stored.size()).await?.iter().any(|byte| *byte != 0) {
        let message =
            format!("{} bytes follow the zip, and adding to it would destroy them", stored.size() - end);
        return Err(Error::unsupported(message).with_offset(end));
    }
    let start = directory.start();
    drop(stored);
    target.continue_from(start).await?;
    let mut writer = DirectoryWriter::after(directory);
    writer.comment = Some(comment);
    Ok((writer, start))
}
