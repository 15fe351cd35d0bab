//! Reads what the nodes of a cluster say of its hash slots.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use foldhash::HashMap;
use redis::Value;
use redis::cluster_routing::Slot;

use super::endpoint::{Address, Endpoint};

const COUNT: usize = 16384;

/// The `redis` crate hashes keys to slots, but does not give a slot's number. The table is made at
/// its first use, and is not a static, which a fork could leave half made.
#[derive(Default)]
pub(super) struct SlotNumbers(OnceLock<HashMap<Slot, u16>>);

impl SlotNumbers {
    pub(super) fn of(&self, key: &[u8]) -> u16 {
        let all = || (0..).map_while(|number| Some((Slot::new(number)?, number))).collect();
        self.0.get_or_init(all)[&Slot::for_key(key)]
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct SlotSet(Box<[u64; COUNT / 64]>);

impl SlotSet {
    pub(super) fn empty() -> Self {
        Self(Box::new([0; _]))
    }

    /// The slots for which a node will announce every change, by its own `CLUSTER INFO` and
    /// `CLUSTER NODES`: those that it owns and is not handing over, while it sees the cluster as up.
    ///
    /// In a slot that is being handed over, a new key is made on the target and the source says
    /// nothing. Only `CLUSTER NODES` shows that state.
    pub(super) fn settled(info: &str, nodes: &str) -> Option<Self> {
        let mut own = nodes.lines().map(str::split_ascii_whitespace).find(|fields| {
            fields.clone().nth(2).is_some_and(|flags| flags.split(',').any(|flag| flag == "myself"))
        })?;
        let mut set = Self::empty();
        if !info.lines().any(|line| line.trim_end() == "cluster_state:ok") {
            return Some(set);
        }
        own.nth(7)?;
        let (moving, owned): (Vec<_>, Vec<_>) = own.partition(|field| field.starts_with('['));
        for range in owned {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            for slot in first.parse::<usize>().ok()?..=last.parse().ok()? {
                *set.0.get_mut(slot / 64)? |= 1 << (slot % 64);
            }
        }
        for field in moving {
            let slot: usize = field[1..].split('-').next()?.parse().ok()?;
            *set.0.get_mut(slot / 64)? &= !(1 << (slot % 64));
        }
        Some(set)
    }

    pub(super) fn contains(&self, slot: u16) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    pub(super) fn includes(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0.iter()).all(|(ours, theirs)| theirs & !ours == 0)
    }
}

/// One row of `CLUSTER SLOTS`.
pub(super) struct Shard {
    pub(super) slots: RangeInclusive<u16>,
    pub(super) primary: Address,
    pub(super) replicas: Vec<Address>,
}

/// The rows of `reply` that name a primary, in the order of their slots.
pub(super) fn shards(reply: &Value, asked: &Endpoint) -> Option<Vec<Shard>> {
    let number = |value: &Value| match value {
        Value::Int(number) => u16::try_from(*number).ok(),
        _ => None,
    };
    let address = |node: &Value| {
        let [host, port, ..] = node.as_sequence()? else { return None };
        let host = if *host == Value::Nil { "" } else { text(host)? };
        (host != "?").then_some(asked.resolve(host, number(port)?))
    };
    let shard = |row: &Value| {
        let [first, last, primary, replicas @ ..] = row.as_sequence()? else { return None };
        Some(Shard {
            slots: number(first)?..=number(last)?,
            primary: address(primary)?,
            replicas: replicas.iter().filter_map(address).collect(),
        })
    };
    let mut shards: Vec<_> = reply.as_sequence()?.iter().filter_map(shard).collect();
    shards.sort_by_key(|shard| *shard.slots.start());
    Some(shards)
}

pub(super) fn text(value: &Value) -> Option<&str> {
    match value {
        Value::BulkString(bytes) => str::from_utf8(bytes).ok(),
        Value::SimpleString(text) | Value::VerbatimString { text, .. } => Some(text),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: &str = "\
aa 127.0.0.1:1@11,myself master - 0 0 1 connected 0-9
bb 127.0.0.1:2@12 myself,master - 0 0 2 connected 10-12 16383 [11->-aa] [3-<-aa]
";

    fn settled(info: &str, nodes: &str) -> Option<Vec<u16>> {
        let set = SlotSet::settled(info, nodes)?;
        Some((0..COUNT as u16).filter(|&slot| set.contains(slot)).collect())
    }

    #[test]
    fn a_node_vouches_for_its_own_slots_that_are_not_on_the_move() {
        assert_eq!(settled("cluster_state:ok\r\n", NODES), Some(vec![10, 12, 16383]));
    }

    #[test]
    fn a_node_that_sees_the_cluster_as_down_vouches_for_nothing() {
        assert_eq!(settled("cluster_state:fail\r\n", NODES), Some(vec![]));
    }

    #[test]
    fn a_listing_that_cannot_be_read_is_not_guessed_at() {
        for (good, bad) in [("16383", "16384"), ("10-12", "ten"), ("myself,", "")] {
            assert_eq!(settled("cluster_state:ok", &NODES.replace(good, bad)), None, "{bad}");
        }
    }
}
