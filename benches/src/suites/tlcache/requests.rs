//! A buffer for each request, filled with the request's prompt.

use std::hint::black_box;

use anyhow::Result;

use super::objects::Task;
use super::{bursts, handoff};
use crate::{Bench, input};

/// How many requests a thread has open at once.
const IN_FLIGHT: usize = 16;

const REAL_FILES: [&str; 5] = ["prompts", "conversations", "questions", "tools", "udhr"];

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let options = bench.options();
    if options.generated() {
        compare(bench, "generated", &generated())?;
    }
    if let Some(data) = &options.data {
        let mut prompts = Vec::new();
        for file in REAL_FILES {
            prompts.extend(input::texts(&data.join(format!("prompts/{file}.jsonl")))?.rows);
        }
        // A server sees the kinds of request mixed, and not a file at a time.
        fastrand::Rng::with_seed(1).shuffle(&mut prompts);
        compare(bench, "real prompts", &prompts)?;
    }
    if let Some(file) = &bench.files().prompts {
        compare(bench, &format!("file {}", file.name), &file.rows)?;
    }
    Ok(())
}

fn compare(bench: &mut Bench, source: &str, prompts: &[String]) -> Result<()> {
    let task = Fill(prompts);
    let in_flight = IN_FLIGHT.min(prompts.len());
    bursts::compare(bench, &format!("buffer per request, {source}"), task, in_flight)?;
    handoff::compare(bench, &format!("buffer per request, {source}, producer to consumer"), task)
}

/// Texts of 32 bytes to 4 KiB, with as many in each doubling of the size.
fn generated() -> Vec<String> {
    let mut rng = fastrand::Rng::with_seed(1);
    let text = |_| {
        let bytes = (32.0 * 128f64.powf(rng.f64())) as usize;
        (0..bytes).map(|_| rng.alphanumeric()).collect()
    };
    (0..512).map(text).collect()
}

/// Copies the prompts into buffers, in turn.
#[derive(Clone, Copy)]
struct Fill<'a>(&'a [String]);

impl<'a> Fill<'a> {
    #[inline]
    fn prompt(self, loan: usize) -> &'a [u8] {
        self.0[loan % self.0.len()].as_bytes()
    }
}

impl Task for Fill<'_> {
    type Object = Vec<u8>;

    fn period(self) -> usize {
        self.0.len()
    }

    #[inline]
    fn write(self, buffer: &mut Vec<u8>, loan: usize) {
        buffer.clear();
        buffer.extend_from_slice(self.prompt(loan));
    }

    /// Comparing every byte would cost more than any pool does.
    #[inline]
    fn check(self, buffer: &Vec<u8>, loan: usize) -> bool {
        let (buffer, prompt) = (black_box(buffer.as_slice()), self.prompt(loan));
        buffer.len() == prompt.len() && buffer.last() == prompt.last()
    }
}
