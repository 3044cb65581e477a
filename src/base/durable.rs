//! Learning whether written bytes were stored: `close` and `fsync`, with the errors that matter.
//!
//! NFS, SMB and FUSE may accept a `write` and report a full disk only at one of these calls. Each call here can
//! wait for a disk or a server.

use std::fs::File;
use std::io;

use super::retry_interrupted;

/// Closes `file` and reports the error that dropping it would lose.
#[cfg(unix)]
pub fn close_checked(file: File) -> io::Result<()> {
    use std::os::fd::IntoRawFd as _;
    // SAFETY: `into_raw_fd` gives up the descriptor, so nothing else closes or uses it.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    // The descriptor is closed whatever the result, and these two errors say nothing about the data.
    if matches!(error.raw_os_error(), Some(libc::EINTR | libc::EINPROGRESS)) { Ok(()) } else { Err(error) }
}

/// Closes `file` and reports the error that dropping it would lose.
#[cfg(windows)]
pub fn close_checked(file: File) -> io::Result<()> {
    use std::os::windows::io::IntoRawHandle as _;
    // SAFETY: `into_raw_handle` gives up the handle, so nothing else closes or uses it.
    match unsafe { windows_sys::Win32::Foundation::CloseHandle(file.into_raw_handle()) } {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Reports what closing `file` would, but leaves it open and its `flock` held. Linux writes back and reports at
/// the close of every duplicate, so an unchecked close of another duplicate can swallow the error first.
pub fn check_close(file: &File) -> io::Result<()> {
    // macOS tells the file system only of the last close, so a remote file is written back by `fsync`.
    #[cfg(target_vendor = "apple")]
    if rustix::fs::fstatfs(file).is_ok_and(|volume| volume.f_flags & libc::MNT_LOCAL as u32 == 0) {
        return sync_with(&[&|| Ok(rustix::fs::fsync(file)?)]);
    }
    match file.try_clone() {
        Ok(duplicate) => close_checked(duplicate),
        // With no descriptor to spare, a sync finds the same errors.
        Err(_) => sync_if_supported(file),
    }
}

/// Syncs `file`. A file system that has no such call is not an error; a failure to store the bytes is.
pub fn sync_if_supported(file: &File) -> io::Result<()> {
    // On macOS `sync_all` is F_FULLFSYNC, which SMB, WebDAV and others refuse although they have `fsync`.
    #[cfg(target_vendor = "apple")]
    return sync_with(&[&|| file.sync_all(), &|| Ok(rustix::fs::fsync(file)?)]);
    #[cfg(not(target_vendor = "apple"))]
    sync_with(&[&|| file.sync_all()])
}

/// Runs `calls` in order until one is supported. A real failure is never tried again, because the system may
/// have dropped the unwritten pages, and a second call would then succeed.
fn sync_with(calls: &[&dyn Fn() -> io::Result<()>]) -> io::Result<()> {
    let mut outcomes = calls.iter().map(retry_interrupted);
    outcomes.find(|outcome| !outcome.as_ref().is_err_and(is_unsupported)).unwrap_or(Ok(()))
}

/// Whether `error` says that the file system lacks the call, such as `fsync`, `fchmod` or `flock`.
/// EROFS does not: ext4 gives it once an I/O error has stopped its journal.
pub fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    const CODES: &[i32] = &[
        libc::EINVAL,
        libc::ENOSYS,
        libc::ENOTSUP,
        libc::EOPNOTSUPP,
        libc::ENOTTY,
        // Linux's internal ENOTSUPP, which NFS and some drivers let out.
        524,
    ];
    #[cfg(windows)]
    const CODES: &[i32] = {
        use windows_sys::Win32::Foundation as codes;
        &[
            codes::ERROR_INVALID_FUNCTION as i32,
            codes::ERROR_NOT_SUPPORTED as i32,
            codes::ERROR_INVALID_PARAMETER as i32,
            codes::ERROR_CALL_NOT_IMPLEMENTED as i32,
        ]
    };
    error.raw_os_error().is_some_and(|code| CODES.contains(&code))
}

#[cfg(all(test, unix))]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn failing(code: i32) -> impl Fn() -> io::Result<()> {
        move || Err(io::Error::from_raw_os_error(code))
    }

    fn code_of(outcome: io::Result<()>) -> Option<i32> {
        outcome.err().and_then(|error| error.raw_os_error())
    }

    #[test]
    fn a_refused_full_sync_falls_back_to_the_plain_one() {
        for refusal in [libc::ENOTSUP, libc::EINVAL, libc::ENOTTY] {
            assert_eq!(code_of(sync_with(&[&failing(refusal), &failing(libc::ENOSPC)])), Some(libc::ENOSPC));
            assert!(sync_with(&[&failing(refusal), &failing(libc::ENOSYS)]).is_ok());
        }
    }

    #[test]
    fn a_real_failure_is_not_hidden_by_the_fallback() {
        let fell_back = Cell::new(false);
        let fallback = || {
            fell_back.set(true);
            Ok(())
        };
        for code in [libc::EIO, libc::ENOSPC, libc::EDQUOT, libc::EROFS] {
            assert_eq!(code_of(sync_with(&[&failing(code), &fallback])), Some(code));
        }
        assert!(!fell_back.get());
    }
}
