//! Converts entry names between UTF-8 and the older encodings that some archives use.

use std::borrow::Cow;

use bytes::Bytes;
use encoding_rs::Encoding;

use crate::base::Result;
use crate::base::boundary::{Field, Text};

/// The characters of the IBM PC's code page from 0x80 on.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
                     └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

#[derive(Clone, Copy, Debug)]
pub enum NameEncoding {
    /// ISO 8859-1 has a variant of its own, because the WHATWG's labels for it mean windows-1252.
    Latin1,
    /// Zip's original encoding, which the WHATWG does not list.
    Cp437,
    Whatwg(&'static Encoding),
}

impl NameEncoding {
    /// Reads the option `nameEncoding` of an archive sink.
    pub fn from_option(option: Field<'_, Text>) -> Result<Option<Self>> {
        let unknown = || option.wrong("a label such as 'latin1', 'koi8-r' or 'shift_jis'");
        option.text()?.map(|label| Self::from_label(label).ok_or_else(unknown)).transpose()
    }

    /// Takes the labels of `TextDecoder`, except for encodings that do not store `/` and NUL as ASCII does.
    pub fn from_label(label: &str) -> Option<Self> {
        let label = label.to_ascii_lowercase();
        if matches!(&*label, "latin1" | "latin-1" | "iso-8859-1" | "iso8859-1" | "binary") {
            return Some(Self::Latin1);
        } else if matches!(&*label, "cp437" | "ibm437" | "437") {
            return Some(Self::Cp437);
        }
        Encoding::for_label(label.as_bytes()).filter(|found| found.is_ascii_compatible()).map(Self::Whatwg)
    }

    /// The same for all labels of one encoding. A stored index holds it, so it must not change.
    pub fn name(self) -> &'static str {
        match self {
            Self::Latin1 => "latin1",
            Self::Cp437 => "cp437",
            Self::Whatwg(encoding) => encoding.name(),
        }
    }

    /// The name in UTF-8, if that differs. Bytes that the encoding does not allow stay as they are,
    /// since replacing them could give two entries one name.
    pub fn decode(self, name: &[u8]) -> Option<Bytes> {
        let text = match self {
            Self::Latin1 => encoding_rs::mem::decode_latin1(name),
            Self::Cp437 if name.is_ascii() => return None,
            Self::Cp437 => {
                let letter = |byte: u8| {
                    byte.checked_sub(0x80).map_or(Some(byte.into()), |high| CP437.chars().nth(high.into()))
                };
                name.iter().copied().map(letter).collect::<Option<String>>()?.into()
            }
            Self::Whatwg(encoding) => encoding.decode_without_bom_handling_and_without_replacement(name)?,
        };
        if let Cow::Owned(text) = text { Some(text.into()) } else { None }
    }

    /// `None` if the encoding lacks one of the characters. Bytes that are not UTF-8 pass as they are.
    pub fn encode(self, name: &[u8]) -> Option<Cow<'_, [u8]>> {
        let Ok(text) = str::from_utf8(name) else { return Some(name.into()) };
        match self {
            Self::Latin1 => text.chars().map(|letter| u8::try_from(letter).ok()).collect(),
            Self::Cp437 => {
                let high =
                    |letter| CP437.chars().position(|known| known == letter).map(|index| 0x80 + index as u8);
                text.chars()
                    .map(|letter| if letter.is_ascii() { Some(letter as u8) } else { high(letter) })
                    .collect()
            }
            Self::Whatwg(encoding) => {
                let (bytes, _, lacks_some) = encoding.encode(text);
                (!lacks_some).then_some(bytes)
            }
        }
    }
}
