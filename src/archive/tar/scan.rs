//! Finds the headers of a tar archive that has no index.

use std::sync::Arc;

use bytes::Bytes;

use super::index_file::Headers;
use super::reader::ReadSizes;
use crate::archive::seek::{self, Layout};
use crate::base::Result;
use crate::pipeline::{Job, Reach, Route};
use crate::stage::{ReadAt, pause};
use crate::tar::ReadOptions;
use crate::tar::index::Recorder;

/// Makes an index by reading the headers, and seeking past large bodies.
pub async fn scan_seeking(job: &Job, decoded: &dyn ReadAt, options: ReadOptions) -> Result<Bytes> {
    let (mut recorder, mut sizes, size) = (Recorder::new(options), ReadSizes::default(), decoded.size());
    while !recorder.has_ended() {
        let length = sizes.after_skipping(recorder.skip_body(size));
        let range = recorder.offset()..size.min(recorder.offset() + length);
        if range.is_empty() {
            break;
        }
        job.progress(|progress| progress.bytes = range.end);
        recorder.push(&decoded.read_at(range).await?)?;
        pause().await;
    }
    recorder.finish()
}

/// Makes an index by decoding everything, and notes what it takes to read a part later.
pub async fn scan_whole(
    job: &Job,
    route: &Route,
    stored: &Arc<dyn ReadAt>,
    reach: &Reach,
    options: ReadOptions,
) -> Result<(Headers, Layout)> {
    let mut recorder = Recorder::new(options);
    let layout =
        seek::scan(job, route, stored, reach, options.limit_checker(), |bytes| recorder.push(bytes)).await?;
    Ok((Headers { has_end: recorder.has_end_marker(), bytes: recorder.finish()? }, layout))
}
