//! Writes tar: the headers of each entry, its body as it is, and padding to a whole block.

use bytes::Bytes;

use crate::archive::encoder::{BodyPlan, Encoder, RunEncoder};
use crate::archive::output::Indexer;
use crate::base::{Buf, Result};
use crate::entry::{Attribute, Entry};
use crate::tar::index::{MAX_INDEX, Recorder};
use crate::tar::{self, END_MARKER, ReadOptions, padding_for};

struct ArchiveEncoder {
    headers: tar::Encoder,
    /// The number of zeros that must follow the current body.
    padding: usize,
}

pub fn archive_encoder(headers: tar::Encoder) -> Box<dyn Encoder> {
    Box::new(ArchiveEncoder { headers, padding: 0 })
}

impl Encoder for ArchiveEncoder {
    fn start_entry(&mut self, entry: &Entry, out: &mut Buf) -> Result<BodyPlan> {
        let length = self.headers.entry(entry, out)?;
        self.padding = padding_for(length);
        Ok(BodyPlan { fills_holes: length > entry.data_size(), encoder: None })
    }

    fn end_entry(&mut self, out: &mut Buf) {
        out.extend_zeros(self.padding);
    }

    fn run_encoder(&self) -> Box<dyn RunEncoder> {
        Box::new(self.headers.clone())
    }

    fn global(&mut self, records: Vec<Attribute>, out: &mut Buf) -> Result<()> {
        self.headers.global(&records, out)
    }

    fn finish(&mut self, _offset: u64, out: &mut Buf) -> Result<()> {
        out.extend(&END_MARKER);
        Ok(())
    }
}

impl RunEncoder for tar::Encoder {
    fn start_entry(&mut self, entry: &Entry, out: &mut Buf) -> Result<()> {
        self.entry(entry, out).map(drop)
    }

    fn end_entry(&mut self, _: &Entry, _: usize, body: usize, out: &mut Buf, _: &mut Vec<u8>) -> Result<()> {
        out.extend_zeros(padding_for((out.len() - body) as u64));
        Ok(())
    }
}

pub fn indexer() -> Box<dyn Indexer> {
    Box::new(Recorder::new(ReadOptions::unlimited()))
}

impl Indexer for Recorder {
    fn push(&mut self, bytes: &Bytes) -> bool {
        Recorder::push(self, bytes).is_ok() && self.size() <= MAX_INDEX
    }

    fn finish(self: Box<Self>) -> Result<Bytes> {
        Recorder::finish(*self)
    }
}
