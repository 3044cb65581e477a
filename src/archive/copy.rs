//! `copyTo()`: copies the chosen entries of one archive into another, of any format.

use super::encoder::Original;
use super::format::cannot_hold;
use super::link_copies::LinkCopies;
use super::select::{BodyPiece, Candidate, Role, SelectOptions, Selected, Selection};
use super::{DeclaredArchive, SinkArguments, Stored, Warnings, Writer, format_of};
use crate::base::boundary::{Handle, PathName, arguments};
use crate::base::{CHUNK, Error, Result};
use crate::entry::whiteout::Marker;
use crate::entry::{Entry, Kind};
use crate::pipeline::{Job, Route, RouteArguments, Yielder};
use crate::stage::Pending;

arguments! {
    pub struct CopyEntriesArguments<'a> extends (sink: SinkArguments<'a>, select: SelectOptions<'a>) {
        to: RouteArguments<'a>,
        to_format: Handle<DeclaredArchive>,
        spool_folder?: PathName,
    }
}

pub fn copy_entries(job: &Job, arguments: CopyEntriesArguments<'_>) -> Result<Pending<'static, Stored>> {
    let (job, (from, format)) = (job.clone(), arguments.sink.resolve()?);
    let (to, to_format) = (Route::new(arguments.to)?, format_of(arguments.to_format)?);
    let mut selection = Selection::new(&job, &format, arguments.select, 0, false)?;
    selection.map_to(&to_format);
    let spool_folder = arguments.spool_folder.optional_path()?;
    if to.appends_to(&from) {
        return Err(Error::invalid_arg("copyTo: an archive cannot be added to itself: leave out `append`"));
    }
    to_format.check_route(&to)?;
    let (from, turn) = to.take_turn_to_copy(&job, from)?;
    Ok(Box::pin(async move {
        let mut writer = Writer::open(&job, &to, to_format, turn).await?;
        let mut warnings = Warnings::default();
        // The source is closed before the end of the write, which may replace it.
        let from = from.open(&job).await?;
        let mut links = LinkCopies::new(&job, &from, format, spool_folder)?;
        let mut selected = selection.open(from).await?;
        copy_all(&mut selected, &mut links, &mut writer, &mut warnings).await?;
        links.write(selected, &mut writer, &mut warnings).await?;
        Ok(Stored { summary: writer.finish().await?, warnings: warnings.into_sorted().collect() })
    }))
}

async fn copy_all(
    selected: &mut Selected,
    links: &mut LinkCopies,
    writer: &mut Writer,
    warnings: &mut Warnings,
) -> Result<()> {
    let (mut yielder, mut has_deferred) = (Yielder::default(), false);
    let holds_links = writer.format().holds(Kind::Hardlink);
    if let Some(archive) = selected.archive() {
        archive.comment.iter().for_each(|comment| writer.inherit_comment(comment));
        if archive.prefix_length > 0 {
            let reason = format!(
                "the {} bytes before the archive, such as a program, are not copied",
                archive.prefix_length
            );
            warnings.add(b"", Error::unsupported(reason));
        }
    }
    while let Some((candidate, role)) = selected.next_entry(&mut ()).await? {
        yielder.yield_if_due().await;
        match role {
            Role::LeftOut => {}
            Role::Skipped(reason) => warnings.add(&candidate.entry.path, reason),
            Role::EarlyLink if selected.is_selective() || !holds_links => {
                has_deferred = true;
                selected.defer(candidate, false)?;
            }
            // In a layer, a link to a file of a lower layer must stay before the whiteout of that file.
            Role::Wanted if has_deferred && is_whiteout(&candidate.entry) => {
                has_deferred = false;
                selected.give_deferred_before(candidate);
            }
            _ if candidate.entry.kind == Kind::Hardlink && !holds_links => {
                links.add(candidate, selected, warnings)?
            }
            _ if !writer.format().holds(candidate.entry.kind) => {
                warnings.add(&candidate.entry.path, cannot_hold(&**writer.format(), candidate.entry.kind));
            }
            Role::Wanted | Role::EarlyLink | Role::TargetAsLink => {
                copy_entry(candidate, selected, writer, &mut yielder).await?;
            }
        }
    }
    for fault in [selected.missing_end(), writer.missing_end()].into_iter().flatten() {
        warnings.add(b"", fault);
    }
    Ok(())
}

fn is_whiteout(entry: &Entry) -> bool {
    entry.size == 0 && Marker::of(&entry.path).is_some()
}

async fn copy_entry(
    candidate: Candidate,
    selected: &mut Selected,
    writer: &mut Writer,
    yielder: &mut Yielder,
) -> Result<()> {
    writer.inherit(candidate.stored())?;
    let exact_path = candidate.entry.path == candidate.stored_path();
    let entry = Entry { exact_path, ..(*candidate.entry).clone() };
    let original = selected.archive().map(|archive| Original {
        archive,
        number: candidate.position(),
        entry: candidate.stored(),
    });
    if !original.map_or(Ok(false), |original| writer.start_copy(&entry, original))? {
        entry.check_readable()?;
        writer.start_entry(&entry)?;
    }
    while entry.kind.has_body()
        && entry.size > 0
        && entry.origin.fault.is_none()
        && let Some(piece) = selected.next_piece(&mut ()).await?
    {
        let BodyPiece::Data(mut bytes) = piece else { continue };
        // An archive in memory gives a whole body as one piece.
        while !bytes.is_empty() {
            writer.data(bytes.split_to(bytes.len().min(4 * CHUNK))).await?;
            yielder.yield_if_due().await;
        }
    }
    writer.end_entry().await
}
