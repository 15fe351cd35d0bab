//! A stretch of bytes of one class, such as the 40 digits of a hash. It stands in for a literal
//! where a pattern has none.

use regex_syntax::hir::{Hir, HirKind};

use super::odds;
use crate::syntax::Alphabet;

#[derive(Clone)]
pub(super) struct Run {
    class: Alphabet,
    len: usize,
}

impl Run {
    /// The run with which every match of `hir` starts, if it repeats a class.
    pub(super) fn of(hir: &Hir) -> Option<Self> {
        let HirKind::Repetition(repeat) = hir.kind() else { return None };
        let is_run = repeat.min > 1 && matches!(repeat.sub.kind(), HirKind::Class(_));
        is_run.then(|| Self { class: Alphabet::of(&repeat.sub), len: repeat.min as usize })
    }

    /// Its hits for each byte of input, with the search for them counted as some more.
    pub(super) fn cost(&self) -> f32 {
        let members = (0..0x80).filter(|&byte| self.class.contains(byte));
        let share: f32 = members.map(odds::of_byte).sum();
        share.min(1.0).powf(self.len as f32) + 0.125 / self.len as f32
    }

    /// Every offset at which the run starts.
    ///
    /// It reads each stretch from its end, so one byte outside the class rules out `len` offsets.
    pub(super) fn find_iter(&self, input: &[u8]) -> impl Iterator<Item = usize> {
        // The bytes from `start` up to `known` are in the class.
        let (mut start, mut known) = (0, 0);
        std::iter::from_fn(move || {
            loop {
                let end = self.len.checked_add(start)?;
                let unread = input.get(known..end)?;
                let outsider = unread.iter().rposition(|&byte| !self.class.contains(byte));
                let Some(outsider) = outsider else {
                    known = end;
                    start += 1;
                    return Some(start - 1);
                };
                start = known + outsider + 1;
                known = end;
            }
        })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_found_at_every_offset_where_it_starts() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in 2..9 {
            let run = Run::of(&regex_syntax::parse(&format!("[a-c]{{{len},}}")).unwrap()).unwrap();
            let input: Vec<u8> = (0..2000).map(|_| rng.u8(b'a'..=b'd')).collect();
            let expected =
                (0..=input.len() - len).filter(|&at| !input[at..at + len].contains(&b'd'));
            assert!(run.find_iter(&input).eq(expected), "{len}");
        }
    }
}
