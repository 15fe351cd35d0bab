//! What each thread keeps, so that a hit writes nothing that another thread reads.

mod advisor;
mod ask;
mod hints;
mod lease;
mod loan;
mod replica;
mod table;

pub(crate) use ask::{Captures, IsMatch, Question};
pub(crate) use lease::Lease;
pub(crate) use loan::Loan;
pub(crate) use table::Replicas;
