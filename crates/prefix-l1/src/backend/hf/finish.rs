//! Truncation, the special-token template and padding, applied to bare ids as the engines do.

use std::iter;

use crate::EncodeError;

pub(super) struct Finish {
    pub(super) truncation: Option<Truncation>,
    /// The template without special tokens.
    pub(super) plain: Template,
    pub(super) special: Template,
    pub(super) padding: Option<Padding>,
}

/// The ids before, between and after the copies of the sequence. Nearly always there is one copy.
pub(super) struct Template(pub(super) Vec<Vec<u32>>);

pub(super) struct Truncation {
    /// Includes the template's ids.
    pub(super) max_length: usize,
    pub(super) from_left: bool,
    pub(super) only_second: bool,
}

pub(super) struct Padding {
    /// `None` pads to the longest in the batch.
    pub(super) length: Option<usize>,
    pub(super) multiple: Option<usize>,
    pub(super) on_left: bool,
    pub(super) id: u32,
}

impl Finish {
    pub(super) fn apply(
        &self,
        ids: &mut Vec<u32>,
        add_special_tokens: bool,
    ) -> Result<(), EncodeError> {
        let template = if add_special_tokens { &self.special } else { &self.plain };
        if let Some(truncation) = &self.truncation {
            truncation.apply(ids, template.added())?;
        }
        template.apply(ids);
        if let Some(padding) = &self.padding {
            padding.apply(ids, ids.len());
        }
        Ok(())
    }

    pub(super) fn pad_batch(&self, batch: &mut [Vec<u32>]) {
        if let Some(padding) = &self.padding {
            let longest = batch.iter().map(Vec::len).max().unwrap_or(0);
            batch.iter_mut().for_each(|ids| padding.apply(ids, longest));
        }
    }
}

impl Template {
    pub(super) fn added(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    fn apply(&self, ids: &mut Vec<u32>) {
        let [before, after] = &self.0[..] else {
            *ids = self.0.join(&ids[..]);
            return;
        };
        if !before.is_empty() {
            ids.splice(..0, before.iter().copied());
        }
        ids.extend_from_slice(after);
    }
}

impl Truncation {
    fn apply(&self, ids: &mut Vec<u32>, added: usize) -> Result<(), EncodeError> {
        let keep = self.max_length.saturating_sub(added);
        let excess = ids.len().saturating_sub(keep);
        if self.only_second && excess > 0 && keep > 0 {
            return Err(EncodeError::CannotTruncate);
        }
        if self.from_left {
            ids.drain(..excess);
        } else {
            ids.truncate(keep);
        }
        Ok(())
    }
}

impl Padding {
    fn apply(&self, ids: &mut Vec<u32>, longest: usize) {
        let length =
            self.length.unwrap_or(longest).next_multiple_of(self.multiple.unwrap_or(1).max(1));
        let pads = iter::repeat_n(self.id, length.saturating_sub(ids.len()));
        if self.on_left {
            ids.splice(..0, pads);
        } else {
            ids.extend(pads);
        }
    }
}
