//! Object lifetimes taken from a trace.
//!
//! A key's first request allocates its object, each later request replaces the object, and the last
//! frees it. So an object lives from one request for its key to the next.

use foldhash::HashMap;

use super::allocators::Allocator;
use super::subjects::{Clock, Job, Local, Untimed};

/// A short trace is replayed until it has made this many objects.
const MIN_OBJECTS: usize = 100_000;

pub(super) struct Lifetimes {
    /// Places in a table of live objects. An event fills its place if that is empty, and otherwise
    /// frees the object there.
    events: Vec<u32>,
    places: usize,
}

impl Lifetimes {
    /// Objects that are all allocated, and then freed in random order.
    pub(super) fn scattered(places: usize) -> Self {
        let mut events: Vec<_> = (0..places as u32).chain(0..places as u32).collect();
        fastrand::Rng::with_seed(6).shuffle(&mut events[places..]);
        Self { events, places }
    }

    pub(super) fn of(keys: &[u64]) -> Self {
        let last: HashMap<u64, usize> = keys.iter().copied().zip(0..).collect();
        let mut live = HashMap::default();
        let (mut events, mut vacant, mut places) = (Vec::new(), Vec::new(), 0);
        for (position, key) in keys.iter().enumerate() {
            let (held, is_last) = (live.get(key).copied(), last[key] == position);
            let place = held.or_else(|| vacant.pop()).unwrap_or(places);
            places = places.max(place + 1);
            // A key's only request allocates and frees, as a middle one frees and allocates.
            let count = if held.is_some() == is_last { 1 } else { 2 };
            events.extend(std::iter::repeat_n(place, count));
            if is_last {
                live.remove(key);
                vacant.push(place);
            } else {
                live.insert(*key, place);
            }
        }
        Self { events, places: places as usize }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Replay<'a> {
    pub(super) lifetimes: &'a Lifetimes,
    /// After how many objects the epoch is closed and another opened, if ever.
    pub(super) epoch_objects: Option<usize>,
}

impl Replay<'_> {
    fn passes(self) -> usize {
        MIN_OBJECTS.div_ceil(self.lifetimes.events.len() / 2)
    }

    /// A repeating phase is warm from its third turn on. Here that is both an epoch and a pass.
    fn warm_ups(self) -> usize {
        let pass_objects = self.lifetimes.events.len() / 2;
        self.epoch_objects.map_or(1, |objects| (3 * objects).div_ceil(pass_objects).max(2))
    }
}

struct ReplayJob<'a, 'w, A: Allocator> {
    work: Replay<'w>,
    passes: usize,
    allocator: &'a A,
    epoch: A::Epoch,
    live: Vec<Option<A::Owned<'a>>>,
}

impl Local for Replay<'_> {
    fn objects(self) -> usize {
        self.passes() * self.lifetimes.events.len() / 2
    }

    fn job<A: Allocator>(self, allocator: &A, _: [A::Epoch; 2], _: usize) -> impl Job {
        let live = (0..self.lifetimes.places).map(|_| None).collect();
        let mut job = ReplayJob {
            work: self,
            passes: self.warm_ups(),
            allocator,
            epoch: allocator.open(),
            live,
        };
        job.run(&mut Untimed);
        job.passes = self.passes();
        job
    }
}

impl<A: Allocator> Job for ReplayJob<'_, '_, A> {
    #[inline(never)]
    fn run(&mut self, clock: &mut impl Clock) -> bool {
        let (allocator, live, mut intact) = (self.allocator, &mut self.live[..], true);
        let epoch_objects = self.work.epoch_objects.unwrap_or(usize::MAX);
        let (mut epoch, mut left) = (self.epoch, epoch_objects);
        for _ in 0..self.passes {
            for &place in &self.work.lifetimes.events {
                let (stamp, place) = (u64::from(place), &mut live[place as usize]);
                if let Some(object) = place.take() {
                    intact &= clock.free(allocator, object, stamp);
                    continue;
                }
                *place = Some(clock.op(|| allocator.alloc(epoch, stamp)));
                left -= 1;
                if left == 0 {
                    clock.op(|| allocator.close(epoch));
                    (epoch, left) = (allocator.open(), epoch_objects);
                }
            }
        }
        self.epoch = epoch;
        intact
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_lives_from_one_request_for_its_key_to_the_next() {
        let lifetimes = Lifetimes::of(&[7, 8, 7, 9, 7, 9]);
        assert_eq!(lifetimes.events, [0, 1, 1, 0, 0, 1, 0, 1]);
        assert_eq!(lifetimes.places, 2);
        assert_eq!(Lifetimes::of(&[7]).events, [0, 0]);
    }
}
