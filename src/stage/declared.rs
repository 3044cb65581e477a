//! A stage of a chain once it is declared: a format with its options, held to what its row in the table allows.

use std::sync::Arc;

use super::members::Framing;
use super::row::FormatRow;
use super::{Context, Format, Kind, Pending, ReadAt, Stage, Traits};
use crate::base::{Options, Result, Value};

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
    pub(super) fn new(row: &'static FormatRow, options: Options<'_>) -> Result<Self> {
        let (kind, format) = row.declare(options)?;
        Ok(Self {
            name: row.name,
            format: ConfiguredFormat { row, kind, format },
            threads: options.integer("threads", 1..=1024)?,
            is_strict: matches!(options.get("trailing"), Value::Text(text) if text == "error"),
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

    pub fn framing(&self, context: Context<'_>) -> Option<Box<dyn Framing>> {
        self.traits(context).concatenates.then(|| self.format.framing(context))?
    }

    pub fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        if self.row.can_seek { self.format.seek(stored) } else { Box::pin(async { Ok(None) }) }
    }
}
