//! What one node of a cluster says of itself and the others.

use std::ops::RangeInclusive;

use foldhash::HashMap;
use redis::Value;

use crate::server::wire::Address;
use crate::server::wire::reply::{info_field, number, text};
use crate::slots::{SLOT_COUNT, SlotSet};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    /// Whether it sees the cluster as up.
    pub(crate) is_ok: bool,
    pub(crate) myself: Member,
    /// In the order of their ids.
    pub(crate) others: Vec<Member>,
}

/// One line of `CLUSTER NODES`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub(crate) id: String,
    pub(crate) address: Option<Address>,
    /// Of two claims to a slot, that with the higher epoch is the later.
    pub(crate) epoch: u64,
    pub(crate) slots: Vec<RangeInclusive<u16>>,
    /// The slots that are marked as migrating or importing, which only a node's own line shows.
    pub(crate) moving: Vec<RangeInclusive<u16>>,
}

impl Report {
    /// From the replies of `asked` to `CLUSTER INFO`, `CLUSTER NODES` and `CLUSTER SLOTS`. Only the
    /// last gives the addresses that clients are meant to use, such as host names for TLS.
    pub(super) fn parse(
        asked: &Address,
        info: &Value,
        nodes: &Value,
        slots: &Value,
    ) -> Option<Self> {
        let preferred = preferred_addresses(asked, slots)?;
        let mut myself = None;
        let mut others = Vec::new();
        for line in text(nodes)?.lines().filter(|line| !line.is_empty()) {
            let fields: Vec<_> = line.split_ascii_whitespace().collect();
            let mut member = parse_member(asked, &fields)?;
            if let Some(address) = preferred.get(&*member.id) {
                member.address = Some(address.clone());
            }
            if fields[2].split(',').any(|flag| flag == "myself") {
                myself = Some(member);
            } else {
                others.push(member);
            }
        }
        others.sort_by(|a, b| a.id.cmp(&b.id));
        Some(Self { is_ok: info_field(info, "cluster_state")? == "ok", myself: myself?, others })
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &Member> {
        self.others.iter().chain([&self.myself])
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = &Address> {
        self.members().filter_map(|member| member.address.as_ref())
    }

    /// The slots in which this node will announce every change. In one that is being handed over,
    /// a new key is made on the target and the source says nothing.
    pub(crate) fn settled_slots(&self) -> SlotSet {
        if !self.is_ok {
            return SlotSet::empty();
        }
        SlotSet::of(&self.myself.slots).difference(&SlotSet::of(&self.myself.moving))
    }
}

fn parse_member(asked: &Address, fields: &[&str]) -> Option<Member> {
    let [id, address, _flags, _primary, _ping, _pong, epoch, _link, claims @ ..] = fields else {
        return None;
    };
    let slot = |text: &str| text.parse().ok().filter(|&slot: &u16| slot < SLOT_COUNT);
    let mut slots = Vec::new();
    let mut moving = Vec::new();
    for claim in claims {
        if let Some(mark) = claim.strip_prefix('[') {
            let marked = slot(mark.split('-').next()?)?;
            moving.push(marked..=marked);
        } else {
            let (first, last) = claim.split_once('-').unwrap_or((claim, claim));
            slots.push(slot(first)?..=slot(last)?);
        }
    }
    let address = asked.resolve_text(address.split(['@', ',']).next()?);
    Some(Member { id: (*id).to_owned(), address, epoch: epoch.parse().ok()?, slots, moving })
}

fn preferred_addresses<'a>(asked: &Address, slots: &'a Value) -> Option<HashMap<&'a str, Address>> {
    let named = |node: &'a Value| {
        let [host, port, id, ..] = node.as_sequence()? else { return None };
        let host = if *host == Value::Nil { "" } else { text(host)? };
        Some((text(id)?, asked.resolve(host, number(port)?)?))
    };
    let rows = slots.as_sequence()?.iter().filter_map(Value::as_sequence);
    Some(rows.flat_map(|row| row.iter().skip(2)).filter_map(named).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: &str = "\
aa ::1:1@11,myself master - 0 0 1 connected 0-9
bb :2@12 myself,master - 0 0 2 connected 10-12 16383 [11->-aa] [3-<-aa]
cc 10.0.0.3:3@13 slave aa 0 0 1 connected
dd :0@0 master,noaddr - 0 0 0 disconnected
";

    fn parse(state: &str, nodes: &str) -> Option<Report> {
        let string = |text: &str| Value::BulkString(text.into());
        let replica = Value::Array(vec![string("c.example"), Value::Int(33), string("cc")]);
        let slots = Value::Array(vec![Value::Array(vec![Value::Int(0), Value::Int(9), replica])]);
        let info = string(&format!("cluster_state:{state}\r\ncluster_size:2\r\n"));
        Report::parse(&Address::new("asked", 2), &info, &string(nodes), &slots)
    }

    #[test]
    fn a_node_vouches_for_its_own_slots_that_are_not_on_the_move() {
        let settled = parse("ok", NODES).unwrap().settled_slots();
        assert_eq!(settled, SlotSet::of(&[10..=10, 12..=12, 16383..=16383]));
    }

    #[test]
    fn a_node_that_sees_the_cluster_as_down_vouches_for_nothing() {
        assert_eq!(parse("fail", NODES).unwrap().settled_slots(), SlotSet::empty());
    }

    #[test]
    fn an_address_is_the_preferred_one_and_an_empty_host_is_the_one_asked() {
        let report = parse("ok", NODES).unwrap();
        let addresses: Vec<_> = report.addresses().map(Address::to_string).collect();
        assert_eq!(addresses, ["::1:1", "c.example:33", "asked:2"]);
    }

    #[test]
    fn a_listing_that_cannot_be_read_is_not_guessed_at() {
        for (good, bad) in
            [("16383", "16384"), ("10-12", "ten"), ("myself,", ""), (" 0 2 ", " 0 two ")]
        {
            assert_eq!(parse("ok", &NODES.replace(good, bad)), None, "{bad}");
        }
    }
}
