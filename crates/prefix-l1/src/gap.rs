//! Stretches of a text that are not cached, and the pieces in which they are tokenized.
//!
//! A call to the tokenizer tells how many ids lie before its end. So a gap that is to be stored is
//! tokenized in small pieces, each of which gives the run a mark, and a call with a limit stops after
//! the piece that passes it. Long gaps go to a tokenizer that has threads as one batch of pieces.

use std::ops::Range;

use crate::Tokenizer;
use crate::builder::Config;
use crate::engine::{Engine, Piece};
use crate::store::Key;

/// Less text than this is not worth waking a thread for.
const PARALLEL_BYTES: usize = 64 * 1024;

/// Gaps are tokenized once they add up to this, which bounds the pieces that wait to be copied.
pub(crate) const BATCH_BYTES: usize = 1024 * 1024;

/// Pieces that give no marks are this long in a batch, so that threads get even shares.
const SHARE_BYTES: usize = 8 * 1024;

/// At most one run's worth of text. Each end is a cut or an end of the text.
pub(crate) struct Gap {
    pub(crate) range: Range<usize>,
    /// What its run is to be filed under, if it is to be stored.
    pub(crate) key: Option<Key>,
}

impl Gap {
    /// The end of a piece of at least `bytes` from the cut at `start`, or else that of the gap.
    pub(crate) fn piece_end<T: Tokenizer>(
        &self,
        engine: &Engine<'_, T>,
        config: &Config,
        text: &str,
        start: usize,
        bytes: usize,
    ) -> usize {
        // A gap ends at the first cut past a run's length, so none is to be found there.
        let horizon = self.range.end.min(self.range.start.saturating_add(config.run_bytes()));
        let from = start.saturating_add(bytes);
        if !config.l1 || from >= horizon {
            return self.range.end;
        }
        engine.cuts_in(text, from..horizon).next().unwrap_or(self.range.end)
    }
}

/// Every piece of `gaps` with its end, or none if they are few or the tokenizer has no threads.
pub(crate) fn tokenize_in_parallel<T: Tokenizer>(
    engine: &Engine<'_, T>,
    config: &Config,
    text: &str,
    gaps: &[Gap],
) -> Result<Vec<(usize, Piece)>, T::Error> {
    if gaps.len() < 2 || gaps.iter().map(|gap| gap.range.len()).sum::<usize>() < PARALLEL_BYTES {
        return Ok(Vec::new());
    }
    let mut ranges = Vec::new();
    for gap in gaps {
        let bytes = if gap.key.is_some() { config.piece_bytes() } else { SHARE_BYTES };
        let mut start = gap.range.start;
        while start < gap.range.end {
            let end = gap.piece_end(engine, config, text, start, bytes);
            ranges.push(start..end);
            start = end;
        }
    }
    let pieces = engine.pieces_in_parallel(text, &ranges)?.unwrap_or_default();
    Ok(ranges.iter().map(|range| range.end).zip(pieces).collect())
}
