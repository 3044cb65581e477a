//! The job behind `writer()`. `lib/archive` sends it one stream of bytes, so that many small
//! appends cross at once. That stream is frames: a kind, a 32-bit little-endian length, and a payload.

use std::path::PathBuf;

use bytes::{Buf as _, Bytes};
use futures_lite::future;

use super::batch::BatchDecoder;
use super::spool::Spool;
use super::{Writer, format_of};
use crate::base::{Error, Gather, Options, Result, Value};
use crate::entry::Entry;
use crate::pipeline::{Flow, FlowExt as _, Job, Route, inflow};
use crate::stage::Pending;

const FRAME_HEAD: usize = 5;

/// The kinds of frame. Either kind of entry is followed by any number of `DATA`, and by `END`.
const ENTRY: u8 = 0;
const ENTRY_OF_UNKNOWN_SIZE: u8 = 1;
const DATA: u8 = 2;
const END: u8 = 3;
const GLOBAL: u8 = 4;
/// The job asks for the parameters, and gives them to its `CommandRunner`.
const COMMAND: u8 = 5;

/// Runs a command from JavaScript's writer, such as adding a folder, between two entries. If it fails before it has written
/// anything, only that call fails. Otherwise the archive does.
pub type CommandRunner = for<'a> fn(&'a Job, &'a mut Writer, Options<'a>) -> Pending<'a, Value>;

/// Fails as writing the entry would. With this, JavaScript can reject the call that gave a bad entry, and
/// keep the writer.
pub fn check_entry(arguments: Options<'_>) -> Result<Value> {
    let (entry, format) = (arguments.bytes("entry")?.cloned().unwrap_or_default(), format_of(arguments)?);
    format.check_entry(&format.decode_entry(&mut BatchDecoder(entry))?)?;
    Ok(Value::Null)
}

/// The operation behind `writer()`. The caller supplies the commands, since those need the disk.
pub fn write_with(
    job: &Job,
    arguments: Options<'_>,
    run_command: CommandRunner,
) -> Result<Pending<'static, Value>> {
    let (route, format) = (Route::from_arguments(arguments, "route")?, format_of(arguments)?);
    let (job, spool_folder) = (job.clone(), arguments.optional_path("spoolFolder")?);
    // A writer can stay open for any time. If it replaces its file, it does not queue for that file, since it
    // would hold up every later write.
    let queues = route.file().is_some_and(|file| file.queues_writers());
    let turn = if queues { Writer::take_turn(&job, &route, &*format, false)? } else { None };
    Ok(Box::pin(async move {
        let writer = Writer::open(&job, &route, format, turn).await?;
        let flow = inflow(&job, "frames", Value::Null);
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
    async fn run(mut self) -> Result<Value> {
        while self.has_input().await? {
            let mut head = self.read(FRAME_HEAD).await?;
            let (kind, length) = (head.get_u8(), head.get_u32_le() as usize);
            if kind == DATA {
                self.data(length).await?;
                continue;
            }
            let mut payload = BatchDecoder(self.read(length).await?);
            match kind {
                ENTRY => self.writer.start_entry(&self.writer.format().decode_entry(&mut payload)?)?,
                ENTRY_OF_UNKNOWN_SIZE => {
                    let entry = self.writer.format().decode_entry(&mut payload)?;
                    self.spooled = Some((entry, Spool::new(self.spool_folder.as_deref())))
                }
                END => self.end_entry().await?,
                GLOBAL => self.writer.global(payload.attributes()?).await?,
                COMMAND => self.command().await?,
                _ => return Err(malformed()),
            }
        }
        Ok(Value::map(self.writer.finish().await?.fields()))
    }

    async fn has_input(&mut self) -> Result<bool> {
        if self.input.is_empty() {
            // JavaScript may be slow to send more, so the bytes gathered so far are passed on during the wait.
            let (more, ()) = future::try_zip(self.flow.next_data(), self.writer.flush()).await?;
            self.input = more.unwrap_or_default();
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

    async fn command(&mut self) -> Result<()> {
        let parameters = self.job.ask("command", Value::Null).await;
        let offset = self.writer.offset();
        match (self.run_command)(&self.job, &mut self.writer, Options::new("writer", &parameters)).await {
            Ok(result) => self.job.tell("commandDone", result),
            Err(error)
                if self.writer.has_failed()
                    || self.writer.is_in_entry()
                    || self.writer.offset() != offset =>
            {
                return Err(error);
            }
            Err(error) => self.job.tell("commandRefused", error.into()),
        }
        Ok(())
    }
}
