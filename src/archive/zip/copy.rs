//! Copies an entry from one zip to another without compressing it again.
//!
//! Its encryption is kept if both sinks have the same password, or neither has one. Otherwise it is decrypted and
//! encrypted as each sink says, and so is ZipCrypto, which we do not write.

use std::any::Any;
use std::sync::Arc;

use bytes::Bytes;

use super::Settings;
use super::bodies::{ZipBodies, describe};
use super::decode::decrypted;
use super::encoder::Plan;
use super::large::StoredWriter;
use crate::archive::encoder::{BodyEncoder, Original};
use crate::archive::output::Output;
use crate::base::{Buf, Code, Result};
use crate::entry::{Entry, Kind};
use crate::pipeline::FlowExt as _;
use crate::stage::Pending;
use crate::zip::cipher::Decryptor;
use crate::zip::{Details, Encryption, Method};

pub struct StoredCopy {
    plan: Plan,
    bodies: Arc<ZipBodies>,
    number: u32,
    entry: Entry,
    keeps_time: bool,
    keeps_encryption: bool,
    /// Of the contents, where AE-2 has not stored it.
    crc32: Option<crc32fast::Hasher>,
}

fn method_of(entry: &Entry) -> Option<Method> {
    entry.details::<Details>()?.method
}

impl StoredCopy {
    /// `None` if the entry must be written anew.
    pub fn new(entry: &Entry, original: Original<'_>, settings: &Arc<Settings>) -> Result<Option<Self>> {
        let Ok(bodies) =
            (Arc::clone(&original.archive.bodies) as Arc<dyn Any + Send + Sync>).downcast::<ZipBodies>()
        else {
            return Ok(None);
        };
        let (record, password) = (bodies.record(original.number)?.0, &bodies.settings.password);
        let keeps_encryption = match record.encryption() {
            _ if entry.kind == Kind::Directory => true,
            Encryption::None => settings.password.is_none(),
            Encryption::Aes { .. } => settings.password == *password,
            Encryption::ZipCrypto { .. } | Encryption::Unknown => {
                settings.password.is_none() && password.is_none()
            }
        };
        let is_changed = method_of(entry)
            .is_some_and(|method| method != record.method().canonical() && method != record.method())
            || entry.link != original.entry.link;
        // What we cannot decode is copied unchecked, but damage and a wrong password are never passed on.
        let is_copyable = original.entry.origin.fault.as_ref().is_none_or(|fault| {
            keeps_encryption
                && (fault.code() == Code::Unsupported || (fault.code() == Code::Auth && password.is_none()))
        });
        if is_changed || !is_copyable {
            return Ok(None);
        }
        let mut planned = entry.clone();
        if entry.kind == Kind::Symlink && entry.link.is_empty() {
            // The target could not be read. It is in the stored body, and the header has no use for it.
            planned.link = Bytes::from_static(b"?");
        }
        let crc32 = (!keeps_encryption && record.expected_crc32().is_none()).then(|| {
            let mut hasher = crc32fast::Hasher::new();
            hasher.update(&entry.link);
            hasher
        });
        let (plan, number) = (Plan::new(&planned, settings)?, original.number);
        let keeps_time = entry.mtime == original.entry.mtime;
        Ok(Some(Self { plan, bodies, number, entry: planned, keeps_time, keeps_encryption, crc32 }))
    }

    async fn copy(self, out: &mut Output) -> Result<()> {
        let Self { mut plan, bodies, number, entry, keeps_time, keeps_encryption, crc32 } = self;
        let (record, room) = bodies.record(number)?;
        let body = match bodies.read_in_order(&record, room).await {
            // No reading needs the local header of a directory, so damage there must not fail a copy either.
            Err(error) if entry.kind == Kind::Directory && error.code() == Code::Corrupt => {
                return StoredWriter::by_plan(&mut plan, Method::STORE, 0, out)
                    .await?
                    .finish(plan, out)
                    .await;
            }
            body => body?,
        };
        plan.header =
            plan.header.for_copy(&entry, keeps_time, &record, &body.local_extra, &plan.settings.locale)?;
        plan.header.crc32 = crc32.map_or(record.crc32, crc32fast::Hasher::finalize);
        let (mut writer, decryptor) = if keeps_encryption {
            let mut head = Buf::default();
            plan.header.write_local(&mut head);
            (StoredWriter::start(head, 0, None, out).await?, None)
        } else {
            let decryptor =
                Decryptor::new(record.encryption(), bodies.settings.password.as_ref(), record.stored_size);
            let decryptor = decryptor.map_err(|fault| describe(fault, &record, &bodies.settings))?;
            let length = decryptor.as_ref().map_or(record.stored_size, Decryptor::missing);
            (StoredWriter::by_plan(&mut plan, record.method(), length, out).await?, decryptor)
        };
        let mut data = decrypted(bodies.flow_of(body), decryptor);
        while let Some(piece) = data.next_data().await? {
            writer.put(piece, out).await?;
        }
        writer.finish(plan, out).await
    }
}

impl BodyEncoder for StoredCopy {
    fn write<'a>(&'a mut self, data: Bytes, _: &'a mut Output) -> Pending<'a, ()> {
        self.crc32.iter_mut().for_each(|hasher| hasher.update(&data));
        Box::pin(async { Ok(()) })
    }

    fn finish(self: Box<Self>, out: &mut Output) -> Pending<'_, ()> {
        Box::pin(self.copy(out))
    }
}
