//! The final entries of a prepared archive. A `Plan` says which files to pack and looks at each afresh, whereas this
//! fixes every header, hard link and map of holes. So only the files' contents are left to read, and any number of
//! streams have the same length.

use std::collections::HashMap;

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use super::anchor::{Anchor, anchor_of};
use super::change::Change;
use super::context::PackContext;
use super::item::{Inspected, Item, Known};
use super::links::{FirstNames, link_entry};
use super::open_file::OpenFile;
use super::path_list::{PathReader, PathWriter};
use super::plan::{Replay, go_to, malformed};
use crate::archive::Measure;
use crate::base::Result;
use crate::disk::dir_stack::DirStack;
use crate::disk::platform::{Kind, Stat};
use crate::entry::{Entry, paths};
use crate::pipeline::{Job, Yielder};

struct Row {
    stat: Stat,
    /// As in a step of the plan.
    named_depth: u32,
    /// `None` for the usual file, whose entry `PackContext::entry` makes again from `stat`. That saves memory.
    entry: Option<Box<Entry>>,
}

pub struct Manifest {
    rows: Vec<Row>,
    /// The path of each row. That of a whiteout is empty, like that of the folder itself.
    paths: Bytes,
    /// By their paths.
    anchors: HashMap<Vec<u8>, Anchor>,
}

/// An item whose entry is complete, unless it is to become a hard link.
struct Completed {
    path: Vec<u8>,
    entry: Entry,
    stat: Stat,
    /// Whether the entry has nothing that `stat` does not say.
    is_usual: bool,
    /// For a file with several names: a hash of its contents, or of a symlink's target.
    digest: Option<u64>,
}

impl Manifest {
    /// Opens each file, so that one which cannot be read shows now, and gives `measure` each entry.
    pub async fn new(
        job: &Job,
        context: &PackContext,
        mut items: Replay<'_>,
        measure: &mut Measure,
    ) -> Result<Self> {
        let (mut rows, mut paths, mut first_names) =
            (Vec::new(), PathWriter::default(), FirstNames::default());
        let mut anchors = HashMap::new();
        while let Some(item) = items.next().await? {
            context.class.note_progress();
            let Some(Completed { path, entry, stat, is_usual, digest }) = complete(context, item).await?
            else {
                continue;
            };
            let first_name = digest.and_then(|digest| first_names.find_or_add(&entry.path, &stat, digest));
            let is_usual = is_usual && first_name.is_none();
            let entry = first_name.map(|target| link_entry(&entry, target)).unwrap_or(entry);
            measure.add(&entry)?;
            paths.path(&path);
            let anchor = anchor_of(&path, items.named_depth());
            if !anchors.contains_key(anchor) {
                anchors.insert(anchor.to_vec(), Anchor::at(context, anchor)?);
            }
            rows.push(Row {
                stat,
                named_depth: items.named_depth(),
                entry: (!is_usual).then(|| Box::new(entry)),
            });
            job.progress(|progress| progress.entries = Some(rows.len() as u64));
        }
        rows.shrink_to_fit();
        Ok(Self { rows, paths: paths.into_bytes().into(), anchors })
    }

    pub fn count(&self) -> u64 {
        self.rows.len() as u64
    }

    /// `context` is one `for_prepared_stream`.
    pub fn items<'a>(&'a self, context: &'a PackContext, dir_stack: DirStack) -> ManifestItems<'a> {
        let (rows, paths) = (self.rows.iter(), PathReader::new(self.paths.clone()));
        let (anchors, yielder) = (&self.anchors, Yielder::default());
        ManifestItems { context, dir_stack, rows, paths, anchors, checked_anchor: None, yielder }
    }
}

/// `None` if the file is left out, with a warning.
async fn complete(context: &PackContext, item: Item) -> Result<Option<Completed>> {
    let (folder, name, known) = match item {
        Item::File { folder, name, known } => (folder, name, known),
        Item::Bodiless(inspected) => {
            let Inspected { path, entry, stat, may_be_linked, .. } = *inspected;
            let digest = may_be_linked.then(|| xxh64(&entry.link, 0));
            return Ok(Some(Completed { path, entry, stat, is_usual: false, digest }));
        }
    };
    let Some(opened) = OpenFile::new(context, &folder, &name)? else { return Ok(None) };
    let Some(mut entry) = opened.entry(context, &known)? else { return Ok(None) };
    if !opened.complete_entry(context, &mut entry).await? {
        return Ok(None);
    }
    let (stat, mut digest) = (opened.stat, None);
    if context.may_be_linked(&stat, &folder.stat) {
        let Some(found) = opened.digest(context).await? else { return Ok(None) };
        digest = Some(found);
    }
    let may_be_mapped = matches!(known, Known::Inspected(_));
    let is_usual =
        !may_be_mapped && entry.xattrs.is_empty() && entry.sparse.is_none() && entry.size == stat.size;
    Ok(Some(Completed { path: paths::join(&folder.path, &name), entry, stat, is_usual, digest }))
}

/// Gives the items of a manifest, for one stream.
pub struct ManifestItems<'a> {
    context: &'a PackContext,
    pub dir_stack: DirStack,
    rows: std::slice::Iter<'a, Row>,
    paths: PathReader,
    anchors: &'a HashMap<Vec<u8>, Anchor>,
    /// The anchor that `dir_stack` has not left since it was checked.
    checked_anchor: Option<&'a [u8]>,
    yielder: Yielder,
}

impl ManifestItems<'_> {
    /// A prepared context leaves nothing out, so each `None` from it here is an internal error.
    pub async fn next(&mut self) -> Result<Option<Item>> {
        self.yielder.yield_if_due().await;
        let Some(row) = self.rows.next() else { return Ok(None) };
        let (context, path) = (self.context, self.paths.path().ok_or_else(malformed)?);
        let entry = row.entry.as_deref().cloned().or_else(|| context.entry(path, &row.stat));
        let prepared = Box::new(Inspected::of_entry(entry.ok_or_else(malformed)?, row.stat));
        if path.is_empty() {
            return Ok(Some(Item::Bodiless(prepared)));
        }
        let mut go_to =
            |to| go_to(context, &mut self.dir_stack, to, row.named_depth, path)?.ok_or_else(malformed);
        let anchor_path = anchor_of(path, row.named_depth);
        if self.checked_anchor != Some(anchor_path) {
            let (key, anchor) = self.anchors.get_key_value(anchor_path).ok_or_else(malformed)?;
            anchor.check(context, &*go_to(anchor_path)?)?;
            self.checked_anchor = Some(key);
        }
        let (parent, name) = paths::split(path);
        let folder = go_to(parent)?;
        if prepared.entry.kind.has_body() {
            return Ok(Some(Item::File { folder, name: name.to_vec(), known: Known::Prepared(prepared) }));
        }
        let now = folder.dir.stat(name, context.follow && row.stat.kind != Kind::Symlink);
        let now = context.unless_missed(now, "lstat", path)?.ok_or_else(malformed)?;
        // Using a FIFO or a device changes its time.
        let has_contents = matches!(now.kind, Kind::File | Kind::Symlink);
        match Change::since_prepared(&row.stat, &now, || {
            context.is_local_disk(folder.dir.as_file(), &folder.stat)
        }) {
            Some(change) if has_contents || change == Change::Replaced => {
                context.report_change(path, change)?
            }
            _ => {}
        }
        Ok(Some(Item::Bodiless(prepared)))
    }
}
