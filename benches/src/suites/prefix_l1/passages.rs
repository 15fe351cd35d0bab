//! Prompts of about 8 KB that share passages but not their start. Each ends in a new question.

use std::collections::VecDeque;

use fastrand::Rng;

use super::corpus::Pool;
use super::writer::{PROMPT_BYTES, Writer};

const DOCUMENTS: usize = 30;
const DOCUMENT_BYTES: usize = 1500;
const RETRIEVED: usize = 5;
const TURNS: usize = 40;

#[derive(Clone, Copy)]
pub(super) enum Layout {
    Timestamp,
    Documents,
    /// The oldest turn slides out as each new one comes.
    Turns,
}

impl Layout {
    pub(super) const ALL: [Self; 3] = [Self::Timestamp, Self::Documents, Self::Turns];

    pub(super) fn name(self) -> String {
        match self {
            Self::Timestamp => "a timestamp, then a shared text".into(),
            Self::Documents => format!("{RETRIEVED} of {DOCUMENTS} documents"),
            Self::Turns => format!("the last {TURNS} turns"),
        }
    }

    /// Writes one prompt after another. Its passages have nothing in common with each other.
    pub(super) fn prompts<'a>(
        self,
        prose: &'a Pool,
        questions: &'a Pool,
    ) -> Box<dyn FnMut() -> String + 'a> {
        let (mut writer, mut rng) = (Writer::new(0), Rng::with_seed(1));
        match self {
            Self::Timestamp => {
                let (shared, mut millis) = (prose.passage(&mut rng, PROMPT_BYTES), 0);
                Box::new(move || {
                    millis += rng.u64(1..2000);
                    let (minutes, seconds) = (millis / 60_000, millis / 1000 % 60);
                    let time = format!("{:02}:{:02}:{seconds:02}", minutes / 60, minutes % 60);
                    let question = writer.suffix(questions);
                    format!("2025-06-01T{time}.{:03}Z\n{shared}\n\n{question}", millis % 1000)
                })
            }
            Self::Documents => {
                let mut documents = Vec::from_iter(
                    (0..DOCUMENTS).map(|_| prose.scrambled(&mut rng, DOCUMENT_BYTES)),
                );
                Box::new(move || {
                    rng.shuffle(&mut documents);
                    documents[..RETRIEVED].join("\n\n") + "\n\n" + &writer.suffix(questions)
                })
            }
            Self::Turns => {
                let mut turns = VecDeque::from_iter((0..TURNS).map(|_| writer.suffix(questions)));
                Box::new(move || {
                    turns.pop_front();
                    turns.push_back(writer.suffix(questions));
                    turns.make_contiguous().join("\n")
                })
            }
        }
    }
}
