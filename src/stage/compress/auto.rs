//! Picks a codec: by the first bytes when reading, and by the file's extension when writing.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::member_boundary::{TAR_BLOCK, Trailing};
use super::{DecoderArguments, STEPS_PER_CALL};
use crate::base::boundary::arguments;
use crate::base::{Error, Result, Value};
use crate::stage::declared::ConfiguredFormat;
use crate::stage::detect::{
    CODEC_MAGIC_LENGTH, SKIPPABLE_HEADER, Sniffed, codec_after_skippable, sniff_codec,
};
use crate::stage::members::Framing;
use crate::stage::row::{FormatRow, LevelArguments};
use crate::stage::table::{FORMATS, codecs};
use crate::stage::transparent::PassThrough;
use crate::stage::{
    Block, Checkpoint, CheckpointLog, Context, Format, Kind, Output, Pending, ReadAt, Stage, Step, Traits,
    foreign_checkpoint,
};

/// The codec that the extension of `path` names. The extensions of stages nearer the file, as in `site.tar.zst.age`,
/// are passed over.
fn codec_for(path: &Path) -> Option<&'static FormatRow> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    for extension in name.split_once('.')?.1.rsplit('.') {
        let row = FORMATS.iter().find(|row| row.extensions.contains(&extension))?;
        if !matches!(row.kind(), Some(Kind::Cipher | Kind::Encoding)) {
            return row.is_codec.then_some(row);
        }
    }
    None
}

arguments! {
    pub struct AutoArguments<'a> extends (decoder: DecoderArguments<'a>, encoder: LevelArguments<'a>) {}
}

pub fn declare(AutoArguments { decoder, encoder }: AutoArguments<'_>) -> Result<Arc<dyn Format>> {
    // The level's range is checked once the codec is known.
    let level = encoder.level.integer(i32::MIN..=i32::MAX)?;
    decoder.max_memory()?;
    let trailing = decoder.trailing(Trailing::IGNORE)?;
    let reading = Value::map([
        (decoder.end.trailing.name(), if trailing.ignores_other_bytes { "ignore" } else { "error" }.into()),
        (decoder.end.ignore_zeros.name(), trailing.ignores_zeros.into()),
        (decoder.max_memory.name(), decoder.max_memory.value().clone()),
    ]);
    let writing = Value::map([(encoder.level.name(), level.into())]);
    Ok(Arc::new(Auto { reading: Arc::new(reading), writing }))
}

/// The options for the codec that is picked.
struct Auto {
    reading: Arc<Value>,
    writing: Value,
}

fn format_of(codec: &FormatRow, options: &Value) -> Result<ConfiguredFormat> {
    Ok(crate::stage::declare(codec.name, options)?.format)
}

impl Format for Auto {
    fn adjust_traits(&self, traits: Traits, context: Context<'_>) -> Traits {
        let codec = context.path.and_then(codec_for).and_then(|codec| format_of(codec, &self.writing).ok());
        codec.map_or(traits, |format| format.traits(context))
    }

    fn framing(&self, context: Context<'_>) -> Option<Box<dyn Framing>> {
        format_of(codec_for(context.path?)?, &self.writing).ok()?.framing(context)
    }

    fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        match context.path.map(codec_for) {
            None => Err(Error::unsupported(
                "auto() writes by the file's extension, but this chain has no file: name a codec, such as .gzip()",
            )),
            Some(Some(FormatRow { name, signatures: [], extensions: [extension, ..], .. })) => {
                Err(Error::unsupported(format!(
                    "auto() could not read a .{extension} file back, because {name} has no signature: use .{name}()"
                )))
            }
            Some(Some(codec)) => format_of(codec, &self.writing)?.encoder(context),
            Some(None) => Ok(Box::new(PassThrough)),
        }
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Decoder {
            options: Arc::clone(&self.reading),
            path: context.path.map(Path::to_owned),
            is_stored: context.is_stored,
            checkpoints: context.checkpoints.cloned(),
            head: Vec::new(),
            left_to_skip: None,
            skipped: 0,
            replay: None,
            chosen: None,
        }))
    }

    fn resume(&self, codec: &str, from: &Checkpoint) -> Result<Box<dyn Stage>> {
        let row = codecs().find(|row| row.name == codec && !row.signatures.is_empty());
        format_of(row.ok_or_else(foreign_checkpoint)?, &self.reading)?.resume(codec, from)
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async move {
            let head = stored.read_at(0..stored.size().min(CODEC_MAGIC_LENGTH as u64)).await?;
            match sniff_codec(&head, true) {
                Sniffed::Codec(codec) => format_of(codec, &self.reading)?.seek(stored).await,
                Sniffed::Skippable(_) => {
                    format_of(codec_after_skippable(None), &self.reading)?.seek(stored).await
                }
                Sniffed::Plain | Sniffed::TooShort => Ok(Some(stored)),
            }
        })
    }
}

struct Decoder {
    options: Arc<Value>,
    path: Option<PathBuf>,
    is_stored: bool,
    checkpoints: Option<CheckpointLog>,
    /// Bytes taken from the input that do not tell the codec yet.
    head: Vec<u8>,
    /// How many bytes of the latest skippable frame are still to be skipped. zstd and lz4 share such frames, so the
    /// frame after them decides the codec.
    left_to_skip: Option<usize>,
    /// The bytes of skippable frames that have been taken.
    skipped: u64,
    /// What the chosen decoder must see before the rest of the input.
    replay: Option<Bytes>,
    chosen: Option<Box<dyn Stage>>,
}

impl Decoder {
    /// Takes input until the codec is known, and then makes its decoder. Returns with no decoder if more input is
    /// needed.
    fn sniff(&mut self, input: &mut Bytes, is_end: bool) -> Result<()> {
        for _ in 0..STEPS_PER_CALL {
            if let Some(left_to_skip) = &mut self.left_to_skip {
                let skipped = input.len().min(*left_to_skip);
                input.advance(skipped);
                *left_to_skip -= skipped;
                self.skipped += skipped as u64;
            }
            let seen = [&self.head, &input[..input.len().min(CODEC_MAGIC_LENGTH)]].concat();
            match sniff_codec(&seen, is_end) {
                Sniffed::TooShort => {
                    self.head.extend(std::mem::take(input));
                    return Ok(());
                }
                Sniffed::Skippable(length) => {
                    input.advance(SKIPPABLE_HEADER - std::mem::take(&mut self.head).len());
                    self.left_to_skip = Some(length);
                    self.skipped += SKIPPABLE_HEADER as u64;
                }
                Sniffed::Codec(codec) => return self.choose(Some(codec)),
                Sniffed::Plain => return self.choose(None),
            }
        }
        Ok(())
    }

    fn choose(&mut self, mut codec: Option<&'static FormatRow>) -> Result<()> {
        let mut replay = Vec::new();
        if let Some(left_to_skip) = self.left_to_skip {
            // The skipped frames are gone, so the decoder gets one made-up skippable frame in their place. It then
            // judges what follows, or a cut, as it would have. That frame ends at the same offset within a tar block
            // as the real ones, because the decoder recognises padding by that offset.
            let filler =
                if left_to_skip > 0 { 0 } else { (self.skipped - SKIPPABLE_HEADER as u64) % TAR_BLOCK };
            replay.extend(
                b"\x50\x2a\x4d\x18".iter().chain(&(left_to_skip as u32 + filler as u32).to_le_bytes()),
            );
            replay.resize(SKIPPABLE_HEADER + filler as usize, 0);
            codec = Some(codec_after_skippable(codec));
            let unseen = self.skipped - replay.len() as u64;
            self.checkpoints = self.checkpoints.as_ref().map(|log| log.after_unseen(unseen));
        }
        replay.append(&mut self.head);
        self.replay = (!replay.is_empty()).then(|| replay.into());
        let context = Context {
            path: self.path.as_deref(),
            is_stored: self.is_stored,
            appends: false,
            checkpoints: self.checkpoints.as_ref(),
        };
        self.chosen = Some(match codec {
            Some(codec) => format_of(codec, &self.options)?.decoder(context)?,
            None => Box::new(PassThrough),
        });
        Ok(())
    }

    /// Passes `input` to the chosen decoder, once there is one. `None` stands for the end of the input.
    fn forward(&mut self, mut input: Option<&mut Bytes>, out: &mut Output) -> Result<Step> {
        if self.chosen.is_none() {
            let is_end = input.is_none();
            self.sniff(input.as_deref_mut().unwrap_or(&mut Bytes::new()), is_end)?;
        }
        let Some(chosen) = &mut self.chosen else {
            return Ok(input.map_or(Step::Done, |input| Step::until_empty(input)));
        };
        if let Some(replay) = &mut self.replay {
            let step = chosen.push(replay, out)?;
            if step != Step::Done {
                return Ok(step);
            }
            self.replay = None;
            return Ok(input.map_or(Step::Again, |input| Step::until_empty(input)));
        }
        match input {
            Some(input) => chosen.push(input, out),
            None => chosen.finish(out),
        }
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.forward(Some(input), out)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.forward(None, out)
    }

    fn salvage(&mut self, out: &mut Output) -> Result<Step> {
        self.chosen.as_mut().map_or(Ok(Step::Done), |chosen| chosen.salvage(out))
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.chosen.as_mut().map_or(Ok(()), |chosen| chosen.collect(block))
    }

    fn max_blocks(&self) -> usize {
        self.chosen.as_ref().map_or(1, |chosen| chosen.max_blocks())
    }
}
