//! `.archive()`: reads tar or zip, whichever the bytes are. To write, the facade picks one of the two by the file's
//! extension.

use std::sync::Arc;

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::DeclaredArchive;
use super::batch::{BatchDecoder, BatchEncoder};
use super::catalog::{Catalog, OpenArchive};
use super::encoder::Writing;
use super::format::{ArchiveFormat, Purpose, Reading};
use super::tar::open::open_spooled;
use super::tar::reader::TarReader;
use super::tar::{Tar, TarOptions};
use super::zip::source::Source;
use super::zip::{Zip, ZipOptions, locate};
use crate::base::boundary::{Handle, PathName, arguments, constants};
use crate::base::{Error, Gather, Result};
use crate::entry::{Entry, Limits};
use crate::pipeline::file::Target;
use crate::pipeline::{Counts, Flow, FlowExt as _, Job, Route, flow_of, flow_of_range};
use crate::stage::Pending;
use crate::stage::detect::detect;
use crate::stage::table::FORMATS;
use crate::tar::{BLOCK, header};
use crate::zip;

const NAME: &str = "archive";

/// The extensions of zip, and of the formats that are a zip by another name.
#[rustfmt::skip]
const ZIP_EXTENSIONS: &[&str] = &[
    "zip", "zipx", "jar", "war", "ear", "aar", "apk", "ipa", "whl", "egg", "nupkg", "vsix", "xpi", "epub", "cbz", "kmz",
    "docx", "xlsx", "pptx", "odt", "ods", "odp",
];
const TAR_EXTENSIONS: &[&str] =
    &["tar", "tgz", "taz", "tzst", "tbz2", "tbz", "tb2", "tz2", "txz", "tlz4", "tsz"];

constants! {
    /// Each entry of a batch starts with one of these.
    pub ANY_FORMATS {
        const ENTRY_OF_TAR: u8 = 0;
        const ENTRY_OF_ZIP: u8 = 1;
    }
}

arguments! {
    pub struct AnyOptions<'a> {
        tar: TarOptions<'a>,
        zip: ZipOptions<'a>,
    }

    pub struct FileName<'a> {
        path: PathName,
    }
}

pub fn declare(options: AnyOptions<'_>) -> Result<Handle<DeclaredArchive>> {
    let tar = Tar::new(options.tar.nested()?.ok_or_else(|| options.tar.wrong("an object"))?)?;
    let zip = Zip::new(options.zip.nested()?.ok_or_else(|| options.zip.wrong("an object"))?)?;
    Ok(DeclaredArchive::handle(Any { tar, zip }))
}

/// `"tar"` or `"zip"`, if the name says which. The extensions of stages, as in `site.zip.age`, are passed over.
pub fn format_by_extension(name: FileName<'_>) -> Result<Option<&'static str>> {
    let path = name.path.path()?;
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    for extension in name.split_once('.').map_or("", |(_, extensions)| extensions).rsplit('.') {
        if ZIP_EXTENSIONS.contains(&extension) {
            return Ok(Some(zip::NAME));
        } else if TAR_EXTENSIONS.contains(&extension) {
            return Ok(Some(crate::tar::NAME));
        } else if !FORMATS.iter().any(|row| row.extensions.contains(&extension)) {
            break;
        }
    }
    Ok(None)
}

struct Any {
    tar: Tar,
    zip: Zip,
}

/// What a route holds, as far as its bytes have shown.
enum Found {
    Zip(Source),
    /// A tar archive whose route has not been read.
    Tar,
    /// A tar archive whose route is being read.
    FlowingTar(Flow, Arc<Counts>),
}

impl Any {
    /// Whether a file that starts with `head` is for the tar reader, if only to say what else it is. Zeros end a tar
    /// archive at once, so a zip may follow them.
    fn is_for_tar(&self, head: &[u8]) -> bool {
        let is_block = head.len() == BLOCK;
        (is_block && header::has_valid_checksum(head))
            || (is_block && header::is_zero(head) && self.tar.read.ignore_zeros)
            || detect(head).is_some_and(|found| found != zip::NAME)
    }

    /// Refuses a zip that is a member of a tar archive whose first header is damaged.
    async fn open_zip(&self, job: &Job, source: Source, has_tree: bool) -> Result<OpenArchive> {
        let bytes = Arc::clone(&source.bytes);
        let archive = self.zip.open_source(job, source, has_tree).await?;
        let (end, block) = (archive.prefix_length, BLOCK as u64);
        if end > 0
            && end.is_multiple_of(block)
            && header::has_valid_checksum(&bytes.read_at(end - block..end).await?)
        {
            return Err(Error::corrupt("the first header of the tar archive is damaged")
                .with_stage(NAME)
                .with_offset(0));
        }
        Ok(archive)
    }

    async fn sniff(&self, job: &Job, route: &Route, max_spooled: u64) -> Result<Found> {
        let (source, head, counts) = if let Some(source) = Source::seeking(job, route).await? {
            let head = source.bytes.read_at(0..source.bytes.size().min(BLOCK as u64)).await?;
            if self.is_for_tar(&head) {
                return Ok(Found::Tar);
            }
            (source, head, None)
        } else {
            let (flow, counts) = route.read_counted(job)?;
            let (head, flow) = peek(flow).await?;
            if self.is_for_tar(&head) {
                return Ok(Found::FlowingTar(flow, counts));
            }
            (Source::spooled(flow, &counts, &self.zip.0, max_spooled).await?, head, Some(counts))
        };
        let size = source.bytes.size();
        if size == 0 {
            return Err(
                Error::truncated("the archive has no bytes at all: it was cut short").with_stage(NAME)
            );
        }
        // A zip may have a program before it, and then only its later bytes show what it is.
        if zip::end::starts_archive(&head) || locate::has_traces(&*source.bytes).await? {
            return Ok(Found::Zip(source));
        } else if head.len() == BLOCK && header::is_zero(&head) {
            return Ok(counts.map_or(Found::Tar, |counts| {
                Found::FlowingTar(flow_of_range(source.bytes, 0..size), counts)
            }));
        }
        let message = "the bytes are neither a tar nor a zip archive: it may be cut short, or need another stage or key";
        Err(Error::corrupt(message).with_stage(NAME).with_offset(0))
    }
}

/// The first block of `flow`, and a flow that still has it.
async fn peek(mut flow: Flow) -> Result<(Bytes, Flow)> {
    let (mut head, mut rest) = (Gather::default(), Bytes::new());
    while !head.fill(&mut rest, BLOCK) {
        let Some(more) = flow.next_data().await? else {
            let head = head.take();
            return Ok((head.clone(), flow_of(head)));
        };
        rest = more;
    }
    let head = head.take();
    Ok((head.clone(), Box::pin(flow_of(head).chain(flow_of(rest)).chain(flow))))
}

impl ArchiveFormat for Any {
    fn name(&self) -> &'static str {
        NAME
    }

    fn limits(&self) -> Limits {
        self.tar.limits()
    }

    fn read<'a>(&'a self, job: &'a Job, route: &'a Route, purpose: Purpose) -> Pending<'a, Reading> {
        Box::pin(async move {
            match self.sniff(job, route, u64::MAX).await? {
                Found::Zip(source) => self.open_zip(job, source, false).await.map(Reading::FromCatalog),
                Found::Tar => self.tar.read(job, route, purpose).await,
                Found::FlowingTar(flow, counts) => {
                    Ok(Reading::Sequential(Box::new(TarReader::counted(flow, counts, self.tar.read))))
                }
            }
        })
    }

    fn open<'a>(&'a self, job: &'a Job, route: &'a Route, max_spooled: u64) -> Pending<'a, OpenArchive> {
        Box::pin(async move {
            match self.sniff(job, route, max_spooled).await? {
                Found::Zip(source) => return self.open_zip(job, source, true).await,
                Found::FlowingTar(flow, counts) if !route.can_read_again()? => {
                    let source = Source::spooled(flow, &counts, &self.zip.0, max_spooled).await?;
                    return open_spooled(job, source.bytes, source.stored_bytes, self.tar.read).await;
                }
                Found::Tar | Found::FlowingTar(..) => {}
            }
            self.tar.open(job, route, max_spooled).await
        })
    }

    /// Only tar has such an index. A zip is then refused as other bytes.
    fn open_with_index<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        index: Bytes,
    ) -> Pending<'a, OpenArchive> {
        self.tar.open_with_index(job, route, index)
    }

    fn stored_index<'a>(&'a self, job: &'a Job, route: &'a Route) -> Pending<'a, Option<Arc<dyn Catalog>>> {
        self.tar.stored_index(job, route)
    }

    fn check_route(&self, _: &Route) -> Result<()> {
        Err(not_written())
    }

    fn check_entry(&self, _: &Entry) -> Result<()> {
        Err(not_written())
    }

    fn write<'a>(&'a self, _: &'a Route, _: Option<&'a mut Target>) -> Pending<'a, Writing> {
        Box::pin(async { Err(not_written()) })
    }

    fn batch_encoder(&self) -> BatchEncoder {
        let (mut tar, mut zip) = (self.tar.batch_encoder(), self.zip.batch_encoder());
        BatchEncoder::new(move |entry, out| {
            let is_zip = entry.details::<zip::Details>().is_some();
            out.numbers([if is_zip { ENTRY_OF_ZIP } else { ENTRY_OF_TAR }.into()]);
            out.entry_by(if is_zip { &mut zip } else { &mut tar }, entry);
        })
    }

    fn decode_entry(&self, batch: &mut BatchDecoder) -> Result<Entry> {
        let as_tar = self.tar.decode_entry(&mut BatchDecoder(batch.0.clone()))?;
        let records = &crate::tar::Details::of(&as_tar).records;
        let is_zip = records.first().is_some_and(|record| super::zip::is_own_key(&record.key));
        if is_zip { self.zip.decode_entry(batch) } else { self.tar.decode_entry(batch) }
    }
}

fn not_written() -> Error {
    Error::internal("the facade must pick tar or zip for a write")
}
