//! Logins that a callback gives for each new connection.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::{BoxError, Error};

/// A user and a password, for [`Builder::credentials`](crate::Builder::credentials). `Debug` shows
/// neither.
#[derive(Clone)]
pub struct Credentials {
    pub(crate) user: String,
    pub(crate) password: String,
}

impl Credentials {
    /// The user of a server that has only `requirepass` is `"default"`.
    pub fn new(user: impl Into<String>, password: impl Into<String>) -> Self {
        Self { user: user.into(), password: password.into() }
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

type Callback = dyn Fn() -> BoxFuture<'static, Result<Credentials, BoxError>> + Send + Sync;

/// The wrapper keeps a builder that holds a callback unwind safe: its panics are caught here.
pub(crate) struct CredentialSource(AssertUnwindSafe<Arc<Callback>>);

impl CredentialSource {
    pub(crate) fn new<F, E>(callback: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Credentials, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        let boxed = move || callback().map(|result| result.map_err(Into::into)).boxed();
        Self(AssertUnwindSafe(Arc::new(boxed)))
    }

    /// A panic is an error, or it would end the task that reconnects.
    pub(crate) async fn fetch(&self) -> Result<Credentials, Error> {
        let call = AssertUnwindSafe(async { (self.0.0)().await });
        let result = call.catch_unwind().await.unwrap_or_else(|_| Err("it panicked".into()));
        result.map_err(|error| Error::Credentials(error.into()))
    }
}

impl Clone for CredentialSource {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Arc::clone(&self.0)))
    }
}

impl fmt::Debug for CredentialSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a callback")
    }
}
