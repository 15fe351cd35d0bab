//! Takes every slot through the visitor's half of the handshake, with one heavy fence for a group.
//!
//! A visitor never waits for a claim while it holds one, so visitors cannot deadlock each other. A
//! visit is how a cache frees memory, so it allocates none: the group is on the stack.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use crate::barrier;
use crate::directory::Directory;
use crate::slot::{Claim, Slot};
use crate::sync::{GROUP, fence, pause};
use crate::thread::Visiting;
use crate::token::token;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Patience {
    Wait,
    Skip,
}

enum Progress<'a, L, S> {
    Unclaimed(&'a Slot<L, S>),
    Claimed(Claim<'a, L, S>),
    Done,
}

/// Returns the number of slots skipped.
pub(crate) fn visit<L, S>(
    directory: &Directory<L, S>,
    patience: Patience,
    mut f: impl FnMut(&mut L, &S),
) -> usize {
    let _visiting = Visiting::begin();
    // Pairs with the fence that ends a thread's arrival.
    fence(SeqCst);
    let (me, own) = (token(), directory.find());
    let live = || directory.iter().filter(|slot| slot.is_live());
    // A thread that holds a slot may be what another visitor is waiting for.
    let waits = patience == Patience::Wait && !live().any(|slot| slot.is_held_by(me));

    let (mut slots, mut skipped) = (live().peekable(), 0);
    while slots.peek().is_some() {
        let mut group = [const { Progress::Done }; GROUP];
        let mut len = 0;
        for slot in slots.by_ref().take(GROUP) {
            if slot.is_held_for_good() {
                skipped += 1;
            } else {
                group[len] = Progress::Unclaimed(slot);
                len += 1;
            }
        }
        skipped += visit_group(&mut group[..len], own, waits, &mut f);
    }
    skipped
}

fn visit_group<L, S>(
    group: &mut [Progress<'_, L, S>],
    own: Option<&Slot<L, S>>,
    waits: bool,
    mut f: impl FnMut(&mut L, &S),
) -> usize {
    let mut round = 0;
    loop {
        claim_and_fence(group, own);
        loop {
            let mut owners_inside = false;
            for progress in &mut *group {
                if let Progress::Claimed(claim) = progress {
                    // SAFETY: this thread has fenced, and so has every other owner that relies on it.
                    match unsafe { claim.try_access(&mut f) } {
                        true => *progress = Progress::Done,
                        false => owners_inside = true,
                    }
                }
            }
            if !waits || !owners_inside {
                break;
            }
            pause(&mut round);
        }
        let left = group.iter().filter(|progress| !matches!(progress, Progress::Done)).count();
        if !waits || left == 0 {
            return left;
        }
        pause(&mut round);
    }
}

/// Claims the slots that no other visitor holds.
fn claim_and_fence<L, S>(group: &mut [Progress<'_, L, S>], own: Option<&Slot<L, S>>) {
    let (me, mut unfenced) = (token(), false);
    for progress in &mut *group {
        if let Progress::Unclaimed(slot) = *progress
            && let Some(claim) = slot.try_claim(me)
        {
            unfenced |= claim.needs_barrier() && !own.is_some_and(|own| ptr::eq(own, slot));
            *progress = Progress::Claimed(claim);
        }
    }
    fence(SeqCst);
    if unfenced && !barrier::fence_all_threads() {
        for progress in group {
            if let Progress::Claimed(claim) = progress {
                claim.revoke_barrier();
            }
        }
    }
}
