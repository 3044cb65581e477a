//! A stage of a chain once it is declared: a format with its options, held to what its row in the table allows.

use std::sync::Arc;

use super::compress::member_boundary::{OtherBytes, TrailingArguments};
use super::members::Framing;
use super::row::FormatRow;
use super::{Checkpoint, Context, Format, Kind, Pending, ReadAt, Stage, Traits};
use crate::base::boundary::{Arguments, Number, arguments};
use crate::base::{Error, Result, Value};

arguments! {
    /// The option that the driver, and not the format, obeys.
    pub struct ThreadsArguments<'a> {
        threads?: Number,
    }
}

/// One stage of a chain, as declared.
#[derive(Clone)]
pub struct Declared {
    pub name: &'static str,
    pub format: ConfiguredFormat,
    /// The caller's bound on this stage's parallel blocks.
    pub threads: Option<usize>,
    /// The caller wrote `trailing: 'error'`, and so wants every byte checked.
    pub is_strict: bool,
}

impl Declared {
    /// A codec that has no row in the table, since no chain can name it.
    pub fn unlisted(name: &'static str, format: Arc<dyn Format>) -> Self {
        const ROW: &FormatRow = &FormatRow::detected("unlisted");
        Self {
            name,
            format: ConfiguredFormat { row: ROW, kind: Kind::Compression, format },
            threads: None,
            is_strict: false,
        }
    }

    pub(super) fn new(row: &'static FormatRow, options: &Value) -> Result<Self> {
        let name = row.name;
        let (kind, constructor) = row.stage.ok_or_else(|| Error::internal(format!("{name} has no stage")))?;
        Ok(Self {
            name,
            format: ConfiguredFormat { row, kind, format: (constructor.declare)(name, options)? },
            threads: ThreadsArguments::read(name, options).threads.integer(1..=1024)?,
            is_strict: matches!(
                TrailingArguments::read(name, options).trailing.choice(),
                Ok(Some(OtherBytes::Error))
            ),
        })
    }
}

/// A `Format` as the engine sees it. It never appends, flushes or seeks unless its row says that it can.
#[derive(Clone)]
pub struct ConfiguredFormat {
    row: &'static FormatRow,
    kind: Kind,
    format: Arc<dyn Format>,
}

impl ConfiguredFormat {
    pub fn traits(&self, context: Context<'_>) -> Traits {
        let most = Traits {
            concatenates: self.row.can_append,
            flushes: self.row.can_flush,
            ..Traits::of(self.kind)
        };
        let adjusted = self.format.adjust_traits(most, context);
        Traits {
            kind: most.kind,
            concatenates: most.concatenates && adjusted.concatenates,
            flushes: most.flushes && adjusted.flushes,
            ..adjusted
        }
    }

    pub fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.format.encoder(context)
    }

    pub fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.format.decoder(context)
    }

    pub fn encoded_length(&self, length: u64) -> Option<u64> {
        if self.kind == Kind::Transparent { Some(length) } else { self.format.encoded_length(length) }
    }

    pub fn resume(&self, codec: &str, from: &Checkpoint) -> Result<Box<dyn Stage>> {
        self.format.resume(codec, from)
    }

    pub fn framing(&self, context: Context<'_>) -> Option<Box<dyn Framing>> {
        self.traits(context).concatenates.then(|| self.format.framing(context))?
    }

    pub fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        if self.row.can_seek { self.format.seek(stored) } else { Box::pin(async { Ok(None) }) }
    }
}
