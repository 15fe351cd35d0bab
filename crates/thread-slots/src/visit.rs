//! Takes every slot through the visitor's half of the handshake, with one heavy fence for all.
//!
//! A visitor never waits for a claim while it holds one, so visitors cannot deadlock each other.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use crate::barrier;
use crate::directory::Directory;
use crate::slot::Claim;
use crate::sync::{fence, pause, token};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Patience {
    Wait,
    Skip,
}

/// Returns the number of slots skipped.
pub(crate) fn visit<L, S>(
    directory: &Directory<L, S>,
    patience: Patience,
    mut f: impl FnMut(&mut L, &S),
) -> usize {
    // Pairs with the fence that ends a thread's arrival.
    fence(SeqCst);
    let me = token();
    let own = directory.find();
    let mut pending: Vec<_> = directory.iter().filter(|slot| slot.is_live()).collect();
    // A thread that holds a slot may be what another visitor is waiting for.
    let waits = patience == Patience::Wait && !pending.iter().any(|slot| slot.is_held_by(me));

    let mut round = 0;
    loop {
        let mut claims = Vec::with_capacity(pending.len());
        let mut unfenced = false;
        pending.retain(|&slot| {
            let Some(claim) = slot.try_claim(me) else {
                return true;
            };
            unfenced |= claim.needs_barrier() && !own.is_some_and(|own| ptr::eq(own, slot));
            claims.push(claim);
            false
        });
        fence(SeqCst);
        if unfenced && !barrier::fence_all_threads() {
            claims.iter_mut().for_each(Claim::revoke_barrier);
        }
        loop {
            // SAFETY: this thread has fenced, and so has every other owner that relies on it.
            claims.retain_mut(|claim| !unsafe { claim.try_access(&mut f) });
            if !waits || claims.is_empty() {
                break;
            }
            pause(&mut round);
        }
        if !waits || pending.is_empty() {
            return pending.len() + claims.len();
        }
        pause(&mut round);
    }
}
