//! Converts between JavaScript values and `Value`. Bytes are always copied on the way in, because
//! JavaScript may change or detach its buffer at any time.

use std::any::Any;
use std::ptr::null_mut;
use std::sync::Arc;

use bytes::Bytes;
use napi::bindgen_prelude::{BigInt, External, FromNapiValue, ToNapiValue, TypeName, ValidateNapiValue};
use napi::sys::{self, napi_env, napi_value};
use napi::{Result, ValueType, check_status};
use zeroize::Zeroizing;

use super::buffers::buffer_of;
use crate::base::{Buf, Error, Value};
use crate::pipeline::pool;

/// Deep enough for every option, and a stop for cyclic ones.
const MAX_DEPTH: u32 = 12;

pub type Object = Arc<dyn Any + Send + Sync>;
type Handle = External<Object>;

/// A value whose bytes are wiped when they are dropped.
pub struct Secret(pub Value);

/// Calls a Node-API function whose last parameter receives its result.
macro_rules! get {
    ($function:ident($($argument:expr),*), $initial:expr) => {{
        let mut result = $initial;
        check_status!(sys::$function($($argument,)* &raw mut result))?;
        result
    }};
}

/// Throws `error` as the plain record that JavaScript makes a `ChainError` of.
#[cold]
pub(super) fn refuse<T>(env: napi_env, error: Error) -> Result<T> {
    napi::Env::from_raw(env).throw(Value::from(error))?;
    Err(napi::Error::from_status(napi::Status::PendingException))
}

/// # Safety
/// `env` must be the current thread's, and `value` a live value in it.
unsafe fn import(env: napi_env, value: napi_value, depth: u32, secret: bool) -> Result<Value> {
    // SAFETY: each call gets the caller's `env` and a value of it, of the type just checked. A typed
    // array's memory is copied before any JavaScript can run, and a detached one has length 0.
    unsafe {
        Ok(match ValueType::from(get!(napi_typeof(env, value), 0)) {
            ValueType::Boolean => Value::Bool(bool::from_napi_value(env, value)?),
            ValueType::Number => Value::Number(f64::from_napi_value(env, value)?),
            ValueType::String => Value::Text(String::from_napi_value(env, value)?),
            ValueType::Function => Value::Bool(true),
            ValueType::BigInt => match BigInt::from_napi_value(env, value)?.get_i128() {
                (number, true) => Value::BigInt(number),
                (_, false) => Value::Number(f64::NAN),
            },
            ValueType::External => Value::Handle(Arc::clone(<&Handle>::from_napi_value(env, value)?)),
            ValueType::Object if get!(napi_is_typedarray(env, value), false) => {
                let (mut kind, mut length, mut data) = (0, 0, null_mut());
                let (out_kind, out_length, out_data) = (&raw mut kind, &raw mut length, &raw mut data);
                check_status!(sys::napi_get_typedarray_info(
                    env,
                    value,
                    out_kind,
                    out_length,
                    out_data,
                    null_mut(),
                    null_mut()
                ))?;
                let bytes =
                    if length == 0 { &[] } else { std::slice::from_raw_parts(data.cast::<u8>(), length) };
                match kind {
                    sys::TypedarrayType::uint8_array if secret => {
                        Bytes::from_owner(Zeroizing::new(bytes.to_vec())).into()
                    }
                    sys::TypedarrayType::uint8_array => match Buf::try_copy_of(bytes, pool::threads()) {
                        Some(copy) => copy.into(),
                        None => {
                            let message =
                                format!("there is no memory for a copy of {length} bytes: use a stream");
                            return refuse(env, Error::limit(message));
                        }
                    },
                    _ => Value::Map(Vec::new()),
                }
            }
            // Going on with its siblings could take for ever.
            ValueType::Object if depth == MAX_DEPTH => {
                return refuse(
                    env,
                    Error::invalid_arg("an option refers to itself, or is nested too deeply"),
                );
            }
            ValueType::Object if get!(napi_is_array(env, value), false) => {
                let items = (0..get!(napi_get_array_length(env, value), 0)).map(|index| {
                    import(env, get!(napi_get_element(env, value, index), null_mut()), depth + 1, secret)
                });
                Value::List(items.collect::<Result<_>>()?)
            }
            ValueType::Object => {
                let names = get!(napi_get_property_names(env, value), null_mut());
                let fields = (0..get!(napi_get_array_length(env, names), 0)).map(|index| {
                    let name = get!(napi_get_element(env, names, index), null_mut());
                    let field = import(
                        env,
                        get!(napi_get_property(env, value, name), null_mut()),
                        depth + 1,
                        secret,
                    )?;
                    Ok((String::from_napi_value(env, name)?.into(), field))
                });
                Value::Map(fields.collect::<Result<_>>()?)
            }
            ValueType::Undefined | ValueType::Null => Value::Null,
            _ => Value::Map(Vec::new()),
        })
    }
}

impl FromNapiValue for Value {
    unsafe fn from_napi_value(env: napi_env, value: napi_value) -> Result<Self> {
        // SAFETY: the trait asks of its caller what `import` does.
        unsafe { import(env, value, 0, false) }
    }
}

impl FromNapiValue for Secret {
    unsafe fn from_napi_value(env: napi_env, value: napi_value) -> Result<Self> {
        // SAFETY: the trait asks of its caller what `import` does.
        unsafe { import(env, value, 0, true) }.map(Self)
    }
}

impl ToNapiValue for Value {
    unsafe fn to_napi_value(env: napi_env, value: Self) -> Result<napi_value> {
        // SAFETY: the trait's caller gives the current thread's `env`, and every other value is made in it here.
        unsafe {
            match value {
                Self::Null => <()>::to_napi_value(env, ()),
                Self::Bool(flag) => bool::to_napi_value(env, flag),
                Self::Number(number) => f64::to_napi_value(env, number),
                Self::BigInt(number) => i128::to_napi_value(env, number),
                Self::Text(text) => String::to_napi_value(env, text),
                Self::Handle(object) => Handle::to_napi_value(env, External::new(object)),
                Self::Bytes(bytes) => buffer_of(env, bytes),
                Self::List(items) => Vec::to_napi_value(env, items),
                Self::Map(fields) => {
                    let object = get!(napi_create_object(env), null_mut());
                    for (name, field) in fields.into_iter().filter(|(_, field)| !field.is_null()) {
                        let (name, field) =
                            (<&str>::to_napi_value(env, &name)?, Self::to_napi_value(env, field)?);
                        check_status!(sys::napi_set_property(env, object, name, field))?;
                    }
                    Ok(object)
                }
            }
        }
    }
}

impl TypeName for Value {
    fn type_name() -> &'static str {
        "unknown"
    }

    fn value_type() -> ValueType {
        ValueType::Unknown
    }
}

impl ValidateNapiValue for Value {}
