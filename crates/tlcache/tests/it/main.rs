//! The public API, by topic.

#![cfg(not(loom))]

mod block;
#[cfg(feature = "std")]
mod pool;

#[test]
#[cfg(feature = "std")]
fn a_type_that_is_not_a_pointer_gets_a_helpful_compile_error() {
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
