//! Passes the values of a link that has been superseded to its successor.
//!
//! For each batch of keys, the new link first has the server track them. A heartbeat on the old one
//! then brings in the notice of every change made before that. An entry that is still there has not
//! changed, and its next change will be announced on the new link.

use std::sync::Arc;

use redis::{Pipeline, Value};
use tokio::time::timeout;

use super::context::Context;
use super::link::Link;
use super::overseer::Overseer;
use crate::Error;

const BATCH_KEYS: usize = 512;

pub(super) struct Handover {
    pub(super) context: Arc<Context>,
    pub(super) overseer: Arc<dyn Overseer>,
    pub(super) old: Arc<Link>,
    pub(super) new: Arc<Link>,
}

impl Handover {
    pub(super) async fn run(self) {
        if self.old.reader.is_same_server(&self.new.reader) != Some(true) {
            self.old.trust.suspend();
            // Reads that are under way may still be answered.
            _ = timeout(self.context.settings.patience(), self.old.beat()).await;
        } else if self.transfer_all().await.is_ok() {
            self.old.trust.close_after_handover();
        }
    }

    async fn transfer_all(&self) -> Result<(), Error> {
        self.beat_old().await?;
        let Some(from) = self.old.trust.grant().map(|grant| grant.lease) else { return Ok(()) };
        let notices = &self.context.notices;
        for keys in notices.keys_under(&from).chunks(BATCH_KEYS) {
            let mut pipeline = Pipeline::with_capacity(keys.len());
            for key in keys {
                pipeline.cmd("PTTL").arg(&key[..]);
            }
            let replies = self.new.read(&pipeline).await?;
            self.beat_old().await?;
            for (key, reply) in keys.iter().zip(&replies.values) {
                let to = replies.grant.as_ref().and_then(|grant| grant.lease_for(key));
                if let (Value::Int(_), Some(to)) = (reply, to) {
                    notices.transfer(key, &from, to);
                }
            }
        }
        Ok(())
    }

    async fn beat_old(&self) -> Result<(), Error> {
        let patience = self.context.settings.patience();
        let heartbeat = timeout(patience, self.old.beat()).await;
        self.overseer.admit(&self.old, heartbeat.map_err(|_| Error::Timeout(patience))??)
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        self.old.trust.close();
    }
}
