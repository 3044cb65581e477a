//! The job behind `writer()`. `lib/archive` sends it one stream of bytes, so that many small
//! appends cross at once. That stream is frames: a kind, a 32-bit little-endian length, and a payload.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::batch::BatchDecoder;
use super::spool::Spool;
use super::{ArchiveFormat, DeclaredArchive, SinkArguments, Summary, Writer, format_of};
use crate::base::boundary::{Binary, Handle, PathName, Question, arguments, constants};
use crate::base::{Error, Gather, Result};
use crate::entry::Entry;
use crate::pipeline::topics::StreamItem;
use crate::pipeline::{Flow, FlowExt as _, Job, flow_from_js};
use crate::stage::Pending;

const FRAME_HEAD: usize = 5;

constants! {
    /// Either kind of entry is followed by any number of `FRAME_DATA`, and by `FRAME_END`.
    pub FRAME_KINDS {
        const FRAME_ENTRY: u8 = 0;
        const FRAME_ENTRY_OF_UNKNOWN_SIZE: u8 = 1;
        const FRAME_DATA: u8 = 2;
        const FRAME_END: u8 = 3;
        const FRAME_GLOBAL: u8 = 4;
        /// The job calls its `CommandRunner`.
        const FRAME_COMMAND: u8 = 5;
    }
}

/// The next bytes of the stream of frames.
pub const FRAMES: Question<(), StreamItem> = Question::new("frames");

/// Asks JavaScript for a command, such as adding a folder, and runs it between two entries. An error fails the archive.
pub type CommandRunner = for<'a> fn(&'a Job, &'a mut Writer) -> Pending<'a, ()>;

arguments! {
    pub struct CheckEntryArguments<'a> {
        format: Handle<DeclaredArchive>,
        entry: Binary,
    }

    pub struct WriterArguments<'a> extends (sink: SinkArguments<'a>) {
        spool_folder?: PathName,
    }
}

impl CheckEntryArguments<'_> {
    fn decode(self) -> Result<(Entry, Arc<dyn ArchiveFormat>)> {
        let (entry, format) = (self.entry.bytes()?.cloned().unwrap_or_default(), format_of(self.format)?);
        Ok((format.decode_entry(&mut BatchDecoder(entry))?, format))
    }
}

/// Fails as writing the entry would. With this, JavaScript can reject the call that gave a bad entry, and
/// keep the writer.
pub fn check_entry(arguments: CheckEntryArguments<'_>) -> Result<()> {
    let (entry, format) = arguments.decode()?;
    format.check_entry(&entry)
}

/// The entry as `map` would be given it, in a batch.
pub fn describe_entry(arguments: CheckEntryArguments<'_>) -> Result<Bytes> {
    let (entry, format) = arguments.decode()?;
    let mut batch = format.batch_encoder();
    batch.push(&entry);
    Ok(batch.take())
}

/// The operation behind `writer()`. The caller supplies the commands, since those need the disk.
pub fn write_with(
    job: &Job,
    arguments: WriterArguments<'_>,
    run_command: CommandRunner,
) -> Result<Pending<'static, Summary>> {
    let (route, format) = arguments.sink.resolve()?;
    let (job, spool_folder) = (job.clone(), arguments.spool_folder.optional_path()?);
    // A writer can stay open for any time. If it replaces its file, it does not queue for that file, since it
    // would hold up every later write.
    let queues = route.file().is_some_and(|file| file.queues_writers());
    let turn = if queues { Writer::take_turn(&job, &route, &*format, false)? } else { None };
    Ok(Box::pin(async move {
        let writer = Writer::open(&job, &route, format, turn).await?;
        let flow = flow_from_js(&job, FRAMES, ());
        FrameProcessor { job, writer, flow, input: Bytes::new(), spool_folder, spooled: None, run_command }
            .run()
            .await
    }))
}

struct FrameProcessor {
    job: Job,
    writer: Writer,
    flow: Flow,
    input: Bytes,
    spool_folder: Option<PathBuf>,
    spooled: Option<(Entry, Spool)>,
    run_command: CommandRunner,
}

fn malformed() -> Error {
    Error::internal("JavaScript sent the writer a malformed frame")
}

impl FrameProcessor {
    async fn run(mut self) -> Result<Summary> {
        while self.has_input().await? {
            let mut head = self.read(FRAME_HEAD).await?;
            let (kind, length) = (head.get_u8(), head.get_u32_le() as usize);
            if kind == FRAME_DATA {
                self.data(length).await?;
                continue;
            }
            let mut payload = BatchDecoder(self.read(length).await?);
            match kind {
                FRAME_ENTRY => self.writer.start_entry(&self.writer.format().decode_entry(&mut payload)?)?,
                FRAME_ENTRY_OF_UNKNOWN_SIZE => {
                    let entry = self.writer.format().decode_entry(&mut payload)?;
                    if !self.writer.start_unsized(&entry)? {
                        self.spooled = Some((entry, Spool::new(self.spool_folder.as_deref())));
                    }
                }
                FRAME_END => self.end_entry().await?,
                FRAME_GLOBAL => self.writer.global(payload.attributes()?).await?,
                FRAME_COMMAND => (self.run_command)(&self.job, &mut self.writer).await?,
                _ => return Err(malformed()),
            }
        }
        self.writer.finish().await
    }

    async fn has_input(&mut self) -> Result<bool> {
        if self.input.is_empty() {
            self.input = self.writer.flush_during(self.flow.next_data()).await?.unwrap_or_default();
        }
        Ok(!self.input.is_empty())
    }

    async fn read(&mut self, length: usize) -> Result<Bytes> {
        let mut gather = Gather::default();
        while !gather.fill(&mut self.input, length) {
            self.has_input().await?.then_some(()).ok_or_else(malformed)?;
        }
        Ok(gather.take())
    }

    async fn data(&mut self, mut length: usize) -> Result<()> {
        while length > 0 {
            self.has_input().await?.then_some(()).ok_or_else(malformed)?;
            let piece = self.input.split_to(length.min(self.input.len()));
            length -= piece.len();
            match &mut self.spooled {
                Some((_, spool)) => spool.write(&piece)?,
                None => self.writer.data(piece).await?,
            }
        }
        Ok(())
    }

    async fn end_entry(&mut self) -> Result<()> {
        if let Some((entry, spool)) = self.spooled.take() {
            spool.start_in(&mut self.writer, entry).await?;
        }
        self.writer.end_entry().await
    }
}
