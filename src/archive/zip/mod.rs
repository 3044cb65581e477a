//! Zip as an `ArchiveFormat`. It joins `crate::zip`, which does no I/O, to sources and flows.
//!
//! To read, `source` gives random access, `locate` finds the directory, `catalog` lists its entries, and `bodies`
//! reads them with `decode`. To write, `encoder` takes the entries, with `large` for bodies that do not fit in
//! memory and `copy` for those of another zip. `append` adds to an archive.

mod append;
mod batch;
mod bodies;
mod catalog;
mod copy;
mod decode;
mod encoder;
mod large;
pub(super) mod locate;
pub(super) mod source;

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use zeroize::Zeroizing;

pub use self::batch::{ZIP_CODES, is_own_key};
use self::source::Source;
use super::DeclaredArchive;
use super::batch::{BatchDecoder, BatchEncoder};
use super::catalog::OpenArchive;
use super::encoder::Writing;
use super::format::{ArchiveFormat, Purpose, Reading};
use crate::base::boundary::{Binary, Field, Handle, Number, OneOf, PathName, Text, arguments};
use crate::base::{Error, Result};
use crate::entry::{Entry, Kind, LimitChecker, LimitOptions, Limits, NameEncoding};
use crate::pipeline::file::Target;
use crate::pipeline::{Job, Route};
use crate::stage::Pending;
use crate::zip::cipher::Password;
use crate::zip::codec::Compressor;
use crate::zip::{DirectoryWriter, Header, Locale, Method, NAME, Zone};

/// The options of `.zip()`.
pub(super) struct Settings {
    /// For an entry that names no method of its own.
    method: Method,
    /// The one that `level` applies to. `None` where that means no compression.
    compressor: Option<Compressor>,
    password: Option<Password>,
    comment: Option<Bytes>,
    locale: Locale,
    limits: Limits,
    spool_folder: Option<PathBuf>,
}

arguments! {
    pub struct ZipOptions<'a> {
        method?: OneOf<Method>,
        level?: Number,
        password?: Binary,
        name_encoding?: Text,
        comment?: Binary,
        limits?: LimitOptions<'a>,
        /// The local time zone, as `Zone::from_bytes` takes it.
        zone?: Binary,
        spool_folder?: PathName,
    }
}

pub fn declare(options: ZipOptions<'_>) -> Result<Handle<DeclaredArchive>> {
    Zip::new(options).map(DeclaredArchive::handle).map_err(|error| error.with_stage(NAME))
}

fn password_of(option: Field<'_, Binary>) -> Result<Option<Password>> {
    match option.bytes()? {
        Some(bytes) if bytes.is_empty() => Err(Error::invalid_arg("zip: `password` must not be empty")),
        bytes => Ok(bytes.map(|bytes| Arc::new(Zeroizing::new(bytes.to_vec())))),
    }
}

impl Settings {
    /// `None` for an entry that is to be stored.
    fn compressor_for(&self, method: Option<Method>) -> Option<Compressor> {
        let leveled = if self.method == Method::STORE { Method::DEFLATE } else { self.method };
        match method {
            Some(Method::STORE) => None,
            Some(method) if method == leveled => self.compressor,
            Some(method @ (Method::DEFLATE | Method::ZSTD)) => Some(Compressor::new(method)),
            // A method that we only read comes with an entry of another archive.
            _ => self.compressor_for(Some(self.method)),
        }
    }

    fn checker(&self) -> LimitChecker {
        LimitChecker::new(NAME, self.limits)
    }
}

pub(super) struct Zip(pub Arc<Settings>);

impl Zip {
    pub fn new(options: ZipOptions<'_>) -> Result<Self> {
        let method = options.method.choice()?.unwrap_or(Method::DEFLATE);
        let comment = options.comment.bytes()?.cloned();
        comment.iter().try_for_each(|comment| DirectoryWriter::check_comment(comment))?;
        Ok(Self(Arc::new(Settings {
            method,
            compressor: Compressor::new(if method == Method::STORE { Method::DEFLATE } else { method })
                .with_level(options.level)?,
            password: password_of(options.password)?,
            comment,
            locale: Locale {
                name_encoding: NameEncoding::from_option(options.name_encoding)?,
                zone: options.zone.bytes()?.map(|bytes| Zone::from_bytes(bytes)).unwrap_or_default(),
            },
            limits: Limits::from_option(options.limits)?,
            spool_folder: options.spool_folder.optional_path()?,
        })))
    }

    /// The archive in `source`. Only with `has_tree` can its entries be found by their paths.
    pub async fn open_source(&self, job: &Job, source: Source, has_tree: bool) -> Result<OpenArchive> {
        catalog::open(job, source, &self.0, has_tree).await.map_err(|error| error.with_stage(NAME))
    }
}

impl ArchiveFormat for Zip {
    fn name(&self) -> &'static str {
        NAME
    }

    fn limits(&self) -> Limits {
        self.0.limits
    }

    fn read<'a>(&'a self, job: &'a Job, route: &'a Route, _: Purpose) -> Pending<'a, Reading> {
        Box::pin(async {
            let source = Source::of_route(job, route, &self.0, u64::MAX).await?;
            self.open_source(job, source, false).await.map(Reading::FromCatalog)
        })
    }

    fn open<'a>(&'a self, job: &'a Job, route: &'a Route, max_spooled: u64) -> Pending<'a, OpenArchive> {
        Box::pin(async move {
            self.open_source(job, Source::of_route(job, route, &self.0, max_spooled).await?, true).await
        })
    }

    fn check_route(&self, route: &Route) -> Result<()> {
        append::check(route)
    }

    fn holds(&self, kind: Kind) -> bool {
        matches!(kind, Kind::File | Kind::Directory | Kind::Symlink)
    }

    fn check_entry(&self, entry: &Entry) -> Result<()> {
        Header::new(entry, &self.0.locale).map(drop)
    }

    fn write<'a>(&'a self, route: &'a Route, target: Option<&'a mut Target>) -> Pending<'a, Writing> {
        Box::pin(async move {
            append::check(route)?;
            let (mut directory, offset) = match target {
                Some(target) => {
                    append::rewind(target, &self.0).await.map_err(|error| error.with_stage(NAME))?
                }
                None => Default::default(),
            };
            directory.comment = self.0.comment.clone().or(directory.comment.take());
            let encoder = Box::new(encoder::ArchiveEncoder(Arc::clone(&self.0)));
            Ok(Writing {
                encoder,
                offset,
                missing_end: None,
                indexer: None,
                directory: Some(Box::new(directory)),
            })
        })
    }

    fn batch_encoder(&self) -> BatchEncoder {
        batch::encoder(self.0.method, self.0.password.is_some())
    }

    fn decode_entry(&self, batch: &mut BatchDecoder) -> Result<Entry> {
        batch::decode_entry(batch)
    }
}
