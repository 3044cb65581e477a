//! Declares stages for JavaScript, answers its questions about formats, and describes the stages to TypeScript.

use crate::base::Result;
use crate::base::boundary::{Declarations, Described, Handle, Member, Text, arguments, record};
use crate::stage::row::{FormatRow, Levels};
use crate::stage::table::{FORMATS, codecs};
use crate::stage::{self, Context, Declared, Kind, ThreadsArguments};

/// Adds `Stages`, with the options and the event of each stage, and the names of the codecs that have levels.
pub fn describe(declarations: &mut Declarations) {
    let mut stages = Vec::new();
    // Only debug builds have `faulty`, and every build must write the same description.
    for row in FORMATS.iter().filter(|row| row.name != "faulty") {
        let Some((kind, constructor)) = row.stage else { continue };
        let own = Some((constructor.describe_options)(declarations));
        let own = own.filter(|own| *own != <()>::describe(declarations));
        let threads = (kind == Kind::Compression).then(|| ThreadsArguments::describe(declarations));
        let options = own.into_iter().chain(threads).collect::<Vec<_>>().join(" & ");
        let event = (constructor.describe_event)(declarations);
        stages.push(Member::required(row.name, format!("{{ options: {options}; event: {event} }}")));
    }
    declarations.interface("Stages", &[], &stages);
    declarations.union("CodecWithLevels", levels_by_codec().map(|(name, _)| name));
}

/// A stage's options. Their type depends on the stage, so `Stages` describes them.
pub enum StageOptions {}

impl Described for StageOptions {
    fn describe(_: &mut Declarations) -> String {
        "object".to_owned()
    }
}

arguments! {
    pub struct DeclareArguments<'a> {
        name: Text,
        options: StageOptions,
    }

    pub struct LevelRangeArguments<'a> {
        codec: Text,
    }
}

record! {
    pub struct DeclaredStage {
        handle: Handle<Declared>,
        compresses: bool,
        encrypts: bool,
    }

    /// One row of the table of formats. `FormatRow` says what the fields mean.
    pub struct FormatDescription {
        name: &'static str,
        is_codec: bool,
        is_cipher: bool,
        has_signature: bool,
        has_skippable_frames: bool,
        extensions: Vec<&'static str>,
        levels: Option<Levels>,
        can_append: bool,
        can_flush: bool,
        can_seek: bool,
    }
}

pub fn declare(arguments: DeclareArguments<'_>) -> Result<DeclaredStage> {
    let stage = stage::declare(arguments.name.text()?.unwrap_or_default(), arguments.options.value())?;
    let kind = stage.format.traits(Context::default()).kind;
    Ok(DeclaredStage {
        handle: Handle::new(stage),
        compresses: kind == Kind::Compression,
        encrypts: kind == Kind::Cipher,
    })
}

fn levels_by_codec() -> impl Iterator<Item = (&'static str, Levels)> {
    codecs().filter_map(|row| Some((row.name, row.levels()?)))
}

pub fn level_range(LevelRangeArguments { codec }: LevelRangeArguments<'_>) -> Result<Levels> {
    codec.choice_in(&levels_by_codec().collect::<Vec<_>>())?.ok_or_else(|| codec.wrong("a name"))
}

/// The table of formats, for the facade and the tests.
pub fn formats((): ()) -> Result<Vec<FormatDescription>> {
    let describe = |row: &FormatRow| FormatDescription {
        name: row.name,
        is_codec: row.is_codec,
        is_cipher: row.kind() == Some(Kind::Cipher),
        has_signature: !row.signatures.is_empty(),
        has_skippable_frames: row.has_skippable_frames,
        extensions: row.extensions.to_vec(),
        levels: row.levels(),
        can_append: row.can_append,
        can_flush: row.can_flush,
        can_seek: row.can_seek,
    };
    Ok(FORMATS.iter().map(describe).collect())
}
