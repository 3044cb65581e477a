//! The one pass over a chain that notes all that later reads need.

use std::sync::Arc;

use bytes::Bytes;
use futures_lite::StreamExt as _;
use parking_lot::Mutex;

use super::fingerprint::{Fingerprint, Fingerprinter};
use super::sums::{Summer, Sums};
use crate::base::Result;
use crate::entry::LimitChecker;
use crate::pipeline::{FlowExt as _, Job, Packet, Reach, Route, flow_of_range};
use crate::stage::{CheckpointLog, Checkpoints, ReadAt};

/// What a scan notes about a chain's bytes, whatever they hold.
pub struct Layout {
    pub fingerprint: Fingerprint,
    pub sums: Sums,
    pub checkpoints: Checkpoints,
}

/// Decodes all of `stored`, so that every stage has made its checks once, and shows the bytes to `visit`.
pub async fn scan(
    job: &Job,
    route: &Route,
    stored: &Arc<dyn ReadAt>,
    reach: &Reach,
    checker: LimitChecker,
    mut visit: impl FnMut(&Bytes) -> Result<()>,
) -> Result<Layout> {
    let ends = Arc::new(Mutex::new(Fingerprinter::default()));
    let seen = Arc::clone(&ends);
    let input = flow_of_range(Arc::clone(stored), 0..stored.size()).inspect(move |packet| {
        if let Ok(Packet::Data(bytes)) = packet {
            seen.lock().push(bytes);
        }
    });
    let log =
        (matches!(reach, Reach::LastStage(_)) && !route.plan().needs_whole()).then(CheckpointLog::default);
    let (mut flow, mut summer) =
        (route.decode_logging(job, Box::pin(input), log.clone())?, Summer::default());
    while let Some(bytes) = flow.next_data().await? {
        summer.push(&bytes);
        checker.check_held("the checksums that open() must hold take", summer.held())?;
        visit(&bytes)?;
    }
    let fingerprint = ends.lock().fingerprint();
    Ok(Layout {
        fingerprint,
        sums: summer.finish(),
        checkpoints: log.map(|log| log.take()).unwrap_or_default(),
    })
}
