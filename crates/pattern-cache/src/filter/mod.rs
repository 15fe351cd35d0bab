//! Finds the few rules of a list that can match an input, from the literals that each requires.
//!
//! A filter may name a rule that then fails to match. It never leaves out one that matches.

mod fold;
mod index;
mod needs;
mod scanner;

pub(crate) use index::{Filter, FilterBuilder, Sieve};
