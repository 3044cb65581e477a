//! Plain data: all that crosses between JavaScript and the core.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

/// Has no `Debug`, because it can hold keys.
#[derive(Clone, Default)]
pub enum Value {
    /// `undefined` or `null` coming in; `undefined` going out, and left out of maps.
    #[default]
    Null,
    /// A function comes in as `true`, so the core can see that a callback was given.
    Bool(bool),
    Number(f64),
    BigInt(i128),
    Text(String),
    /// Always the core's own copy, never JavaScript's memory.
    Bytes(Bytes),
    List(Vec<Value>),
    Map(Vec<(Cow<'static, str>, Value)>),
    /// A native object that JavaScript only holds and hands back.
    Handle(Arc<dyn Any + Send + Sync>),
}

impl Value {
    pub fn map(fields: impl IntoIterator<Item = (&'static str, Value)>) -> Self {
        Self::Map(fields.into_iter().map(|(name, value)| (Cow::Borrowed(name), value)).collect())
    }

    pub fn handle(object: impl Any + Send + Sync) -> Self {
        Self::Handle(Arc::new(object))
    }

    /// The field `name` of a map; `Null` when there is none.
    pub fn get(&self, name: &str) -> &Value {
        let Self::Map(fields) = self else { return &Self::Null };
        fields.iter().find(|(key, _)| key == name).map_or(&Self::Null, |(_, value)| value)
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn downcast<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        let Self::Handle(object) = self else { return None };
        Arc::clone(object).downcast().ok()
    }
}

/// Bytes that cross as a handle, so that JavaScript can move them into a buffer that it reuses. A new
/// `Buffer` is fresh memory, which costs more to touch than the copy itself.
pub struct HeldBytes(Mutex<Vec<Bytes>>);

impl HeldBytes {
    pub fn new(pieces: Vec<Bytes>) -> Self {
        Self(Mutex::new(pieces))
    }

    /// Moves the bytes to the start of `target`. `None` if that is too short.
    pub fn move_into(&self, mut target: &mut [u8]) -> Option<()> {
        let pieces = std::mem::take(&mut *self.0.lock());
        pieces
            .iter()
            .try_for_each(|piece| target.split_off_mut(..piece.len()).map(|room| room.copy_from_slice(piece)))
    }
}

macro_rules! from_numbers {
    ($($number:ty),*) => {
        $(impl From<$number> for Value {
            fn from(number: $number) -> Self {
                Self::Number(number as f64)
            }
        })*
    };
}
from_numbers!(u8, u16, u32, u64, usize, i32, i64, f64);

impl From<()> for Value {
    fn from((): ()) -> Self {
        Self::Null
    }
}

impl From<i128> for Value {
    fn from(number: i128) -> Self {
        Self::BigInt(number)
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        items.into_iter().collect()
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<Bytes> for Value {
    fn from(bytes: Bytes) -> Self {
        Self::Bytes(bytes)
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        Self::Bytes(Bytes::copy_from_slice(bytes))
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
