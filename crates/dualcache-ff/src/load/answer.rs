//! The two ways in which a load can answer its caller, and what each shares with other callers.

use alloc::sync::Arc;

use crate::shard::Outcome;

pub(crate) trait Answer<V>: Sized {
    fn found(value: V) -> Self;

    fn value(&self) -> Option<&V>;

    fn has_failed(&self) -> bool;

    /// Whether followers get it too.
    fn is_shared(&self) -> bool;

    /// What followers get if it has no value. With `None`, one of them loads.
    fn lack(&self) -> Option<Outcome<V>>;

    /// A follower's answer to a leader's `lack`. With `None` it tries again.
    fn from_lack(outcome: &Outcome<V>) -> Option<Self>;

    fn from_outcome(outcome: &Outcome<V>) -> Option<Self>
    where
        V: Clone,
    {
        match outcome {
            Outcome::Found(value) => Some(Self::found(value.clone())),
            lack => Self::from_lack(lack),
        }
    }
}

/// A failure is the caller's own.
impl<V, E> Answer<V> for Result<V, E> {
    #[inline]
    fn found(value: V) -> Self {
        Ok(value)
    }

    #[inline]
    fn value(&self) -> Option<&V> {
        self.as_ref().ok()
    }

    fn has_failed(&self) -> bool {
        self.is_err()
    }

    fn is_shared(&self) -> bool {
        self.is_ok()
    }

    fn lack(&self) -> Option<Outcome<V>> {
        None
    }

    fn from_lack(_: &Outcome<V>) -> Option<Self> {
        None
    }
}

/// Every outcome is shared.
impl<V, E: Send + Sync + 'static> Answer<V> for Result<Option<V>, Arc<E>> {
    #[inline]
    fn found(value: V) -> Self {
        Ok(Some(value))
    }

    #[inline]
    fn value(&self) -> Option<&V> {
        self.as_ref().ok()?.as_ref()
    }

    fn has_failed(&self) -> bool {
        self.is_err()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn lack(&self) -> Option<Outcome<V>> {
        Some(self.as_ref().map_or_else(|error| Outcome::Failed(error.clone()), |_| Outcome::Absent))
    }

    fn from_lack(outcome: &Outcome<V>) -> Option<Self> {
        match outcome {
            Outcome::Failed(error) => Arc::clone(error).downcast().ok().map(Err),
            _ => Some(Ok(None)),
        }
    }
}
