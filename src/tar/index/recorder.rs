//! Makes an index from an archive's bytes, as they are written or scanned.

use bytes::Bytes;

use super::delta::{Predictor, put_bytes, put_number};
use super::{GROUP, SIGNATURE, max_record_bytes};
use crate::base::Result;
use crate::entry::{Entry, Event};
use crate::tar::{BLOCK, Details, Globals, Parser, ReadOptions, end_offset, header};

pub struct Recorder {
    options: ReadOptions,
    parser: Parser,
    has_ended: bool,
    /// The bytes from `start` on, which lead up to the next entry's body.
    blocks: Vec<u8>,
    start: u64,
    /// Where the latest record's blocks end.
    recorded_end: u64,
    globals: Globals,
    path: Bytes,
    predictor: Predictor,
    count: u64,
    records: Vec<u8>,
    deltas: Vec<u8>,
}

impl Recorder {
    pub fn new(options: ReadOptions) -> Self {
        Self {
            options,
            parser: Parser::new(options),
            has_ended: false,
            blocks: Vec::new(),
            start: 0,
            recorded_end: 0,
            globals: Globals::default(),
            path: Bytes::new(),
            predictor: Predictor::default(),
            count: 0,
            records: Vec::new(),
            deltas: Vec::new(),
        }
    }

    /// The offset in the archive of the next byte of input.
    pub fn offset(&self) -> u64 {
        self.parser.offset()
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether the input so far ends with the end marker, or has gone past it.
    pub fn has_end_marker(&self) -> bool {
        self.has_ended || self.parser.missing_end().is_none()
    }

    /// Passes over the rest of a body, as far as an archive of `size` bytes goes, and says how much that was.
    pub fn skip_body(&mut self, size: u64) -> u64 {
        let length = self.start.min(size).saturating_sub(self.offset());
        self.parser.skipped(length);
        length
    }

    pub fn push(&mut self, chunk: &Bytes) -> Result<()> {
        let mut input = chunk.clone();
        while !self.has_ended {
            let (offset, rest) = (self.offset(), &chunk[chunk.len() - input.len()..]);
            let event = self.parser.next(&mut input)?;
            if self.parser.ignored_end() > self.start {
                self.blocks.clear();
                self.start = self.parser.ignored_end();
            }
            let taken = &rest[..rest.len() - input.len()];
            self.keep(&taken[self.start.saturating_sub(offset).min(taken.len() as u64) as usize..])?;
            match event {
                Some(Event::Entry(entry)) => {
                    self.record(&entry);
                    self.options
                        .limit_checker()
                        .check_held("the headers that open() must hold take", self.size())?;
                }
                Some(_) => self.has_ended = true,
                None => break,
            }
        }
        Ok(())
    }

    fn keep(&mut self, bytes: &[u8]) -> Result<()> {
        self.blocks.extend_from_slice(bytes);
        // The zero blocks between joined archives belong to no entry, so they are not recorded.
        let zeros =
            self.blocks.chunks_exact(BLOCK).take_while(|block| header::is_zero(block)).count() * BLOCK;
        self.blocks.drain(..zeros);
        self.start += zeros as u64;
        if self.blocks.len() as u64 > max_record_bytes(&self.options) {
            return Err(self.options.limit_checker().too_much_metadata("an entry's headers take"));
        }
        Ok(())
    }

    fn record(&mut self, entry: &Entry) {
        if self.count.is_multiple_of(GROUP.into()) {
            (self.path, self.predictor) = Default::default();
        }
        let (blocks, deltas_before) = (self.blocks.as_chunks().0, self.deltas.len());
        self.predictor.encode(blocks, &entry.path, &mut self.deltas);
        let globals = &Details::of(entry).globals;
        let has_global = !globals.is_same(&self.globals);
        let shared = self.path.iter().zip(&entry.path).take_while(|(last, this)| last == this).count();
        put_number(&mut self.records, (self.start - self.recorded_end) / BLOCK as u64);
        put_number(&mut self.records, (blocks.len() as u64) << 1 | u64::from(has_global));
        put_number(&mut self.records, shared as u64);
        put_bytes(&mut self.records, &entry.path[shared..]);
        put_number(&mut self.records, (self.deltas.len() - deltas_before) as u64);

        self.count += 1;
        (self.path, self.globals) = (entry.path.clone(), globals.clone());
        (self.recorded_end, self.start) = (entry.origin.data_offset, end_offset(entry));
        self.blocks.clear();
        self.parser.skip_body();
    }

    /// The index's size so far.
    pub fn size(&self) -> usize {
        self.records.len() + self.deltas.len()
    }

    /// The input has ended. Fails unless an archive can end here.
    pub fn finish(self) -> Result<Bytes> {
        self.parser.finish()?;
        let mut index = Vec::with_capacity(self.size() + 32);
        index.extend_from_slice(SIGNATURE);
        put_number(&mut index, self.count);
        put_bytes(&mut index, &self.records);
        index.extend_from_slice(&self.deltas);
        Ok(index.into())
    }
}
