//! Tar as an `ArchiveFormat`. It joins the parser, encoder and index of `crate::tar`, which do no I/O, to flows
//! and files.

mod append;
pub mod batch;
mod bodies;
mod encoder;
mod index_file;
pub(super) mod open;
pub(super) mod reader;
mod scan;

use std::sync::Arc;

use bytes::Bytes;

use self::reader::TarReader;
use super::DeclaredArchive;
use super::batch::{BatchDecoder, BatchEncoder};
use super::catalog::{Catalog, OpenArchive};
use super::encoder::Writing;
use super::format::{ArchiveFormat, Purpose, Reading};
use crate::base::boundary::{Choice, Handle, OneOf, Text, arguments};
use crate::base::{Buf, Result};
use crate::entry::{Entry, LimitOptions, Limits, NameEncoding};
use crate::pipeline::file::Target;
use crate::pipeline::{Job, Route};
use crate::stage::Pending;
use crate::tar::{Encoder, Format, NAME, ReadOptions};

/// The options of `.tar()`.
pub(super) struct Tar {
    /// The dialect to write. Reading takes every dialect.
    format: Format,
    pub read: ReadOptions,
}

arguments! {
    pub struct TarOptions<'a> {
        format?: OneOf<Format>,
        name_encoding?: Text,
        ignore_zeros?: bool,
        require_end?: bool,
        limits?: LimitOptions<'a>,
    }
}

impl Choice for Format {
    const NAMES: &[(&str, Self)] = &Self::NAMES;
}

pub fn declare(options: TarOptions<'_>) -> Result<Handle<DeclaredArchive>> {
    Tar::new(options).map(DeclaredArchive::handle).map_err(|error| error.with_stage(NAME))
}

impl Tar {
    pub fn new(options: TarOptions<'_>) -> Result<Self> {
        let limits = Limits::from_option(options.limits)?;
        Ok(Self {
            format: options.format.choice()?.unwrap_or_default(),
            read: ReadOptions {
                limits,
                ignore_zeros: options.ignore_zeros.is_set()?,
                require_end: options.require_end.is_set()?,
                name_encoding: NameEncoding::from_option(options.name_encoding)?,
            },
        })
    }

    fn encoder(&self) -> Encoder {
        Encoder { name_encoding: self.read.name_encoding, ..Encoder::new(self.format) }
    }
}

impl ArchiveFormat for Tar {
    fn name(&self) -> &'static str {
        NAME
    }

    fn limits(&self) -> Limits {
        self.read.limits
    }

    fn read<'a>(&'a self, job: &'a Job, route: &'a Route, purpose: Purpose) -> Pending<'a, Reading> {
        Box::pin(async move {
            if purpose == Purpose::List
                && let Some(reading) = open::list_remote(job, route, self.read).await?
            {
                return Ok(reading);
            }
            let may_seek = purpose != Purpose::Extract;
            Ok(Reading::Sequential(Box::new(TarReader::open(job, route, self.read, may_seek)?)))
        })
    }

    fn open<'a>(&'a self, job: &'a Job, route: &'a Route, _: u64) -> Pending<'a, OpenArchive> {
        Box::pin(open::open(job, route, self.read))
    }

    fn open_with_index<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        index: Bytes,
    ) -> Pending<'a, OpenArchive> {
        Box::pin(open::open_with_index(job, route, self.read, index))
    }

    fn stored_index<'a>(&'a self, job: &'a Job, route: &'a Route) -> Pending<'a, Option<Arc<dyn Catalog>>> {
        Box::pin(async move {
            let Some(stored) = route.stored()? else { return Ok(None) };
            let Some(decoded) = route.seek(job, stored).await? else { return Ok(None) };
            Ok(open::stored_index(&*decoded, self.read).await?.map(|index| Arc::new(index) as _))
        })
    }

    fn check_route(&self, route: &Route) -> Result<()> {
        append::check(route, self.read)
    }

    fn check_entry(&self, entry: &Entry) -> Result<()> {
        self.encoder().entry(entry, &mut Buf::default()).map(drop)
    }

    fn write<'a>(&'a self, route: &'a Route, target: Option<&'a mut Target>) -> Pending<'a, Writing> {
        Box::pin(async move {
            let existing = match target.and_then(Target::appender) {
                Some(appender) => append::rewind(route, self.read, appender).await?,
                None => append::Existing::default(),
            };
            Ok(Writing {
                encoder: encoder::archive_encoder(Encoder { globals: existing.globals, ..self.encoder() }),
                offset: existing.length,
                missing_end: existing.missing_end,
                indexer: route.plan().takes_annex().then(encoder::indexer),
                directory: None,
            })
        })
    }

    fn batch_encoder(&self) -> BatchEncoder {
        batch::encoder()
    }

    fn decode_entry(&self, batch: &mut BatchDecoder) -> Result<Entry> {
        batch::decode_entry(batch)
    }
}
