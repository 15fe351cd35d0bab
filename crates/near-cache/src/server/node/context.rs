//! What all the nodes of one cache share.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::time::timeout;

use super::fence::Fence;
use crate::Error;
use crate::server::settings::{Notices, Settings};
use crate::server::task::Task;
use crate::server::wire::Endpoint;

pub(crate) struct Context {
    pub(crate) settings: Settings,
    pub(crate) notices: Arc<dyn Notices>,
    pub(super) fence: Fence,
    /// The runtime that called `connect`. A later caller's may end sooner.
    pub(crate) runtime: Handle,
}

impl Context {
    pub(crate) fn new(settings: Settings, notices: Arc<dyn Notices>) -> Self {
        Self { settings, notices, fence: Fence::default(), runtime: Handle::current() }
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) -> Task {
        Task::spawn(&self.runtime, work)
    }

    /// `endpoint`, with the login for a new connection.
    pub(super) async fn with_credentials(&self, endpoint: &Endpoint) -> Result<Endpoint, Error> {
        let Some(source) = &self.settings.credentials else { return Ok(endpoint.clone()) };
        let credentials = source.fetch().await?;
        Ok(endpoint.with_login(&credentials.user, &credentials.password))
    }

    pub(crate) async fn within_connect_timeout<T>(
        &self,
        attempt: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let limit = self.settings.connect_timeout;
        timeout(limit, attempt).await.unwrap_or(Err(Error::Timeout(limit)))
    }
}
