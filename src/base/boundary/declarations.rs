//! Writes the TypeScript form of what crosses the boundary.

use std::collections::BTreeMap;
use std::fmt::Display;

use bytes::Bytes;

use crate::base::Value;

/// A type that crosses the boundary.
pub trait Described {
    /// Whether a field of this type is left out of its record when it is empty.
    const IS_OPTIONAL: bool = false;

    /// Its type in TypeScript. Any named type that this needs is added to `declarations`.
    fn describe(declarations: &mut Declarations) -> String;
}

/// One property of an interface.
pub struct Member {
    pub name: &'static str,
    pub is_optional: bool,
    pub type_text: String,
}

impl Member {
    pub fn required(name: &'static str, type_text: String) -> Self {
        Self { name, is_optional: false, type_text }
    }
}

/// Named types and constants. They are printed in the order of their names, so that a change is a small diff.
#[derive(Default)]
pub struct Declarations(BTreeMap<&'static str, String>);

impl Declarations {
    /// Adds an interface, and returns its name.
    pub fn interface(&mut self, name: &'static str, bases: &[String], members: &[Member]) -> String {
        let extends = if bases.is_empty() { String::new() } else { format!(" extends {}", bases.join(", ")) };
        let line = |Member { name, is_optional, type_text }: &Member| {
            format!("  {name}{}: {type_text}\n", if *is_optional { "?" } else { "" })
        };
        let body: String = members.iter().map(line).collect();
        self.add(name, format!("export interface {name}{extends} {{\n{body}}}"))
    }

    /// Adds a union of strings, and returns its name.
    pub fn union<'a>(&mut self, name: &'static str, texts: impl IntoIterator<Item = &'a str>) -> String {
        self.add(name, format!("export type {name} = {}", Self::literals(texts)))
    }

    pub fn constant(&mut self, name: &'static str, number: impl Display) {
        self.add(name, format!("export const {name} = {number}"));
    }

    /// The type of a row for a function or an operation.
    pub fn signature<A: Described, R: Described>(&mut self) -> String {
        format!("{{ arguments: {}; result: {} }}", A::describe(self), R::describe(self))
    }

    /// `'a' | 'b'`.
    pub fn literals<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
        texts.into_iter().map(|text| format!("'{text}'")).collect::<Vec<_>>().join(" | ")
    }

    /// Panics if two different things have one name, since TypeScript would merge them. Only the build calls this.
    fn add(&mut self, name: &'static str, text: String) -> String {
        let kept = self.0.entry(name).or_insert_with(|| text.clone());
        assert!(*kept == text, "two different things that cross the boundary are both named {name}");
        name.to_owned()
    }

    pub fn into_text(self) -> String {
        self.0.into_values().collect::<Vec<_>>().join("\n\n") + "\n"
    }
}

macro_rules! described_as {
    ($($text:literal: $($type:ty),+;)*) => {
        $($(impl Described for $type {
            fn describe(_: &mut Declarations) -> String {
                $text.to_owned()
            }
        })+)*
    };
}
pub(super) use described_as;

described_as! {
    "void": ();
    "never": std::convert::Infallible;
    "boolean": bool;
    "number": u8, u16, u32, u64, usize, i32, i64, f64;
    "bigint": i128;
    "string": &str, String;
    "Buffer": Bytes;
    "unknown": Value;
}

impl<T: Described> Described for Option<T> {
    const IS_OPTIONAL: bool = true;

    fn describe(declarations: &mut Declarations) -> String {
        format!("{} | undefined", T::describe(declarations))
    }
}

impl<T: Described> Described for Vec<T> {
    fn describe(declarations: &mut Declarations) -> String {
        format!("Array<{}>", T::describe(declarations))
    }
}
