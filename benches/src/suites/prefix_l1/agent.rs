//! The prompts of a coding agent. Each is the last one, a call to a tool, and its result.

use std::collections::VecDeque;

use super::corpus::Corpus;
use super::writer::{PROMPT_BYTES, SUFFIX_BYTES, Writer};

/// About how long a prompt is. The oldest steps are dropped when it is a tenth longer, until it is a
/// tenth shorter.
pub(super) const HISTORY_BYTES: usize = 100 * 1024;

/// The shortest result of a tool, and the longest.
const RESULT_BYTES: std::ops::Range<usize> = 200..3000;

/// What a chat template puts before each kind of message, with the end of the one before.
#[derive(Clone, Copy)]
pub(super) struct Roles {
    pub(super) system: &'static str,
    pub(super) assistant: &'static str,
    pub(super) tool: &'static str,
}

/// Writes one prompt after another.
pub(super) fn prompts(roles: Roles, corpus: &Corpus) -> impl FnMut() -> String {
    let mut writer = Writer::new(0);
    let schemas = corpus.tools.passage(&mut writer.rng, PROMPT_BYTES);
    let mut steps = VecDeque::new();
    let mut bytes = schemas.len();
    move || {
        if bytes > HISTORY_BYTES / 10 * 11 {
            while bytes > HISTORY_BYTES / 10 * 9 {
                bytes -= steps.pop_front().map_or(0, |step: String| step.len());
            }
        }
        loop {
            let step = step(roles, corpus, &mut writer);
            bytes += step.len();
            steps.push_back(step);
            if bytes > HISTORY_BYTES / 10 * 9 {
                break;
            }
        }
        [roles.system, &schemas, &steps.make_contiguous().concat(), roles.assistant].concat()
    }
}

/// A thought and a call in JSON, then a result that is code two times in three, or else JSON.
fn step(roles: Roles, corpus: &Corpus, writer: &mut Writer) -> String {
    let thought = writer.suffix(&corpus.answers);
    let rng = &mut writer.rng;
    let call = corpus.tools.scrambled(rng, SUFFIX_BYTES);
    let bytes = rng.usize(RESULT_BYTES);
    let result = match rng.u8(..3) {
        0 => corpus.tools.scrambled(rng, bytes),
        _ => corpus.code.shuffled_lines(rng, bytes),
    };
    format!("{}{thought}\n{call}{}{result}", roles.assistant, roles.tool)
}
