//! Where a call's ids go: to the caller, or only into a count.

pub(crate) struct Output<'a> {
    /// When counting, it holds only the stretch that is being tokenized.
    pub(crate) ids: &'a mut Vec<u32>,
    /// `None` unless counting.
    limit: Option<usize>,
    /// The ids that were counted and are not in `ids`.
    counted: usize,
}

impl<'a> Output<'a> {
    /// `ids` is empty.
    pub(crate) fn ids(ids: &'a mut Vec<u32>) -> Self {
        Self { ids, limit: None, counted: 0 }
    }

    /// `scratch` is empty.
    pub(crate) fn count(scratch: &'a mut Vec<u32>, limit: usize) -> Self {
        Self { ids: scratch, limit: Some(limit), counted: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.counted + self.ids.len()
    }

    /// Whether the call might end before its text does.
    pub(crate) fn may_stop(&self) -> bool {
        self.limit.is_some_and(|limit| limit < usize::MAX)
    }

    pub(crate) fn is_over_limit(&self) -> bool {
        self.limit.is_some_and(|limit| self.len() > limit)
    }

    /// Takes `cached`, and leaves room for the ids of `rest_bytes` more text.
    #[inline]
    pub(crate) fn push(&mut self, cached: &[u32], rest_bytes: usize) {
        if self.limit.is_some() {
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
        if self.limit.is_none() {
            // Some scripts take an id for each byte, and English one for every four or five.
            self.ids.reserve(known + rest_bytes.min(512).max(rest_bytes / 3) + 16);
        }
    }

    /// Ends a stretch that was tokenized into `ids`.
    pub(crate) fn settle(&mut self) {
        if self.limit.is_some() {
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
