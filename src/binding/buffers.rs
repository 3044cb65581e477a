//! Makes a JavaScript `Buffer` of a result, in the way that is cheapest and cannot end the process.

use std::ptr::null_mut;
use std::sync::OnceLock;

use bytes::Bytes;
use napi::bindgen_prelude::{
    Buffer, BufferSlice, FromNapiValue as _, Function, JsObjectValue as _, JsValue as _, Object, ToNapiValue,
};
use napi::sys::{self, napi_env, napi_value};
use napi::{Result, check_status};

use super::convert::refuse;
use crate::base::{Error, memory};

/// From this size on, a result's memory is handed to JavaScript instead of copied, where the runtime allows that.
const SMALLEST_HANDED_OVER: usize = 16 << 20;
/// From this size on, the system may well refuse the memory, and a copy costs far more than asking safely.
const SMALLEST_REFUSABLE: usize = 128 << 10;

/// # Safety
/// `env` must be the current thread's.
pub(super) unsafe fn buffer_of(env: napi_env, bytes: Bytes) -> Result<napi_value> {
    // SAFETY: each call asks only what this function does.
    unsafe {
        if bytes.len() < SMALLEST_REFUSABLE {
            copy(env, &bytes)
        } else if bytes.len() >= SMALLEST_HANDED_OVER && takes_external_buffers(env) {
            Buffer::to_napi_value(env, Vec::from(bytes).into())
        } else {
            copy_or_refuse(env, &bytes)
        }
    }
}

/// # Safety
/// `env` must be the current thread's.
unsafe fn copy(env: napi_env, bytes: &[u8]) -> Result<napi_value> {
    let mut buffer = null_mut();
    // SAFETY: the pointer comes with the length of its slice.
    check_status!(unsafe {
        sys::napi_create_buffer_copy(env, bytes.len(), bytes.as_ptr().cast(), null_mut(), &raw mut buffer)
    })?;
    Ok(buffer)
}

/// Electron does not.
///
/// # Safety
/// `env` must be the current thread's.
unsafe fn takes_external_buffers(env: napi_env) -> bool {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    *ANSWER.get_or_init(|| {
        let (byte, mut buffer) = (Box::into_raw(Box::new(0u8)), null_mut());
        // SAFETY: the byte is never freed, so the buffer needs no finalizer.
        let status = unsafe {
            sys::napi_create_external_buffer(env, 1, byte.cast(), None, null_mut(), &raw mut buffer)
        };
        status != sys::Status::napi_no_external_buffers_allowed
    })
}

/// Has JavaScript allocate, because that throws where Node-API's own allocation ends the process.
///
/// # Safety
/// `env` must be the current thread's.
unsafe fn copy_or_refuse(env: napi_env, bytes: &[u8]) -> Result<napi_value> {
    // SAFETY: the value has just been made in `env`. It leads to the class, which may not be a global.
    let sample = unsafe { Object::from_napi_value(env, copy(env, &[0])?) }?;
    let class: Function<'_> = sample.get_named_property("constructor")?;
    let allocate: Function<'_, f64, BufferSlice<'_>> = class.get_named_property("allocUnsafeSlow")?;
    // The runtime would also grant a buffer that leaves it no room for its own next collection.
    match memory::attempt(bytes.len(), || Some(allocate.call(bytes.len() as f64))) {
        Some(Ok(mut buffer)) if buffer.len() == bytes.len() => {
            buffer.copy_from_slice(bytes);
            Ok(buffer.raw())
        }
        _ => {
            let message = format!("this runtime has no room for a Buffer of {} bytes", bytes.len());
            refuse(env, Error::limit(message))
        }
    }
}
