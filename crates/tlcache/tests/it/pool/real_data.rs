//! A buffer for each request, sized by real prompts.

use std::sync::mpsc;
use std::{fs, thread};

use test_support::{data_dir, watchdog};
use tlcache::Pool;

const LARGEST_KEPT: usize = 1024;

fn prompts() -> Vec<String> {
    let mut texts = Vec::new();
    for file in ["prompts.jsonl", "questions.jsonl", "udhr.jsonl"] {
        let lines = fs::read_to_string(data_dir().join("prompts").join(file)).unwrap();
        texts.extend(lines.lines().map(|line| {
            let record: serde_json::Value = serde_json::from_str(line).unwrap();
            record["text"].as_str().unwrap().to_owned()
        }));
    }
    texts
}

#[test]
#[ignore = "needs --data"]
fn every_prompt_crosses_threads_intact_and_only_large_buffers_are_discarded() {
    let prompts = prompts();
    let builder = Pool::builder(|| String::with_capacity(LARGEST_KEPT)).reset(String::clear);
    let pool = builder.keep(|text| text.capacity() <= LARGEST_KEPT).build().unwrap();
    let requests = || prompts.iter().cycle().take(10 * prompts.len());

    let (sender, receiver) = mpsc::sync_channel(64);
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                for prompt in requests() {
                    let mut buffer = pool.get();
                    buffer.push_str(prompt);
                    sender.send(buffer).unwrap();
                }
            });
            for (prompt, buffer) in requests().zip(receiver) {
                assert_eq!(*buffer, *prompt);
            }
        });
    });

    let large = requests().filter(|prompt| prompt.len() > LARGEST_KEPT).count() as u64;
    let stats = pool.stats();
    assert!(large > 0);
    assert_eq!(stats.discarded, large);
    // The channel, the consumer's cache, and one buffer in each thread's hands.
    assert!(stats.created <= large + 64 + 64 + 2, "{stats:?}");
}
