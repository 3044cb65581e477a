//! The one error type. It reaches JavaScript as a `ChainError`.

use std::path::Path;
use std::{fmt, io};

use super::boundary::record;
use super::{Value, memory};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Truncated,
    Corrupt,
    Checksum,
    Auth,
    Limit,
    UnsafeEntry,
    FieldOverflow,
    FileChanged,
    InvalidArg,
    Unsupported,
    AccessDenied,
    Internal,
    /// The job was cancelled. JavaScript knows why, and reports that instead.
    Aborted,
    /// A failed system call. JavaScript turns the number into Node's name for it.
    System {
        errno: Option<i32>,
        kind: io::ErrorKind,
        syscall: &'static str,
    },
}

impl Code {
    pub fn name(self) -> &'static str {
        match self {
            Self::Truncated => "ERR_TRUNCATED",
            Self::Corrupt => "ERR_CORRUPT",
            Self::Checksum => "ERR_CHECKSUM",
            Self::Auth => "ERR_AUTH",
            Self::Limit => "ERR_LIMIT",
            Self::UnsafeEntry => "ERR_UNSAFE_ENTRY",
            Self::FieldOverflow => "ERR_FIELD_OVERFLOW",
            Self::FileChanged => "ERR_FILE_CHANGED",
            Self::InvalidArg => "ERR_INVALID_ARG",
            Self::Unsupported => "ERR_UNSUPPORTED",
            Self::AccessDenied => "ERR_ACCESS_DENIED",
            Self::Internal => "ERR_INTERNAL",
            Self::Aborted => "ABORT_ERR",
            Self::System { kind, .. } => system_name(kind),
        }
    }
}

/// Node's name for an error that has no Unix number, as on Windows.
fn system_name(kind: io::ErrorKind) -> &'static str {
    use io::ErrorKind as Kind;
    match kind {
        Kind::NotFound => "ENOENT",
        Kind::PermissionDenied => "EPERM",
        Kind::AlreadyExists => "EEXIST",
        Kind::NotADirectory => "ENOTDIR",
        Kind::IsADirectory => "EISDIR",
        Kind::DirectoryNotEmpty => "ENOTEMPTY",
        Kind::ReadOnlyFilesystem => "EROFS",
        Kind::StorageFull | Kind::QuotaExceeded => "ENOSPC",
        Kind::FileTooLarge => "EFBIG",
        Kind::ResourceBusy => "EBUSY",
        Kind::CrossesDevices => "EXDEV",
        Kind::TooManyLinks => "EMLINK",
        Kind::InvalidFilename => "ENAMETOOLONG",
        Kind::InvalidInput => "EINVAL",
        Kind::BrokenPipe => "EPIPE",
        Kind::OutOfMemory => "ENOMEM",
        Kind::Unsupported => "ENOTSUP",
        _ => "EIO",
    }
}

/// An error with its code and context. It is boxed, so that a `Result` stays small on the hot paths.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    code: Code,
    message: String,
    stage: Option<&'static str>,
    path: Option<String>,
    offset: Option<u64>,
}

macro_rules! constructors {
    ($($name:ident => $code:ident),* $(,)?) => {
        $(#[cold]
        pub fn $name(message: impl Into<String>) -> Self {
            Self::new(Code::$code, message)
        })*
    };
}

impl Error {
    #[cold]
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self(Box::new(Details { code, message: message.into(), stage: None, path: None, offset: None }))
    }

    constructors! {
        truncated => Truncated,
        corrupt => Corrupt,
        checksum => Checksum,
        auth => Auth,
        limit => Limit,
        unsafe_entry => UnsafeEntry,
        field_overflow => FieldOverflow,
        file_changed => FileChanged,
        invalid_arg => InvalidArg,
        unsupported => Unsupported,
        access_denied => AccessDenied,
        internal => Internal,
    }

    pub fn aborted() -> Self {
        Self::new(Code::Aborted, "the operation was aborted")
    }

    /// An error that we raise ourselves, with the code that Node would give it, such as `EEXIST`.
    #[cold]
    pub fn refusal(kind: io::ErrorKind, syscall: &'static str, message: impl Into<String>) -> Self {
        Self::new(Code::System { errno: None, kind, syscall }, message)
    }

    #[cold]
    pub fn system(cause: &io::Error, syscall: &'static str, path: &Path) -> Self {
        let errno = cause.raw_os_error().filter(|_| cfg!(unix));
        let text = cause.to_string();
        let reason = text.split(" (os error").next().unwrap_or(&text).trim_end_matches('.');
        // Windows' sharing and lock violations have no kind in std. Node calls them EBUSY.
        let is_busy = cfg!(windows) && matches!(cause.raw_os_error(), Some(32 | 33));
        let kind = if is_busy { io::ErrorKind::ResourceBusy } else { cause.kind() };
        let code = Code::System { errno, kind, syscall };
        Self::new(code, format!("{reason}, {syscall} '{}'", path.display())).with_path(path.to_string_lossy())
    }

    pub fn from_panic(payload: &(dyn std::any::Any + Send)) -> Self {
        if payload.is::<memory::Refused>() {
            return memory::refused();
        }
        let text = payload.downcast_ref::<&str>().copied();
        let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
        Self::internal(format!("a bug in rwchain, please report it: {}", text.unwrap_or("panic")))
    }

    /// Names the stage. This, `with_path` and `with_offset` keep an earlier value, since the innermost caller
    /// knows best.
    #[must_use]
    pub fn with_stage(mut self, stage: &'static str) -> Self {
        self.0.stage.get_or_insert(stage);
        self
    }

    #[must_use]
    pub fn with_path(mut self, path: impl Into<String>) -> Self {
        self.0.path.get_or_insert_with(|| path.into());
        self
    }

    #[must_use]
    pub fn with_offset(mut self, offset: u64) -> Self {
        self.0.offset.get_or_insert(offset);
        self
    }

    /// Adds the likely cause or the remedy to the message.
    #[must_use]
    pub fn with_advice(mut self, advice: &str) -> Self {
        self.0.message = format!("{}: {advice}", self.0.message);
        self
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn stage(&self) -> Option<&'static str> {
        self.0.stage
    }

    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }
}

record! {
    /// An error as JavaScript gets it, to make a `ChainError` of.
    pub struct Failure {
        code: &'static str,
        message: String,
        stage: Option<&'static str>,
        path: Option<String>,
        offset: Option<u64>,
        errno: Option<i32>,
        syscall: Option<&'static str>,
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let Details { code, message, stage, path, offset } = *error.0;
        let (errno, syscall) = match code {
            Code::System { errno, syscall, .. } => (errno, Some(syscall)),
            _ => (None, None),
        };
        Self { code: code.name(), message, stage, path, offset, errno, syscall }
    }
}

impl From<Error> for Value {
    fn from(error: Error) -> Self {
        Failure::from(error).into()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.0.code.name(), self.0.message)
    }
}

impl std::error::Error for Error {}

/// Names the call and the path behind a system error: `File::open(path).during("open", path)?`.
pub trait IoContext<T> {
    fn during(self, syscall: &'static str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for std::result::Result<T, E> {
    fn during(self, syscall: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::system(&cause.into(), syscall, path))
    }
}
