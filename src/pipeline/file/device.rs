//! Reads and writes devices and FIFOs. A call on one can block for ever, so it never runs on the pool.

use std::fs::File;
use std::io::{self, Read as _, Write as _};
use std::path::Path;
use std::sync::Arc;

use bytes::{Buf as _, Bytes};
use futures_lite::stream;

use super::{FileSpec, platform, sleep_briefly};
use crate::base::{Buf, CHUNK, IoContext as _, Result, close_checked, retry_interrupted, run_blocking};
use crate::pipeline::{Flow, Job, Packet};

#[derive(Clone)]
pub(super) struct Device {
    file: Arc<File>,
    path: Arc<Path>,
}

impl Device {
    pub fn new(file: Arc<File>, path: &Arc<Path>) -> Self {
        Self { file, path: Arc::clone(path) }
    }

    pub async fn open_for_writing(job: &Job, spec: &FileSpec) -> Result<Self> {
        if let Some(file) = spec.held_descriptor()? {
            platform::check_access(&file, true).during("write", &spec.path)?;
            // Duplicate the descriptor, since `close` needs to be its only owner.
            return Ok(Self::new(Arc::new(file.try_clone().during("dup", &spec.path)?), &spec.path));
        }
        loop {
            match platform::open_device(&spec.path, spec.append).during("open", &spec.path)? {
                Some(file) => return Ok(Self::new(Arc::new(file), &spec.path)),
                None => sleep_briefly(job).await,
            }
        }
    }

    /// Runs `call` on a side thread, and repeats it for as long as it fails with `WouldBlock`.
    async fn transfer<T: Send + 'static>(
        &self,
        job: &Job,
        syscall: &'static str,
        call: impl Fn(&File) -> io::Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        loop {
            let (file, call) = (Arc::clone(&self.file), call.clone());
            match job.stay_active(run_blocking(move || retry_interrupted(|| call(&file)))).await {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result.during(syscall, &self.path),
            }
        }
    }

    pub async fn write(&self, job: &Job, mut bytes: Bytes) -> Result<()> {
        while !bytes.is_empty() {
            let rest = bytes.clone();
            let write = move |mut file: &File| {
                platform::wait_until_ready(file, true)?;
                match file.write(&rest)? {
                    0 => Err(io::ErrorKind::StorageFull.into()),
                    written => Ok(written),
                }
            };
            bytes.advance(self.transfer(job, "write", write).await?);
        }
        Ok(())
    }

    /// Closes the device and reports any error. A tape or a printer gives its last errors only then, and so
    /// does standard output that is a file on NFS.
    pub async fn close(self, job: &Job) -> Result<()> {
        let Self { file, path } = self;
        let close = move || Arc::into_inner(file).map_or(Ok(()), close_checked);
        job.stay_active(run_blocking(close)).await.during("close", &path)
    }

    pub fn into_flow(self, job: &Job) -> Flow {
        let read = |mut file: &File| {
            platform::wait_until_ready(file, false)?;
            let mut chunk = Buf::with_capacity(CHUNK);
            let length = file.read(chunk.spare(CHUNK))?;
            chunk.advance(length);
            Ok(chunk.freeze())
        };
        Box::pin(stream::try_unfold((self, job.clone()), move |(device, job)| async move {
            let bytes = device.transfer(&job, "read", read).await?;
            Ok((!bytes.is_empty()).then_some((Packet::Data(bytes), (device, job))))
        }))
    }
}
