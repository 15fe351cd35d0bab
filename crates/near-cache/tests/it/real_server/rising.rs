//! Several caches against writers of rising numbers, while connections are killed.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use near_cache::{Builder, Bytes, Error, NearCache};
use test_server::Server;
use tokio::task::{JoinSet, yield_now};
use tokio::time::sleep;

use crate::support::{ms, patient, sees};

const KEYS: [&str; 4] = ["a", "b", "c", "d"];
const WRITES: u64 = 300;

fn number(value: Option<Bytes>) -> u64 {
    value.map_or(0, |bytes| str::from_utf8(&bytes).unwrap().parse().unwrap())
}

/// Returns how many changes it saw.
async fn read(cache: NearCache, seed: u64, done: Arc<AtomicBool>) -> u64 {
    let (mut rng, mut seen, mut changes) = (fastrand::Rng::with_seed(seed), [0; KEYS.len()], 0);
    while !done.load(Relaxed) {
        let picks = rng.choose_multiple(0..KEYS.len(), 1 + usize::from(rng.clone().bool()));
        let values = match picks[..] {
            [only] => cache.get(KEYS[only]).await.map(|value| vec![value]),
            _ => cache.get_many(picks.iter().map(|&pick| KEYS[pick]).collect::<Vec<_>>()).await,
        };
        let values = match values {
            Err(Error::Connection(_)) => continue,
            values => values.unwrap(),
        };
        for (pick, now) in picks.into_iter().zip(values.into_iter().map(number)) {
            assert!(now >= seen[pick], "seed {seed}: {now} after {}", seen[pick]);
            changes += u64::from(now > seen[pick]);
            seen[pick] = now;
        }
        yield_now().await;
    }
    changes
}

async fn write(cache: NearCache, key: &'static str, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    for n in 1..=WRITES {
        while let Err(error) = cache.set(key, n.to_string()).await {
            assert!(matches!(error, Error::Unconfirmed { .. } | Error::Connection(_)), "{error}");
        }
        if let Ok(own) = cache.get(key).await {
            assert_eq!(number(own), n, "seed {seed}");
        }
        if rng.u8(..8) == 0 {
            sleep(ms(1)).await;
        }
    }
}

async fn run(builder: Builder, seed: u64) {
    let (server, done) = (Server::start(), Arc::new(AtomicBool::new(false)));
    let (mut caches, mut readers, mut writers) = (Vec::new(), JoinSet::new(), JoinSet::new());
    let mut rng = fastrand::Rng::with_seed(seed);
    for key in KEYS {
        let cache = builder.clone().connect(server.url()).await.unwrap();
        for _ in 0..2 {
            readers.spawn(read(cache.clone(), rng.u64(..), Arc::clone(&done)));
        }
        writers.spawn(write(cache.clone(), key, rng.u64(..)));
        caches.push(cache);
    }
    for _ in 0..3 {
        sleep(ms(rng.u64(10..50))).await;
        server.run::<()>("CLIENT KILL TYPE normal");
    }
    writers.join_all().await;
    for (cache, key) in caches.iter().flat_map(|cache| KEYS.map(|key| (cache, key))) {
        sees(cache, key, Some(&WRITES.to_string())).await;
    }
    done.store(true, Relaxed);
    assert!(readers.join_all().await.into_iter().all(|changes| changes > 10));
    assert!(caches.iter().all(|cache| cache.stats().hits > 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
#[ignore = "needs a server: apt install redis-server"]
async fn no_reader_goes_backwards_or_stays_behind() {
    run(patient(), 1).await;
    run(patient().broadcast_prefix(""), 2).await;
}
