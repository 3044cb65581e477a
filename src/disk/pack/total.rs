//! The option `total`: counts the bytes that the archive of a plan will have, without reading the files.

use super::context::PackContext;
use super::item::Item;
use super::links::{FirstNames, link_entry};
use super::open_file::OpenFile;
use super::plan::Replay;
use crate::archive::Writer;
use crate::base::Result;

/// What cannot be packed is left out of the count. The packing that follows warns of it.
pub async fn count(context: &PackContext, mut items: Replay<'_>, writer: &mut Writer) -> Result<()> {
    let (mut total, mut first_names) = (0u64, FirstNames::default());
    context.set_quiet(true);
    while let Some(item) = items.next().await? {
        context.class.note_progress();
        let (entry, stat, is_linkable) = match item {
            Item::Bodiless(inspected) => (inspected.entry, inspected.stat, inspected.may_be_linked),
            Item::File { folder, name, known } => {
                let Some(opened) = OpenFile::new(context, &folder, &name)? else { continue };
                let Some(mut entry) = opened.entry(context, &known)? else { continue };
                if !opened.add_holes(context, &mut entry).await? {
                    continue;
                }
                (entry, opened.stat, context.may_be_linked(&opened.stat, &folder.stat))
            }
        };
        let first_name = is_linkable.then(|| first_names.find_or_add(&entry.path, &stat, 0)).flatten();
        let entry = first_name.map(|target| link_entry(&entry, target)).unwrap_or(entry);
        total = total.saturating_add(writer.length_of(&entry)?);
    }
    context.set_quiet(false);
    writer.expect(total);
    Ok(())
}
