//! Objects that come in from JavaScript: a call's arguments, and the options that its caller gave.

use std::marker::PhantomData;

use super::declarations::described_as;
use super::{Declarations, Described};
use crate::base::Value;

/// An object whose fields `arguments!` has declared.
pub trait Arguments<'a>: Described {
    /// Finds the fields. Each is checked only when it is read. `owner` names the call in messages: "gzip", "extract".
    fn read(owner: &'static str, object: &'a Value) -> Self;
}

/// For a function that takes nothing.
impl Arguments<'_> for () {
    fn read(_: &'static str, _: &Value) {}
}

/// Declares a struct of `Field`s, and the same interface for TypeScript, with its names in camel case. `?` marks a field
/// that may be absent. A part after `extends` lies flat in the same object, so that several calls can share it.
///
/// ```text
/// arguments! {
///     pub struct ZstdOptions<'a> extends (members: MemberOptions<'a>) {
///         window_log?: Number,
///         seekable?: Or<bool, SeekableOptions<'a>>,
///     }
/// }
/// ```
macro_rules! arguments {
    ($(
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident<$life:lifetime> $(extends ($($part:ident: $part_type:ty),+))? {
            // `$mark` never matches. It is there because an optional `?` cannot be captured by itself.
            $($(#[$field_meta:meta])* $field:ident $(? $($mark:lifetime)?)?: $type:ty),* $(,)?
        }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy)]
        $visibility struct $name<$life> {
            $($($visibility $part: $part_type,)+)?
            $($(#[$field_meta])* $visibility $field: $crate::base::boundary::Field<$life, $type>,)*
        }

        impl<$life> $crate::base::boundary::Arguments<$life> for $name<$life> {
            fn read(owner: &'static str, object: &$life $crate::base::Value) -> Self {
                Self {
                    $($($part: $crate::base::boundary::Arguments::read(owner, object),)+)?
                    $($field: $crate::base::boundary::Field::of(
                        owner,
                        $crate::base::boundary::camel_case!($field),
                        object,
                    ),)*
                }
            }
        }

        impl<$life> $crate::base::boundary::Described for $name<$life> {
            fn describe(declarations: &mut $crate::base::boundary::Declarations) -> String {
                let bases = [$($(<$part_type as $crate::base::boundary::Described>::describe(declarations),)+)?];
                let members = [$($crate::base::boundary::Member {
                    name: $crate::base::boundary::camel_case!($field),
                    is_optional: !concat!($("?" $($mark)?)?).is_empty(),
                    type_text: <$type as $crate::base::boundary::Described>::describe(declarations),
                },)*];
                declarations.interface(stringify!($name), &bases, &members)
            }
        }
    )+};
}
pub(crate) use arguments;

// The types of fields, besides `bool`, `Handle` and other `Arguments`. Each decides how a `Field` can be read.

pub enum Number {}

pub enum Text {}

pub enum Binary {}

/// A path in the file system, as text or as bytes.
pub enum PathName {}

/// JavaScript's `null`.
pub enum Null {}

/// The answer to a question that only waits for its handler.
pub enum Ignored {}

described_as! {
    "null": Null;
    "unknown": Ignored;
    "number": Number;
    "string": Text;
    "Uint8Array": Binary;
    "string | Buffer": PathName;
}

pub struct List<T>(PhantomData<T>);

impl<T: Described> Described for List<T> {
    fn describe(declarations: &mut Declarations) -> String {
        format!("ReadonlyArray<{}>", T::describe(declarations))
    }
}

pub struct Or<A, B>(PhantomData<(A, B)>);

impl<A: Described, B: Described> Described for Or<A, B> {
    fn describe(declarations: &mut Declarations) -> String {
        format!("{} | {}", A::describe(declarations), B::describe(declarations))
    }
}

/// A type whose values cross as fixed words.
pub trait Choice: Copy + 'static {
    const NAMES: &[(&str, Self)];

    /// `None` unless `value` is one of the words.
    fn named_by(value: &Value) -> Option<Self> {
        let Value::Text(text) = value else { return None };
        Self::NAMES.iter().find(|(name, _)| name == text).map(|(_, choice)| *choice)
    }
}

/// One of the words of `T`.
pub struct OneOf<T>(PhantomData<T>);

impl<T: Choice> Described for OneOf<T> {
    fn describe(_: &mut Declarations) -> String {
        Declarations::literals(T::NAMES.iter().map(|(name, _)| *name))
    }
}
