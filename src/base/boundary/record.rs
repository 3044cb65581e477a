//! Objects that go out to JavaScript: results, and what a job asks or tells.

use std::any::{Any, type_name};
use std::borrow::Cow;
use std::sync::Arc;

use super::{Declarations, Described};
use crate::base::Value;

/// An object whose fields `record!` has declared.
pub trait Record: Described {
    fn add_fields(self, fields: &mut Vec<(Cow<'static, str>, Value)>);
}

/// Declares a struct that converts to a `Value`, and the same interface for TypeScript, with its names in camel case.
/// A field that is `None` is left out. The fields of a part after `extends` follow in the same object.
macro_rules! record {
    ($(
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident $(extends ($($part:ident: $part_type:ty),+))? {
            $($(#[$field_meta:meta])* $field:ident: $type:ty),* $(,)?
        }
    )+) => {$(
        $(#[$meta])*
        $visibility struct $name {
            $($($visibility $part: $part_type,)+)?
            $($(#[$field_meta])* $visibility $field: $type,)*
        }

        impl $crate::base::boundary::Record for $name {
            fn add_fields(self, fields: &mut Vec<(std::borrow::Cow<'static, str>, $crate::base::Value)>) {
                fields.extend([$(($crate::base::boundary::camel_case!($field).into(), self.$field.into()),)*]);
                $($($crate::base::boundary::Record::add_fields(self.$part, fields);)+)?
            }
        }

        impl From<$name> for $crate::base::Value {
            fn from(record: $name) -> Self {
                let mut fields = Vec::new();
                $crate::base::boundary::Record::add_fields(record, &mut fields);
                Self::Map(fields)
            }
        }

        impl $crate::base::boundary::Described for $name {
            fn describe(declarations: &mut $crate::base::boundary::Declarations) -> String {
                let bases = [$($(<$part_type as $crate::base::boundary::Described>::describe(declarations),)+)?];
                let members = [$($crate::base::boundary::Member {
                    name: $crate::base::boundary::camel_case!($field),
                    is_optional: <$type as $crate::base::boundary::Described>::IS_OPTIONAL,
                    type_text: <$type as $crate::base::boundary::Described>::describe(declarations),
                },)*];
                declarations.interface(stringify!($name), &bases, &members)
            }
        }
    )+};
}
pub(crate) use record;

/// A native object that JavaScript only holds and hands back. TypeScript tells the kinds apart by `T`'s name.
pub struct Handle<T>(pub Arc<T>);

impl<T> Handle<T> {
    pub fn new(object: T) -> Self {
        Self(Arc::new(object))
    }
}

impl<T: Any + Send + Sync> From<Handle<T>> for Value {
    fn from(handle: Handle<T>) -> Self {
        Self::Handle(handle.0)
    }
}

impl<T> Described for Handle<T> {
    fn describe(_: &mut Declarations) -> String {
        format!("Handle<'{}'>", type_name::<T>().rsplit("::").next().unwrap_or_default())
    }
}
