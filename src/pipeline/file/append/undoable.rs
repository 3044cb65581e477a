//! Writes at the end of a file, and tracks which bytes there are ours and not yet acknowledged, so that a
//! failed append can be undone.
//!
//! A program that takes no lock may append at any time. So each write's position is read back after it, and
//! bytes are cut off only while they are the last in the file.

use std::fs::File;
use std::io::{self, ErrorKind, Seek as _};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::stored::{has_byte_at, size_after_pending_write};
use crate::base::retry_interrupted;

/// The open appends to compressed files and to zips in place. They are undone when the process exits, which would otherwise leave
/// them torn.
static UNDONE_AT_EXIT: Mutex<Vec<Arc<Mutex<State>>>> = Mutex::new(Vec::new());

/// Dropping it removes the bytes that have not been acknowledged.
pub struct UndoableAppend(Arc<Mutex<State>>);

struct State {
    file: Arc<File>,
    /// The last contiguous range of our unacknowledged bytes. If there are none, it is empty, at the end of
    /// the acknowledged ones.
    pending: Range<u64>,
    /// The old bytes that `pending` has replaced, which an undo restores.
    trailer: Bytes,
    /// Nobody else has written since `expect_start`.
    is_contiguous: bool,
    is_undone: bool,
}

impl UndoableAppend {
    pub fn new(file: &Arc<File>, undoes_at_exit: bool) -> Self {
        let (file, trailer) = (Arc::clone(file), Bytes::new());
        let state = State { file, pending: 0..0, trailer, is_contiguous: false, is_undone: false };
        let append = Self(Arc::new(Mutex::new(state)));
        if undoes_at_exit {
            append.undo_at_exit();
        }
        append
    }

    pub fn undo_at_exit(&self) {
        watch_for_exit();
        UNDONE_AT_EXIT.lock().push(Arc::clone(&self.0));
    }

    pub fn expect_start(&self, offset: u64) {
        let mut state = self.0.lock();
        (state.pending, state.is_contiguous) = (offset..offset, true);
    }

    /// Where our bytes end, if they are all that follows the offset given to `expect_start`.
    pub fn contiguous_end(&self) -> Option<u64> {
        let state = self.0.lock();
        state.is_contiguous.then_some(state.pending.end)
    }

    /// Cuts off `trailer`, which starts at `offset` and ends the file.
    pub fn replace_trailer(&self, offset: u64, trailer: Bytes) -> io::Result<()> {
        let mut state = self.0.lock();
        if !trailer.is_empty() {
            state.file.set_len(offset)?;
        }
        (state.pending, state.trailer) = (offset..offset, trailer);
        Ok(())
    }

    /// Appends `bytes`, and returns whether another program's bytes have come between our unacknowledged
    /// ones.
    pub fn write(&self, bytes: &[u8]) -> io::Result<bool> {
        let mut state = self.0.lock();
        state.check_live()?;
        let unsplit = state.pending.end - state.pending.start + bytes.len() as u64;
        state.write(bytes)?;
        Ok(state.pending.end - state.pending.start != unsplit)
    }

    pub fn acknowledge(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        state.check_live()?;
        state.pending.start = state.pending.end;
        state.trailer.clear();
        Ok(())
    }
}

impl Drop for UndoableAppend {
    fn drop(&mut self) {
        self.0.lock().undo();
        UNDONE_AT_EXIT.lock().retain(|state| !Arc::ptr_eq(state, &self.0));
    }
}

impl State {
    fn check_live(&self) -> io::Result<()> {
        if self.is_undone { Err(io::Error::other("the process is exiting")) } else { Ok(()) }
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let written = retry_interrupted(|| write_at_end(&self.file, bytes))?;
            if written == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            bytes = &bytes[written..];
            // Assume that the bytes follow our last, in case reading the position fails. `undo` verifies that
            // before it cuts.
            self.pending.end += written as u64;
            let end = (&*self.file).stream_position()?;
            if end != self.pending.end {
                (self.pending, self.is_contiguous) = (end.saturating_sub(written as u64)..end, false);
            }
        }
        Ok(())
    }

    /// Cuts off the pending bytes if they are still the last in the file, and restores the trailer. Errors
    /// are ignored: the one to report is the one that ended the write.
    fn undo(&mut self) {
        let has_nothing = self.pending.is_empty() && self.trailer.is_empty();
        if std::mem::replace(&mut self.is_undone, true) || has_nothing {
            return;
        }
        // A file system that misstates sizes misstates positions too, which only a read shows.
        let is_last = !has_byte_at(&self.file, self.pending.end)
            && size_after_pending_write(&self.file).is_ok_and(|size| size == self.pending.end);
        if is_last && self.file.set_len(self.pending.start).is_ok() {
            let trailer = std::mem::take(&mut self.trailer);
            let _ = self.write(&trailer);
        }
    }
}

/// `O_APPEND` finds the end. The seek is for a caller's descriptor, which may lack that flag.
#[cfg(unix)]
fn write_at_end(mut file: &File, bytes: &[u8]) -> io::Result<usize> {
    file.seek(io::SeekFrom::End(0))?;
    io::Write::write(&mut file, bytes)
}

/// To Windows, an offset of all ones is the end of the file at the moment of the write.
#[cfg(windows)]
fn write_at_end(file: &File, bytes: &[u8]) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_write(file, bytes, u64::MAX)
}

/// Registers a handler that undoes the open appends. An exit stops the pool's threads where they are, and
/// runs none of their destructors.
#[cfg(unix)]
fn watch_for_exit() {
    extern "C" fn undo_all() {
        // A write that is stuck on a dead server must not hold up the exit.
        const MAX_LOCK_WAIT: std::time::Duration = std::time::Duration::from_secs(1);
        for state in UNDONE_AT_EXIT.lock().iter() {
            state.try_lock_for(MAX_LOCK_WAIT).into_iter().for_each(|mut state| state.undo());
        }
    }
    static WATCH: std::sync::Once = std::sync::Once::new();
    // SAFETY: the handler takes no arguments, and its code stays loaded, because the addon is never unloaded.
    WATCH.call_once(|| _ = unsafe { libc::atexit(undo_all) });
}

/// Does nothing, because on exit Windows ends the other threads first, with whatever locks they hold. The
/// next append repairs the file.
#[cfg(windows)]
fn watch_for_exit() {}
