//! Truncation, the special-token template and padding, applied to bare ids as the engines do.

use std::iter;

use serde::Deserialize;
use serde_json::Value;

use crate::backend::error::Cause;
use crate::{EncodeError, Keep};

#[derive(Default)]
pub(super) struct Finish {
    pub(super) truncation: Option<Truncation>,
    /// The template without special tokens.
    pub(super) plain: Template,
    pub(super) special: Template,
    /// The room that truncation leaves for `special`. An engine can leave less than it adds.
    pub(super) reserved: usize,
    pub(super) padding: Option<Padding>,
    /// Whether the engine fails on text that is not in its vocabulary.
    pub(super) closed_vocabulary: bool,
}

/// Letters that no normalizer removes and no vocabulary holds as a word. An engine that accepts them has
/// an unknown token, or falls back on bytes.
pub(super) const UNKNOWN_WORD: &str = "𐌰ᚠ𒀀";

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

/// Truncation as a `tokenizer.json` has it.
#[derive(Deserialize)]
struct TruncationEntry {
    max_length: usize,
    #[serde(default)]
    direction: Direction,
    strategy: TruncationStrategy,
}

#[derive(Deserialize)]
struct PaddingEntry {
    strategy: PaddingStrategy,
    direction: Direction,
    pad_to_multiple_of: Option<usize>,
    pad_id: u32,
}

#[derive(Default, Deserialize, PartialEq)]
enum Direction {
    Left,
    #[default]
    Right,
}

#[derive(Deserialize, PartialEq)]
enum TruncationStrategy {
    LongestFirst,
    OnlyFirst,
    OnlySecond,
}

#[derive(Deserialize)]
enum PaddingStrategy {
    BatchLongest,
    Fixed(usize),
}

impl Finish {
    /// With the truncation and padding of a `tokenizer.json`.
    pub(super) fn of_file(file: &Value, plain: Template, special: Template) -> Result<Self, Cause> {
        let truncation = Option::<TruncationEntry>::deserialize(&file["truncation"])?;
        let truncation = truncation.map(|entry| Truncation {
            max_length: entry.max_length,
            from_left: entry.direction == Direction::Left,
            only_second: entry.strategy == TruncationStrategy::OnlySecond,
        });
        let padding = Option::<PaddingEntry>::deserialize(&file["padding"])?.map(|entry| Padding {
            length: match entry.strategy {
                PaddingStrategy::Fixed(length) => Some(length),
                PaddingStrategy::BatchLongest => None,
            },
            multiple: entry.pad_to_multiple_of,
            on_left: entry.direction == Direction::Left,
            id: entry.pad_id,
        });
        let reserved = special.added();
        Self { truncation, plain, reserved, special, padding, closed_vocabulary: false }.checked()
    }

    /// Refuses a limit below the template's length. The engines' subtraction overflows then, so they
    /// have no answer to agree with.
    pub(super) fn checked(self) -> Result<Self, Cause> {
        match (&self.truncation, self.reserved) {
            (&Some(Truncation { max_length, .. }), added) if max_length < added => {
                Err(format!("it truncates to {max_length} ids, but its template alone has {added}")
                    .into())
            }
            _ => Ok(self),
        }
    }

    /// The ids that are enough to finish a text. Where the rest could make the call fail, all are needed.
    pub(super) fn kept(&self) -> Option<(Keep, usize)> {
        let truncation = self.truncation.as_ref()?;
        let keep = if truncation.from_left { Keep::End } else { Keep::Start };
        let may_fail = truncation.only_second || self.closed_vocabulary;
        (!may_fail).then_some((keep, truncation.max_length))
    }

    pub(super) fn apply(
        &self,
        ids: &mut Vec<u32>,
        add_special_tokens: bool,
    ) -> Result<(), EncodeError> {
        let (template, reserved) =
            if add_special_tokens { (&self.special, self.reserved) } else { (&self.plain, 0) };
        if let Some(truncation) = &self.truncation {
            truncation.apply(ids, reserved)?;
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

impl Default for Template {
    fn default() -> Self {
        Self(vec![Vec::new(); 2])
    }
}

impl Template {
    /// Learns a template by having `wrap` apply it to one id that no vocabulary has.
    pub(super) fn learn(
        wrap: impl FnOnce(Vec<u32>) -> Result<Vec<u32>, Cause>,
    ) -> Result<Self, Cause> {
        const SEQUENCE: u32 = u32::MAX;
        Ok(Self(wrap(vec![SEQUENCE])?.split(|&id| id == SEQUENCE).map(<[u32]>::to_vec).collect()))
    }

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
