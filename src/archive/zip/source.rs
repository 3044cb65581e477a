//! Random access to the bytes of a zip, which is read from its end. What cannot seek is spooled first.

use std::sync::Arc;

use memchr::memmem;

use super::Settings;
use crate::archive::Spool;
use crate::base::{CHUNK, Error, Result};
use crate::pipeline::{Counts, Flow, FlowExt as _, Job, Route};
use crate::stage::{ReadAt, pause};
use crate::zip::LOCAL_SIGNATURE;

/// `limits.maxBytes` counts contents, so a spool gets this much more for each entry's two headers.
const ROOM_FOR_HEADERS: u64 = 2 << 10;
/// And this much for a comment and a small program.
const ROOM_FOR_ENDS: u64 = 1 << 20;

pub struct Source {
    pub bytes: Arc<dyn ReadAt>,
    /// The size at the source's end of the chain.
    pub stored_bytes: u64,
}

impl Source {
    /// `max_spooled` is the `maxBytes` of `open()`.
    pub async fn of_route(job: &Job, route: &Route, settings: &Settings, max_spooled: u64) -> Result<Self> {
        if let Some(source) = Self::seeking(job, route).await? {
            return Ok(source);
        }
        let (flow, counts) = route.read_counted(job)?;
        Self::spooled(flow, &counts, settings, max_spooled).await
    }

    /// `None` if the source or a stage cannot seek.
    pub async fn seeking(job: &Job, route: &Route) -> Result<Option<Self>> {
        let Some(stored) = route.stored()? else { return Ok(None) };
        let stored_bytes = stored.size();
        Ok(route.seek(job, stored).await?.map(|bytes| Self { bytes, stored_bytes }))
    }

    /// Reads all of a flow from `Route::read_counted`.
    pub async fn spooled(
        mut flow: Flow,
        counts: &Counts,
        settings: &Settings,
        max_spooled: u64,
    ) -> Result<Self> {
        let purpose =
            "an archive from a chain that cannot seek needs a temporary file: read it from a file()";
        let (mut spool, limits) =
            (Spool::with_purpose(settings.spool_folder.as_deref(), purpose), settings.limits);
        let (finder, mut headers) = (memmem::Finder::new(LOCAL_SIGNATURE), 0);
        while let Some(bytes) = flow.next_data().await? {
            for piece in bytes.chunks(4 * CHUNK) {
                headers += finder.find_iter(piece).count() as u64;
                let room = (headers.min(limits.max_entries) * ROOM_FOR_HEADERS)
                    .min(limits.max_held().saturating_mul(2));
                let size = spool.size() + piece.len() as u64;
                // Data that does not compress grows a little.
                if size.saturating_sub(size / 64 + ROOM_FOR_ENDS + room) > limits.max_bytes {
                    return Err(settings.checker().exceeded(
                        "the archive has",
                        limits.max_bytes,
                        "bytes",
                        "maxBytes",
                    ));
                } else if size > max_spooled {
                    return Err(Error::limit(format!(
                        "the archive is larger than {max_spooled} bytes: raise `maxBytes`"
                    )));
                }
                spool.write(piece)?;
                pause().await;
            }
        }
        Ok(Self { bytes: Arc::new(spool), stored_bytes: counts.stored_bytes() })
    }
}
