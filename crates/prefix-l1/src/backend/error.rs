//! What the built-in back ends report.

use std::error::Error;
use std::path::PathBuf;
use std::{fmt, io};

/// An engine's own error, whose type stays out of this crate's API.
pub(super) type Cause = Box<dyn Error + Send + Sync>;

/// Why a back end could not be made. The message includes the cause.
#[derive(Debug)]
#[non_exhaustive]
pub enum LoadError {
    /// The file could not be read.
    Read {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// The file is not a tokenizer that the engine can run.
    Malformed {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: Box<dyn Error + Send + Sync>,
    },
    /// A tokenizer that did not come from a file cannot be run.
    Invalid(Box<dyn Error + Send + Sync>),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read { path, cause } => write!(f, "cannot read {}: {cause}", path.display()),
            Self::Malformed { path, cause } => {
                write!(f, "{} is not a usable tokenizer: {cause}", path.display())
            }
            Self::Invalid(cause) => write!(f, "the tokenizer is not usable: {cause}"),
        }
    }
}

impl Error for LoadError {}

/// Why a back end could not encode a text. The message includes the cause.
#[derive(Debug)]
#[non_exhaustive]
pub enum EncodeError {
    /// The engine failed with this error.
    Engine(Box<dyn Error + Send + Sync>),
    /// The text is too long, and the tokenizer is set to truncate only the second text of a pair.
    CannotTruncate,
}

impl fmt::Display for EncodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Engine(cause) => write!(f, "the tokenizer failed: {cause}"),
            Self::CannotTruncate => f.write_str(
                "the text is too long, and the tokenizer truncates only a second sequence",
            ),
        }
    }
}

impl Error for EncodeError {}
