//! Where a call's ids go: to the caller, or only into a count.

/// About the bytes of text for each id: fewer than English takes, so that a guess falls short.
pub(crate) const BYTES_PER_ID: usize = 4;

pub(crate) struct Output<'a> {
    /// When counting, it holds only the stretch that is being tokenized.
    pub(crate) ids: &'a mut Vec<u32>,
    counts_only: bool,
    /// Reading may stop once there are more ids than this.
    limit: usize,
    /// The ids that were counted and are not in `ids`.
    counted: usize,
}

impl<'a> Output<'a> {
    pub(crate) const NO_LIMIT: usize = usize::MAX;

    /// `ids` is empty.
    pub(crate) fn ids(ids: &'a mut Vec<u32>, limit: usize) -> Self {
        Self { ids, counts_only: false, limit, counted: 0 }
    }

    /// `scratch` is empty.
    pub(crate) fn count(scratch: &'a mut Vec<u32>, limit: usize) -> Self {
        Self { ids: scratch, counts_only: true, limit, counted: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.counted + self.ids.len()
    }

    /// Whether the call might end within the next `bytes` of text.
    pub(crate) fn may_stop_within(&self, bytes: usize) -> bool {
        self.limit.saturating_sub(self.len()) <= bytes
    }

    /// A low guess at the text that is still to be read before the limit.
    pub(crate) fn bytes_to_limit(&self) -> usize {
        self.limit.saturating_sub(self.len()).saturating_mul(BYTES_PER_ID)
    }

    pub(crate) fn is_over_limit(&self) -> bool {
        self.len() > self.limit
    }

    /// Takes `cached`, and leaves room for the ids of `rest_bytes` more text.
    #[inline]
    pub(crate) fn push(&mut self, cached: &[u32], rest_bytes: usize) {
        if self.counts_only {
            self.counted += cached.len();
            return;
        }
        if self.ids.capacity() - self.ids.len() < cached.len() {
            self.reserve(cached.len(), rest_bytes);
        }
        self.ids.extend_from_slice(cached);
    }

    /// Makes room for `known` ids, those of `rest_bytes` of text and a template, so that a call
    /// seldom allocates twice.
    pub(crate) fn reserve(&mut self, known: usize, rest_bytes: usize) {
        if !self.counts_only {
            let rest_bytes = rest_bytes.min(self.bytes_to_limit());
            // Some scripts take an id for each byte, code one for every two to four, and English fewer.
            self.ids.reserve(known + rest_bytes.min(512).max(rest_bytes / 2) + 16);
        }
    }

    /// Ends a stretch that was tokenized into `ids`.
    pub(crate) fn settle(&mut self) {
        if self.counts_only {
            self.counted += self.ids.len();
            self.ids.clear();
        }
    }

    /// Goes back to a `len` that it had between two stretches.
    pub(crate) fn rewind(&mut self, len: usize) {
        self.counted = self.counted.min(len);
        self.ids.truncate(len - self.counted);
    }
}
