//! Tests that move the clock.
