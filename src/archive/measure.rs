//! Finds the length of an archive from its entries alone. It runs the format's own encoder on each header, and its
//! own directory, so the count cannot disagree with what is written.

use super::ArchiveFormat;
use super::encoder::{Encoder, Writing};
use super::output::Directory;
use crate::base::boundary::MAX_SAFE_INTEGER;
use crate::base::{Buf, Error, Result};
use crate::entry::{Attribute, Entry};
use crate::pipeline::Route;

/// The length of an archive, before any stage.
#[derive(Clone, Copy)]
pub struct Length {
    pub bytes: u64,
    /// False if the format compresses a body. `bytes` then counts that body as it is.
    pub is_exact: bool,
}

pub struct Measure {
    encoder: Box<dyn Encoder>,
    directory: Option<Box<dyn Directory>>,
    length: Length,
    records: Vec<u8>,
}

impl Measure {
    pub async fn new(format: &dyn ArchiveFormat, route: &Route) -> Result<Self> {
        let Writing { encoder, directory, offset, .. } = format.write(route, None).await?;
        Ok(Self { encoder, directory, length: Length { bytes: offset, is_exact: true }, records: Vec::new() })
    }

    pub fn global(&mut self, records: Vec<Attribute>) -> Result<()> {
        let mut header = Buf::default();
        self.encoder.global(records, &mut header)?;
        self.advance(header.len() as u64)
    }

    /// Counts the next entry. It fails as writing that entry would.
    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        self.records.clear();
        let Some(length) = self.encoder.measure(entry, &mut self.records)? else {
            self.length.is_exact = false;
            return self.advance(self.encoder.length_of(entry)?);
        };
        if let Some(directory) = &mut self.directory {
            directory.place(self.length.bytes, &self.records)?;
        }
        self.advance(length)
    }

    pub fn finish(mut self) -> Length {
        let mut end = Buf::default();
        self.encoder.finish(&mut end);
        let offset = self.length.bytes + end.len() as u64;
        let directory = self.directory.map(|directory| directory.finish(offset)).unwrap_or_default();
        Length {
            bytes: offset + directory.iter().map(|piece| piece.len() as u64).sum::<u64>(),
            ..self.length
        }
    }

    /// Sparse files can add up to any length, and JavaScript must be able to count it.
    fn advance(&mut self, length: u64) -> Result<()> {
        self.length.bytes = self.length.bytes.saturating_add(length);
        if self.length.bytes > MAX_SAFE_INTEGER {
            return Err(Error::limit(format!("the archive would have over {MAX_SAFE_INTEGER} bytes")));
        }
        Ok(())
    }
}
