//! Writes tar: the headers of each entry, its body as it is, and padding to a whole block.

use bytes::Bytes;

use crate::archive::encoder::{BodyPlan, Encoder, RunEncoder};
use crate::archive::output::Indexer;
use crate::base::{Buf, Result};
use crate::entry::{Attribute, Entry};
use crate::tar::index::{MAX_INDEX, Recorder};
use crate::tar::{self, Details, END_MARKER, Format, Globals, ReadOptions, padding_for};

struct ArchiveEncoder {
    headers: tar::Encoder,
    /// The number of zeros that must follow the current body.
    padding: usize,
    /// The global records of the entry that was copied last.
    inherited: Globals,
}

pub fn archive_encoder(headers: tar::Encoder) -> Box<dyn Encoder> {
    Box::new(ArchiveEncoder { headers, padding: 0, inherited: Globals::default() })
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

    fn inherit(&mut self, entry: &Entry, out: &mut Buf) -> Result<()> {
        let wanted = &Details::of(entry).globals;
        if self.headers.format != Format::Pax || wanted.is_same(&self.inherited) {
            return Ok(());
        }
        let mut changes = self.inherited.changes_to(wanted);
        changes.retain(|record| tar::can_be_global(&record.key, &record.value));
        self.inherited = wanted.clone();
        if changes.is_empty() { Ok(()) } else { self.headers.global(&changes, out) }
    }

    fn length_of(&self, entry: &Entry) -> Result<u64> {
        let mut headers = Buf::default();
        let body = self.headers.entry(entry, &mut headers)?;
        Ok(headers.len() as u64 + body + padding_for(body) as u64)
    }

    fn measure(&self, entry: &Entry, _: &mut Vec<u8>) -> Result<Option<u64>> {
        self.length_of(entry).map(Some)
    }

    fn end_length(&self) -> u64 {
        END_MARKER.len() as u64
    }

    fn finish(&mut self, out: &mut Buf) {
        out.extend(&END_MARKER);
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
