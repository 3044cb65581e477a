//! Makes a header block field by field, for `HeaderBuilder` in `lib/archive/tar/header-builder.ts`. Each
//! function gives a new block, complete with its checksum, so a value that is refused changes nothing.

use std::fmt::Display;

use bytes::Bytes;

use super::{BlockFormat, Field};
use crate::base::boundary::{Binary, Choice, Number, OneOf, Or, arguments};
use crate::base::{Error, Result};
use crate::tar::number::{put_base256, put_octal};
use crate::tar::{BLOCK, Format, Kind, header};

/// What a builder can set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Setter {
    Path,
    Name,
    Prefix,
    LinkPath,
    /// Takes the number that stands for a type in a batch.
    Type,
    TypeFlag,
    Mode,
    Uid,
    Gid,
    Size,
    Mtime,
    Atime,
    Ctime,
    Uname,
    Gname,
    DevMajor,
    DevMinor,
}

impl Choice for Setter {
    /// In the order of the variants.
    const NAMES: &[(&str, Self)] = &[
        ("path", Self::Path),
        ("name", Self::Name),
        ("prefix", Self::Prefix),
        ("linkPath", Self::LinkPath),
        ("type", Self::Type),
        ("typeFlag", Self::TypeFlag),
        ("mode", Self::Mode),
        ("uid", Self::Uid),
        ("gid", Self::Gid),
        ("size", Self::Size),
        ("mtime", Self::Mtime),
        ("atime", Self::Atime),
        ("ctime", Self::Ctime),
        ("uname", Self::Uname),
        ("gname", Self::Gname),
        ("devMajor", Self::DevMajor),
        ("devMinor", Self::DevMinor),
    ];
}

impl Setter {
    fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

arguments! {
    pub struct BlankHeaderArguments<'a> {
        format: OneOf<BlockFormat>,
    }

    pub struct HeaderFieldArguments<'a> {
        block: Binary,
        field: OneOf<Setter>,
    }

    pub struct SetHeaderFieldArguments<'a> extends (target: HeaderFieldArguments<'a>) {
        value: Or<Binary, Number>,
    }
}

/// The header of an empty file with no name.
pub fn blank(arguments: BlankHeaderArguments<'_>) -> Result<Bytes> {
    let format = arguments.format.choice()?.ok_or_else(|| arguments.format.wrong("a format"))?;
    Ok(Bytes::copy_from_slice(&header::plain(b"", Kind::File.flag(), 0, format.0)))
}

/// Fails if the block's format has no such field.
pub fn check_field(arguments: HeaderFieldArguments<'_>) -> Result<()> {
    Builder::for_field(arguments).map(drop)
}

pub fn set_field(arguments: SetHeaderFieldArguments<'_>) -> Result<Bytes> {
    let (mut builder, setter) = Builder::for_field(arguments.target)?;
    let (as_text, as_number) = arguments.value.split();
    let text = || as_text.bytes()?.ok_or_else(|| as_text.wrong("bytes"));
    let number = || as_number.integer(i64::MIN..=i64::MAX)?.ok_or_else(|| as_number.wrong("a number"));
    let byte = || as_number.integer(0..=u8::MAX)?.ok_or_else(|| as_number.wrong("a number"));
    let [atime, ctime] = header::GNU_TIMES;
    match setter {
        Setter::Path => builder.set_path(text()?)?,
        Setter::Name => builder.set_text(setter, header::NAME, text()?)?,
        Setter::Prefix => builder.set_text(setter, header::PREFIX, text()?)?,
        Setter::LinkPath => builder.set_text(setter, header::LINK, text()?)?,
        Setter::Type => builder.set_kind(Kind::from_flag(byte()?))?,
        Setter::TypeFlag => builder.block[header::TYPE] = byte()?,
        Setter::Mode => builder.set_number(setter, header::MODE, number()?)?,
        Setter::Uid => builder.set_number(setter, header::UID, number()?)?,
        Setter::Gid => builder.set_number(setter, header::GID, number()?)?,
        Setter::Size => builder.set_number(setter, header::SIZE, number()?)?,
        Setter::Mtime => builder.set_number(setter, header::MTIME, number()?)?,
        Setter::Atime => builder.set_number(setter, atime, number()?)?,
        Setter::Ctime => builder.set_number(setter, ctime, number()?)?,
        Setter::Uname => builder.set_text(setter, header::UNAME, text()?)?,
        Setter::Gname => builder.set_text(setter, header::GNAME, text()?)?,
        Setter::DevMajor => builder.set_number(setter, header::DEV_MAJOR, number()?)?,
        Setter::DevMinor => builder.set_number(setter, header::DEV_MINOR, number()?)?,
    }
    header::seal(&mut builder.block, builder.format);
    Ok(Bytes::copy_from_slice(&builder.block))
}

const USTAR_AND_GNU: &[Format] = &[Format::Ustar, Format::Gnu];

struct Builder {
    block: [u8; BLOCK],
    format: Format,
}

impl Builder {
    /// Fails if the block's format has no such field.
    fn for_field(arguments: HeaderFieldArguments<'_>) -> Result<(Self, Setter)> {
        let block = super::block_argument(arguments.block)?;
        let setter = arguments.field.choice()?.ok_or_else(|| arguments.field.wrong("a field"))?;
        let builder = Self { block, format: header::format_of(&block) };
        match setter {
            Setter::Prefix => builder.require("a prefix", &[Format::Ustar])?,
            Setter::Atime => builder.require("an atime", &[Format::Gnu])?,
            Setter::Ctime => builder.require("a ctime", &[Format::Gnu])?,
            Setter::Uname => builder.require("an owner name", USTAR_AND_GNU)?,
            Setter::Gname => builder.require("a group name", USTAR_AND_GNU)?,
            Setter::DevMajor | Setter::DevMinor => builder.require("a device", USTAR_AND_GNU)?,
            _ => {}
        }
        Ok((builder, setter))
    }

    fn overflow(&self, what: impl Display, advice: impl Display) -> Error {
        let format = self.format.name();
        Error::field_overflow(format!("a {format} header cannot hold {what}: {advice}")).with_stage("tar")
    }

    fn require(&self, what: &str, formats: &[Format]) -> Result<()> {
        if formats.contains(&self.format) {
            return Ok(());
        }
        Err(self.overflow(what, format_args!("use HeaderBuilder.{}()", formats[0].name())))
    }

    fn set_kind(&mut self, kind: Kind) -> Result<()> {
        if kind.is_device() || kind == Kind::Fifo {
            self.require("a device or a FIFO", USTAR_AND_GNU)?;
        }
        self.block[header::TYPE] = kind.flag();
        Ok(())
    }

    fn set_path(&mut self, path: &[u8]) -> Result<()> {
        refuse_nul(Setter::Path, path)?;
        if self.format != Format::Ustar {
            return self.set_text(Setter::Name, header::NAME, path);
        }
        let (prefix, name) = match header::prefix_end(path).filter(|_| path.len() > header::NAME.len()) {
            Some(slash) => (&path[..slash], &path[slash + 1..]),
            None => (&b""[..], path),
        };
        self.set_text(Setter::Name, header::NAME, name)?;
        self.set_text(Setter::Prefix, header::PREFIX, prefix)
    }

    fn set_text(&mut self, setter: Setter, field: Field, text: &[u8]) -> Result<()> {
        refuse_nul(setter, text)?;
        if text.len() > field.len() {
            let what = format!("a {} of {} bytes", setter.name(), text.len());
            return Err(self.overflow(what, "put it in a pax record"));
        }
        let (used, rest) = self.block[field].split_at_mut(text.len());
        used.copy_from_slice(text);
        rest.fill(0);
        Ok(())
    }

    fn set_number(&mut self, setter: Setter, field: Field, value: i64) -> Result<()> {
        let field = &mut self.block[field];
        if put_octal(field, value.into()) || (self.format == Format::Gnu && put_base256(field, value.into()))
        {
            return Ok(());
        }
        let what = format!("the {} {value}", setter.name());
        Err(self.overflow(what, "use HeaderBuilder.gnu(), or a pax record"))
    }
}

/// A reader would take a NUL for the end of the text.
fn refuse_nul(setter: Setter, text: &[u8]) -> Result<()> {
    if text.contains(&0) {
        return Err(Error::invalid_arg(format!("`{}` cannot hold a NUL", setter.name())));
    }
    Ok(())
}
