//! Finds the few rules of a list that can match an input, from the literals that each requires.
//!
//! A [`Filter`] names the rules. A [`Locator`] also names the places, which a [`Probe`] narrows down.
//! Each may name one that then fails to match. None leaves out one that matches.

mod cut;
mod fold;
mod grams;
mod index;
mod lists;
mod locator;
mod needs;
mod node;
mod odds;
mod pairs;
mod prefixes;
mod probe;
mod run;
mod scanner;
mod walk;

pub(crate) use index::{Filter, FilterBuilder, Sieve};
pub(crate) use locator::{Hits, Locator, LocatorBuilder, Places};
pub(crate) use probe::{Probe, Verdict, Window, Windows};
