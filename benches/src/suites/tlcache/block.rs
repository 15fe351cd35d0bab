//! `ThreadLocalCache` beside a `Vec`, each in a `const` `thread_local!`.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::{Mutex, MutexGuard};

use anyhow::{Result, ensure};
use tlcache::{DropItems, Recycler, ThreadLocalCache};

use super::bursts::BURSTS;
use super::objects::{BareVec, Node, ensure_intact};
use super::pace::{paced, workload};
use crate::Bench;
use crate::harness::{Sample, Subject, time};

type Item = Box<Node>;

/// Room for the largest burst, so that every take is a hit, as it is for a `Vec`.
const CAPACITY: usize = 256;

type Cache<const SANITIZE: bool> = ThreadLocalCache<Item, CAPACITY, DropItems, SANITIZE>;

thread_local! {
    static CACHE: Cache<false> = const { ThreadLocalCache::builder().sanitize_slots().build_const() };
    static SANITIZED: Cache<true> =
        const { ThreadLocalCache::builder().sanitize_slots().build_const() };
    static BARE: BareVec<Item> = const { BareVec::new() };
    static CHECKED: RefCell<Vec<Item>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    for burst in BURSTS {
        let name = format!("block, burst {burst}");
        bench.compare(workload(bench, name).rounds(21), || Ok(stacks(burst)))?;
    }
    for items in [1, 16, 64, CAPACITY] {
        let name = format!("block, one clear of {items}");
        bench.compare(workload(bench, name), || Ok(clears(items)))?;
    }
    Ok(())
}

fn stacks(burst: usize) -> Vec<Subject<'static>> {
    macro_rules! block {
        ($key:ident) => {
            cycle(burst, || $key.with(|c| c.pop()), |item| $key.with(|c| drop(c.push(item))))
        };
    }
    let bare = cycle(burst, || BARE.with(BareVec::pop), |item| BARE.with(|vec| vec.push(item)));
    let checked = cycle(
        burst,
        || CHECKED.with(|vec| vec.borrow_mut().pop()),
        |item| CHECKED.with(|vec| vec.borrow_mut().push(item)),
    );
    vec![
        Subject::ours(block!(CACHE)),
        Subject::variant("sanitize_slots", block!(SANITIZED)),
        Subject::peer("Box::new", cycle(burst, || None, drop)),
        Subject::floor("Vec", bare),
        Subject::floor("RefCell<Vec>", checked),
    ]
}

/// Takes and returns bursts of items, and makes one whenever `pop` has none.
fn cycle(
    burst: usize,
    pop: impl Fn() -> Option<Item>,
    push: impl Fn(Item),
) -> impl FnMut() -> Result<Sample> {
    paced(burst, move |bursts| {
        time(bursts * burst, || ensure_intact(take_and_return(burst, bursts, &pop, &push)))
    })
}

#[inline(never)]
fn take_and_return(
    burst: usize,
    bursts: usize,
    pop: impl Fn() -> Option<Item>,
    push: impl Fn(Item),
) -> bool {
    let take = |number| {
        let mut item = pop().unwrap_or_default();
        item.stamp(number);
        item
    };
    let mut intact = true;
    let mut give = |number, item: Item| {
        intact &= item.bears(number);
        push(item);
    };
    if burst == 1 {
        (0..bursts).for_each(|number| give(number, take(number)));
    } else {
        let mut items = Vec::with_capacity(burst);
        for _ in 0..bursts {
            items.extend((0..burst).map(take));
            items.drain(..).enumerate().for_each(|(number, item)| give(number, item));
        }
    }
    intact
}

/// A user's global pool.
#[derive(Default)]
struct Global(Mutex<Vec<Item>>);

impl Global {
    fn items(&self) -> MutexGuard<'_, Vec<Item>> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

impl Recycler<Item> for &Global {
    fn recycle(&self, item: Item) {
        self.items().push(item);
    }

    fn recycle_batch(&self, batch: impl ExactSizeIterator<Item = Item>) {
        self.items().extend(batch);
    }
}

/// The items that one round clears, spread over many caches so that the timer's cost vanishes.
const CLEARED: usize = 2048;

/// One operation is one `clear`, into a global pool unless the subject's name says otherwise.
fn clears(items: usize) -> Vec<Subject<'static>> {
    let recycled = |flush_batch| {
        move || {
            let global = Global(Mutex::new(paged_in()));
            let sample = clear_caches(items, flush_batch, &global)?;
            ensure!(global.items().len() == CLEARED, "items were lost");
            Ok(sample)
        }
    };
    let floor = move || {
        let global = Global(Mutex::new(paged_in()));
        let fill = |_| (0..items).map(|_| Item::default()).collect();
        let mut vecs: Vec<Vec<Item>> = (0..CLEARED / items).map(fill).collect();
        time(vecs.len(), || {
            black_box(&mut vecs).iter_mut().for_each(|vec| global.items().append(vec));
            ensure!(global.items().len() == CLEARED, "items were lost");
            Ok(())
        })
    };
    vec![
        Subject::ours(recycled(CAPACITY)),
        Subject::variant("flush_batch 8", recycled(8)),
        Subject::variant("singly", recycled(1)),
        Subject::variant("items dropped", move || clear_caches(items, CAPACITY, drop)),
        Subject::floor("Vec", floor),
    ]
}

/// An empty vector that takes a round's items without growing or faulting.
fn paged_in() -> Vec<Item> {
    let mut items: Vec<_> = black_box((0..CLEARED).map(|_| Item::default()).collect());
    items.clear();
    items
}

fn clear_caches(
    items: usize,
    flush_batch: usize,
    recycler: impl Recycler<Item> + Copy,
) -> Result<Sample> {
    let mut caches = Vec::new();
    for _ in 0..CLEARED / items {
        let builder = ThreadLocalCache::<Item, CAPACITY>::builder().flush_batch(flush_batch);
        let cache = builder.recycler(recycler).build()?;
        ensure!((0..items).all(|_| cache.push(Item::default()).is_ok()), "an item was refused");
        caches.push(Box::new(cache));
    }
    let sample = time(caches.len(), || {
        black_box(&caches).iter().for_each(|cache| cache.clear());
        Ok(())
    })?;
    ensure!(caches.iter().all(|cache| cache.is_empty()), "items stayed behind");
    Ok(sample)
}
