//! zstd dictionaries. One is checked when the stage is declared, and indexed ("digested", in zstd.h) once for all its
//! streams. This also trains them from samples.

use std::ptr::NonNull;
use std::sync::OnceLock;

use bytes::Bytes;
use zstd_safe::{DDict, zstd_sys as sys};

use crate::base::boundary::{Binary, List, Number, arguments};
use crate::base::{Error, Result, Value, memory};

const MAGIC: [u8; 4] = 0xEC30_A437_u32.to_le_bytes();
/// The size that the `zstd` tool trains.
const DEFAULT_SIZE: usize = 112_640;

pub struct Dictionary {
    pub bytes: Bytes,
    /// The part that a frame can refer back to: all but the header and its tables.
    pub content: Bytes,
    /// 0 for a dictionary that is only content.
    pub id: u32,
    pub for_decoding: DDict<'static>,
    for_encoding: OnceLock<Option<CompressionDictionary>>,
}

impl Dictionary {
    pub fn new(bytes: &Bytes) -> Result<Self> {
        let damaged =
            || Error::invalid_arg("zstd: `dictionary` starts like a trained one, but is damaged or cut off");
        let mut header_size = 0;
        if bytes.len() >= 8 && bytes.starts_with(&MAGIC) {
            // SAFETY: the pointer comes with the length of its slice.
            header_size = unsafe { sys::ZDICT_getDictHeaderSize(bytes.as_ptr().cast(), bytes.len()) };
        }
        // This also catches the library's error codes, which are huge numbers.
        if header_size > bytes.len() {
            return Err(damaged());
        }
        // The library copies the dictionary, and reports a lack of memory as it does damage.
        memory::check_room(bytes.len())?;
        Ok(Self {
            bytes: bytes.clone(),
            content: bytes.slice(header_size..),
            id: zstd_safe::get_dict_id_from_dict(bytes).map_or(0, u32::from),
            for_decoding: DDict::try_create(bytes).ok_or_else(damaged)?,
            for_encoding: OnceLock::new(),
        })
    }

    /// The dictionary as the compressor needs it, which lives as long as `self`. It is made on first use, for the one
    /// level that a stage has.
    pub fn for_encoding(&self, level: i32) -> Option<*const sys::ZSTD_CDict> {
        let digest = || {
            // SAFETY: the pointer comes with the length of its slice, which the library copies.
            NonNull::new(unsafe {
                sys::ZSTD_createCDict(self.bytes.as_ptr().cast(), self.bytes.len(), level)
            })
            .map(CompressionDictionary)
        };
        self.for_encoding.get_or_init(digest).as_ref().map(|digested| digested.0.as_ptr().cast_const())
    }
}

struct CompressionDictionary(NonNull<sys::ZSTD_CDict>);

// SAFETY: a digested dictionary is read-only, and zstd.h allows many threads to share one.
unsafe impl Send for CompressionDictionary {}
// SAFETY: as above.
unsafe impl Sync for CompressionDictionary {}

impl Drop for CompressionDictionary {
    fn drop(&mut self) {
        // SAFETY: we own it, and a compression that uses it holds the settings that own this.
        unsafe { sys::ZSTD_freeCDict(self.0.as_ptr()) };
    }
}

arguments! {
    pub struct TrainDictionaryArguments<'a> {
        samples: List<Binary>,
        size?: Number,
    }
}

pub fn train_dictionary(options: TrainDictionaryArguments<'_>) -> Result<Bytes> {
    let size = options.size.integer(256..=64 << 20)?.unwrap_or(DEFAULT_SIZE);
    let (mut joined, mut sizes) = (Vec::new(), Vec::new());
    for sample in options.samples.items()? {
        let Value::Bytes(sample) = sample.value() else {
            return Err(options.samples.wrong("a list of bytes"));
        };
        memory::reserve(&mut joined, sample.len())?;
        joined.extend_from_slice(sample);
        sizes.push(sample.len());
    }
    let mut dictionary = Vec::new();
    memory::reserve(&mut dictionary, size)?;
    match zstd_safe::train_from_buffer(&mut dictionary, &joined, &sizes) {
        Ok(_) => Ok(dictionary.into()),
        Err(code) if zstd_safe::is_error_kind(code, sys::ZSTD_ErrorCode::ZSTD_error_memory_allocation) => {
            Err(memory::refused())
        }
        Err(code) => Err(Error::invalid_arg(format!(
            "trainDictionary: {} samples of {} bytes in all are not enough ({}); give hundreds of typical ones",
            sizes.len(),
            joined.len(),
            zstd_safe::get_error_name(code)
        ))),
    }
}
