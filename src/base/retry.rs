//! Retries system calls that fail for a temporary reason.

use std::io;
use std::time::Duration;

/// How long a call is repeated while another program holds its file.
const MAX_TOTAL_WAIT: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Windows' ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION and ERROR_LOCK_VIOLATION. The first can also be
/// permanent.
const HELD_ON_WINDOWS: [i32; 3] = [5, 32, 33];

/// Repeats `call` while a signal interrupts it.
pub fn retry_interrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

/// Repeats a rename or a removal while a virus scanner or an indexer may be holding the file, which on Windows
/// makes it fail. It sleeps on this thread for up to two seconds. On other systems it makes one call.
pub fn retry_while_held<T>(call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    retry_on(if cfg!(windows) { &HELD_ON_WINDOWS } else { &[] }, std::thread::sleep, call)
}

fn retry_on<T>(
    codes: &[i32],
    mut sleep: impl FnMut(Duration),
    mut call: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    let (mut waited, mut pause) = (Duration::ZERO, Duration::from_millis(1));
    loop {
        match call() {
            Err(error)
                if waited < MAX_TOTAL_WAIT
                    && error.raw_os_error().is_some_and(|code| codes.contains(&code)) =>
            {
                sleep(pause);
                waited += pause;
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcome of a call that fails with each of `codes` in turn, and the time slept.
    fn run(mut codes: impl Iterator<Item = i32>) -> (Option<i32>, Duration) {
        let mut slept = Duration::ZERO;
        let call = || codes.next().map_or(Ok(()), |code| Err(io::Error::from_raw_os_error(code)));
        let outcome = retry_on(&HELD_ON_WINDOWS, |pause| slept += pause, call);
        (outcome.err().and_then(|error| error.raw_os_error()), slept)
    }

    #[test]
    fn a_file_that_is_let_go_is_renamed() {
        assert_eq!(run([32, 5, 33].into_iter()), (None, Duration::from_millis(7)));
    }

    #[test]
    fn another_error_ends_the_wait() {
        assert_eq!(run([32, 2].into_iter()), (Some(2), Duration::from_millis(1)));
    }

    #[test]
    fn a_file_that_stays_held_fails_after_a_bounded_time() {
        let (code, slept) = run(std::iter::repeat(5));
        assert_eq!(code, Some(5));
        assert!((MAX_TOTAL_WAIT..MAX_TOTAL_WAIT + LONGEST_PAUSE).contains(&slept));
    }
}
