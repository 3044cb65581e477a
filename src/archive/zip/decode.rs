//! Turns a stored body into its contents: it decrypts, decompresses, and checks the size and the CRC.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_lite::{StreamExt as _, stream};

use super::Settings;
use crate::base::{CHUNK, Code, Error, Result};
use crate::pipeline::{Direction, Flow, FlowExt as _, Job, Packet, apply_stage, collect, flow_of};
use crate::stage::pause;
use crate::zip::cipher::{Decryptor, Password, wrong_password_or_damage};
use crate::zip::codec::{self, Inflater, wrong_size};
use crate::zip::{Encryption, Method, NAME, Record};

/// What the directory says of a body.
#[derive(Clone)]
pub struct Expected {
    path: Bytes,
    offset: u64,
    method: Method,
    encryption: Encryption,
    stored_size: u64,
    size: u64,
    crc32: Option<u32>,
}

impl Expected {
    pub fn new(record: &Record<'_>, settings: &Settings) -> Self {
        let &Record { offset, stored_size, size, .. } = record;
        let (method, encryption, crc32) = (record.method(), record.encryption(), record.expected_crc32());
        Self { path: settings.locale.path(record), offset, method, encryption, stored_size, size, crc32 }
    }

    /// Makes `fault`, which speaks of "it", an error about this entry.
    pub fn describe(&self, fault: Error) -> Error {
        let path = String::from_utf8_lossy(&self.path);
        let error =
            Error::new(fault.code(), format!("cannot read '{}': {}", path.escape_debug(), fault.message()));
        error.with_stage(NAME).with_path(path).with_offset(self.offset)
    }
}

/// What a decoder's failure means for its entry. With `is_unverified`, a wrong password can be the cause: the check
/// at the start of an encrypted body lets some pass.
fn blame(failure: Error, is_unverified: bool) -> Error {
    match failure.code() {
        Code::Corrupt | Code::Checksum | Code::Truncated | Code::Limit | Code::Unsupported
            if is_unverified =>
        {
            wrong_password_or_damage()
        }
        // The archive is whole, so it is the data that is wrong.
        Code::Truncated => Error::corrupt("its compressed data ends early"),
        Code::Limit if failure.message().contains("`maxMemory`") => {
            Error::limit(format!("its decoder needs over {} MiB of memory", codec::MAX_MEMORY >> 20))
        }
        _ => failure,
    }
}

fn check_crc32(expected: Option<u32>, actual: u32) -> Result<()> {
    match expected.filter(|expected| *expected != actual) {
        Some(stored) => Err(Error::checksum(format!(
            "it is damaged: its CRC is {actual:08x}, but {stored:08x} was stored"
        ))),
        None => Ok(()),
    }
}

/// Decodes a body that is whole in memory, and whose size the caller has bounded. Its errors speak of "it".
pub async fn decode_whole(
    job: &Job,
    record: &Record<'_>,
    settings: &Settings,
    mut data: Bytes,
    inflater: &mut Inflater,
) -> Result<Bytes> {
    let encryption = record.encryption();
    if let Some(mut decryptor) = Decryptor::new(encryption, settings.password.as_ref(), record.stored_size)? {
        data = decryptor.push(data)?;
    }
    let decoded = async {
        let contents = match record.method() {
            Method::STORE => data,
            // Some writers give an empty file a method, and no data.
            _ if data.is_empty() => data,
            Method::DEFLATE => inflater.inflate(&data, record.size as usize)?,
            method => {
                return collect(
                    checked(
                        decompressed(job, method, record.size, flow_of(data))?,
                        record.size,
                        record.expected_crc32(),
                    ),
                    u64::MAX,
                )
                .await;
            }
        };
        if contents.len() as u64 != record.size {
            return Err(wrong_size(if contents.len() as u64 > record.size { "more" } else { "fewer" }));
        }
        check_crc32(record.expected_crc32(), crc32fast::hash(&contents)).map(|()| contents)
    };
    decoded.await.map_err(|failure| blame(failure, matches!(encryption, Encryption::ZipCrypto { .. })))
}

/// Decodes a body as it is read.
pub fn decode_flow(job: &Job, expected: Expected, password: Option<&Password>, stored: Flow) -> Result<Flow> {
    // A failure of the source is none of the entry's, and keeps its own words.
    let source_failure = Arc::new(OnceLock::new());
    let noted = Arc::clone(&source_failure);
    let stored = stored.inspect(move |packet| _ = packet.as_ref().map_err(|error| noted.set(error.clone())));
    let decryptor = Decryptor::new(expected.encryption, password, expected.stored_size)
        .map_err(|fault| expected.describe(fault))?;
    let data = decompressed(job, expected.method, expected.size, decrypted(Box::pin(stored), decryptor))?;
    Ok(Box::pin(checked(data, expected.size, expected.crc32).map(move |packet| {
        packet.map_err(|failure| match source_failure.get() {
            Some(error) => error.clone(),
            // The CRC is compared only after an AES tag has passed.
            None if failure.code() == Code::Checksum
                && matches!(expected.encryption, Encryption::Aes { .. }) =>
            {
                expected.describe(failure)
            }
            None => expected.describe(blame(failure, expected.encryption != Encryption::None)),
        })
    })))
}

/// `stored` a chunk at a time, decrypted if there is a `decryptor`.
pub fn decrypted(stored: Flow, decryptor: Option<Decryptor>) -> Flow {
    Box::pin(stream::try_unfold(
        (stored, Bytes::new(), decryptor),
        |(mut stored, mut held, mut decryptor)| async move {
            if held.is_empty() {
                let Some(more) = stored.next_data().await? else { return Ok(None) };
                held = more;
            } else {
                pause().await;
            }
            let mut piece = held.split_to(held.len().min(2 * CHUNK));
            if let Some(decryptor) = &mut decryptor {
                piece = decryptor.push(piece)?;
            }
            Ok(Some((Packet::Data(piece), (stored, held, decryptor))))
        },
    ))
}

fn decompressed(job: &Job, method: Method, size: u64, data: Flow) -> Result<Flow> {
    match codec::decoder(method, size)? {
        Some(stage) => apply_stage(job, &stage, Direction::Decode, data),
        None => Ok(data),
    }
}

/// Fails `contents` unless they have this size and CRC. It gives their last bytes only once they have passed.
fn checked(contents: Flow, size: u64, crc32: Option<u32>) -> Flow {
    Box::pin(stream::try_unfold(Some((contents, size, crc32fast::Hasher::new())), move |state| async move {
        let Some((mut contents, missing, mut hasher)) = state else { return Ok(None) };
        let piece = contents.next_data().await?.unwrap_or_default();
        hasher.update(&piece);
        match missing.checked_sub(piece.len() as u64) {
            Some(1..) if piece.is_empty() => Err(wrong_size("fewer")),
            Some(missing @ 1..) => Ok(Some((Packet::Data(piece), Some((contents, missing, hasher))))),
            Some(0) if piece.is_empty() || contents.next_data().await?.is_none() => {
                check_crc32(crc32, hasher.finalize()).map(|()| Some((Packet::Data(piece), None)))
            }
            _ => Err(wrong_size("more")),
        }
    }))
}
