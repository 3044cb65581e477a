//! What one row of the table of formats can say. The rows themselves are in `table`.

use std::sync::Arc;

use super::{Format, Kind};
use crate::base::boundary::{Arguments, Declarations, Described, Number, arguments, record};
use crate::base::{Result, Value};

arguments! {
    /// The option of every codec whose row has levels.
    pub struct LevelArguments<'a> {
        level?: Number,
    }
}

record! {
    /// The compression levels of a codec. Both bounds are allowed.
    #[derive(Clone, Copy)]
    pub struct Levels {
        min: i32,
        max: i32,
        default: i32,
    }
}

impl Levels {
    /// The `level` in `options`, checked, or else the default.
    pub fn chosen(self, owner: &'static str, options: &Value) -> Result<i32> {
        Ok(LevelArguments::read(owner, options).level.integer(self.min..=self.max)?.unwrap_or(self.default))
    }
}

/// Writes a type in TypeScript.
type Describe = fn(&mut Declarations) -> String;

/// How a format's stage is made, and what crosses the boundary for it. `stage!` writes one.
#[derive(Clone, Copy)]
pub struct Constructor {
    /// Takes the format's name, for messages, and the caller's options.
    pub declare: fn(&'static str, &Value) -> Result<Arc<dyn Format>>,
    pub levels: Option<Levels>,
    pub describe_options: Describe,
    pub describe_event: Describe,
}

/// Makes the `Constructor` for a `fn(impl Arguments) -> Result<Arc<dyn Format>>`. With `levels`, the function also gets
/// the checked level, as an `i32`. `event` is the type that the stage gives to `Output::event`.
macro_rules! stage {
    ($declare:path $(, event: $event:ty)?) => {
        $crate::stage::row::Constructor {
            declare: |name, options| $declare($crate::base::boundary::Arguments::read(name, options)),
            levels: None,
            describe_options: |declarations| $crate::stage::row::describe_options($declare, declarations),
            describe_event: $crate::stage::row::stage!(@event $($event)?),
        }
    };
    ($declare:path, levels: $min:literal..=$max:literal, default: $default:expr $(, event: $event:ty)?) => {{
        const LEVELS: $crate::stage::row::Levels = $crate::stage::row::Levels { min: $min, max: $max, default: $default };
        $crate::stage::row::Constructor {
            declare: |name, options| {
                $declare($crate::base::boundary::Arguments::read(name, options), LEVELS.chosen(name, options)?)
            },
            levels: Some(LEVELS),
            describe_options: |declarations| $crate::stage::row::describe_options_with_level($declare, declarations),
            describe_event: $crate::stage::row::stage!(@event $($event)?),
        }
    }};
    (@event) => { <std::convert::Infallible as $crate::base::boundary::Described>::describe };
    (@event $event:ty) => { <$event as $crate::base::boundary::Described>::describe };
}
pub(super) use stage;

/// Takes the function only to infer the type of its options.
pub fn describe_options<A: Described>(
    _: fn(A) -> Result<Arc<dyn Format>>,
    declarations: &mut Declarations,
) -> String {
    A::describe(declarations)
}

pub fn describe_options_with_level<A: Described>(
    _: fn(A, i32) -> Result<Arc<dyn Format>>,
    declarations: &mut Declarations,
) -> String {
    format!("{} & {}", A::describe(declarations), LevelArguments::describe(declarations))
}

/// One way to recognise a format by its first bytes.
#[derive(Clone, Copy)]
pub enum Signature {
    /// The data starts with these bytes.
    Prefix(&'static [u8]),
    /// Like `Prefix`, for bytes that start as text could. A `#` in them stands for any digit from 1 to 9.
    TextPrefix(&'static [u8]),
    /// The data has these bytes at this offset. Not for codecs, which `auto` must tell by their first bytes.
    At(usize, &'static [u8]),
    /// The function accepts the data's first bytes. Not for codecs either.
    Test(fn(&[u8]) -> bool),
}

impl Signature {
    /// Whether `head` has the whole signature.
    pub fn matches(self, head: &[u8]) -> bool {
        match self {
            Self::Prefix(_) | Self::TextPrefix(_) => {
                head.len() >= self.prefix_length() && self.may_match(head)
            }
            Self::At(offset, bytes) => head.get(offset..).is_some_and(|rest| rest.starts_with(bytes)),
            Self::Test(test) => test(head),
        }
    }

    /// Whether this is a prefix that `head` agrees with as far as both go.
    pub fn may_match(self, head: &[u8]) -> bool {
        match self {
            Self::Prefix(bytes) => bytes.iter().zip(head).all(|(wanted, found)| wanted == found),
            Self::TextPrefix(bytes) => bytes.iter().zip(head).all(|(wanted, found)| match wanted {
                b'#' => matches!(found, b'1'..=b'9'),
                _ => wanted == found,
            }),
            Self::At(..) | Self::Test(_) => false,
        }
    }

    /// 0 unless this is a prefix.
    pub const fn prefix_length(self) -> usize {
        match self {
            Self::Prefix(bytes) | Self::TextPrefix(bytes) => bytes.len(),
            Self::At(..) | Self::Test(_) => 0,
        }
    }

    /// Input that ends inside the signature counts as cut-off data from this length on, and as plain data below it.
    pub fn shortest_cut(self) -> usize {
        if matches!(self, Self::TextPrefix(_)) { 4 } else { 2 }
    }
}

/// All that is known about a format before it has options.
#[derive(Clone, Copy)]
pub struct FormatRow {
    /// Also the name of the chain's method, if the format has a stage.
    pub name: &'static str,
    /// `None` for a format that is only detected.
    pub stage: Option<(Kind, Constructor)>,
    /// A compression format. `auto` compresses too, but is not a format of its own.
    pub is_codec: bool,
    pub signatures: &'static [Signature],
    /// In lower case and without the dot, the usual one first.
    pub extensions: &'static [&'static str],
    /// The data can start with skippable frames, as zstd's and lz4's can.
    pub has_skippable_frames: bool,
    /// What an error says when a chain meets this format in place of another. Default: to use its stage, or `auto`.
    pub advice: Option<&'static str>,
    /// These three are the most that the format can do. Its options can take some away: see `Format::adjust_traits`.
    pub can_append: bool,
    pub can_flush: bool,
    pub can_seek: bool,
}

impl FormatRow {
    /// A format that has no stage, and is only recognised.
    pub const fn detected(name: &'static str) -> Self {
        Self {
            name,
            stage: None,
            is_codec: false,
            signatures: &[],
            extensions: &[],
            has_skippable_frames: false,
            advice: None,
            can_append: false,
            can_flush: false,
            can_seek: false,
        }
    }

    pub const fn stage(name: &'static str, kind: Kind, constructor: Constructor) -> Self {
        Self { stage: Some((kind, constructor)), ..Self::detected(name) }
    }

    pub const fn codec(name: &'static str, constructor: Constructor) -> Self {
        Self { is_codec: true, ..Self::stage(name, Kind::Compression, constructor) }
    }

    pub const fn signatures(self, signatures: &'static [Signature]) -> Self {
        Self { signatures, ..self }
    }

    pub const fn extensions(self, extensions: &'static [&'static str]) -> Self {
        Self { extensions, ..self }
    }

    pub const fn skippable_frames(self) -> Self {
        Self { has_skippable_frames: true, ..self }
    }

    pub const fn advice(self, advice: &'static str) -> Self {
        Self { advice: Some(advice), ..self }
    }

    /// Two encoded streams, joined, decode to both inputs.
    pub const fn appends(self) -> Self {
        Self { can_append: true, ..self }
    }

    /// The encoder keeps the promise of `Stage::flush`.
    pub const fn flushes(self) -> Self {
        Self { can_flush: true, ..self }
    }

    /// The format implements `Format::seek`.
    pub const fn seeks(self) -> Self {
        Self { can_seek: true, ..self }
    }

    /// `None` for a format that is only detected.
    pub fn kind(&self) -> Option<Kind> {
        self.stage.map(|(kind, _)| kind)
    }

    pub fn levels(&self) -> Option<Levels> {
        self.stage?.1.levels
    }
}
