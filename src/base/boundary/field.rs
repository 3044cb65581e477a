//! Checked access to one field of an object from JavaScript, so that each option is validated once, in the core.

use std::any::Any;
use std::fmt::Display;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::{Arguments, Binary, Choice, Handle, List, Number, OneOf, Or, PathName, Text};
use crate::base::{Error, Result, Value};

pub const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

/// A field that was declared as a `T`. The caller may be plain JavaScript, so it can hold anything: each getter gives
/// `None` for an absent value, and `ERR_INVALID_ARG` for a wrong one.
pub struct Field<'a, T> {
    owner: &'static str,
    name: &'static str,
    value: &'a Value,
    declared: PhantomData<fn() -> T>,
}

impl<T> Clone for Field<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Field<'_, T> {}

impl<'a, T> Field<'a, T> {
    pub fn of(owner: &'static str, name: &'static str, object: &'a Value) -> Self {
        Self { owner, name, value: object.get(name), declared: PhantomData }
    }

    /// The call that was given this field.
    pub fn owner(self) -> &'static str {
        self.owner
    }

    /// As JavaScript spells it.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// The value, unchecked.
    pub fn value(self) -> &'a Value {
        self.value
    }

    pub fn is_given(self) -> bool {
        !self.value.is_null()
    }

    /// The error for a value that is not `expected`. Text is never quoted: it could be a secret.
    pub fn wrong(self, expected: impl Display) -> Error {
        let actual = match self.value {
            Value::Null => "nothing".to_owned(),
            Value::Bool(_) => "a boolean or a function".to_owned(),
            Value::Number(number) => number.to_string(),
            Value::BigInt(number) => format!("{number}n"),
            Value::Text(_) => "another string".to_owned(),
            Value::Bytes(bytes) => format!("{} bytes", bytes.len()),
            Value::List(_) => "an array".to_owned(),
            Value::Map(_) | Value::Handle(_) => "an object".to_owned(),
        };
        Error::invalid_arg(format!("{}: `{}` must be {expected}, but got {actual}", self.owner, self.name))
    }

    fn pick<V>(
        self,
        expected: impl Display,
        convert: impl FnOnce(&'a Value) -> Option<V>,
    ) -> Result<Option<V>> {
        match self.value {
            Value::Null => Ok(None),
            value => convert(value).map(Some).ok_or_else(|| self.wrong(expected)),
        }
    }

    fn pick_word<V: Copy>(self, choices: &[(&str, V)]) -> Result<Option<V>> {
        let chosen = match self.value {
            Value::Null => return Ok(None),
            Value::Text(text) => choices.iter().find(|(label, _)| label == text),
            _ => None,
        };
        chosen.map(|(_, choice)| Some(*choice)).ok_or_else(|| {
            let labels: Vec<_> = choices.iter().map(|(label, _)| format!("'{label}'")).collect();
            self.wrong(format_args!("one of {}", labels.join(", ")))
        })
    }

    fn holding<U>(self, value: &'a Value) -> Field<'a, U> {
        Field { owner: self.owner, name: self.name, value, declared: PhantomData }
    }
}

impl Field<'_, bool> {
    pub fn flag(self) -> Result<Option<bool>> {
        self.pick("true or false", |value| if let Value::Bool(flag) = value { Some(*flag) } else { None })
    }

    /// For a flag that defaults to false.
    pub fn is_set(self) -> Result<bool> {
        Ok(self.flag()? == Some(true))
    }
}

impl Field<'_, Number> {
    pub fn integer<V>(self, range: RangeInclusive<V>) -> Result<Option<V>>
    where
        V: TryFrom<i128> + PartialOrd + Display,
    {
        self.pick(format_args!("an integer from {} to {}", range.start(), range.end()), |value| {
            let whole = match value {
                Value::Number(number) if number.fract() == 0.0 => *number as i128,
                Value::BigInt(number) => *number,
                _ => return None,
            };
            V::try_from(whole).ok().filter(|number| range.contains(number))
        })
    }

    /// A count, size or offset.
    pub fn size(self) -> Result<Option<u64>> {
        self.integer(0..=MAX_SAFE_INTEGER)
    }

    /// Like `size`, and `Infinity` lifts the limit.
    pub fn limit(self) -> Result<Option<u64>> {
        match self.value {
            Value::Number(f64::INFINITY) => Ok(Some(u64::MAX)),
            _ => self.size(),
        }
    }
}

impl<'a> Field<'a, Text> {
    pub fn text(self) -> Result<Option<&'a str>> {
        self.pick("a string", |value| if let Value::Text(text) = value { Some(&**text) } else { None })
    }

    /// For words that are known only at run time. `OneOf` also lets TypeScript check them.
    pub fn choice_in<V: Copy>(self, choices: &[(&str, V)]) -> Result<Option<V>> {
        self.pick_word(choices)
    }
}

impl<T: Choice> Field<'_, OneOf<T>> {
    pub fn choice(self) -> Result<Option<T>> {
        self.pick_word(T::NAMES)
    }
}

impl<'a> Field<'a, Binary> {
    pub fn bytes(self) -> Result<Option<&'a Bytes>> {
        self.pick("bytes", |value| if let Value::Bytes(bytes) = value { Some(bytes) } else { None })
    }
}

impl Field<'_, PathName> {
    /// A required path.
    pub fn path(self) -> Result<PathBuf> {
        match self.value {
            Value::Text(text) => Ok(text.into()),
            #[cfg(unix)]
            Value::Bytes(bytes) => {
                Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into())
            }
            #[cfg(not(unix))]
            Value::Bytes(bytes) => str::from_utf8(bytes).map(Into::into).map_err(|_| self.wrong("UTF-8")),
            _ => Err(self.wrong("a path")),
        }
    }

    pub fn optional_path(self) -> Result<Option<PathBuf>> {
        self.is_given().then(|| self.path()).transpose()
    }
}

impl<'a, T> Field<'a, List<T>> {
    /// The items, none if the list is absent. Errors about an item name the list.
    pub fn items(self) -> Result<impl ExactSizeIterator<Item = Field<'a, T>> + Clone> {
        let items = self
            .pick("an array", |value| if let Value::List(items) = value { Some(&**items) } else { None })?;
        Ok(items.unwrap_or_default().iter().map(move |item| self.holding(item)))
    }
}

impl<'a, T: Arguments<'a>> Field<'a, T> {
    pub fn nested(self) -> Result<Option<T>> {
        self.pick("an object", |value| matches!(value, Value::Map(_)).then(|| T::read(self.owner, value)))
    }
}

impl<'a, A, B> Field<'a, Or<A, B>> {
    /// The field as each of its two types. `value` tells which applies.
    pub fn split(self) -> (Field<'a, A>, Field<'a, B>) {
        (self.holding(self.value), self.holding(self.value))
    }
}

impl<T: Any + Send + Sync> Field<'_, Handle<T>> {
    /// A required native object.
    pub fn handle(self) -> Result<Arc<T>> {
        self.value.downcast().ok_or_else(|| self.wrong("an object made by rwchain"))
    }
}
