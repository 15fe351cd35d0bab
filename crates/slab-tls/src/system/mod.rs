//! Where memory comes from and how it goes back, and the timer that says when.
//!
//! Nothing above this module relies on what discarded memory holds: it may be zeroed or keep its
//! contents.

mod alarm;
#[cfg(target_os = "linux")]
mod linux;
mod mapping;
mod prefetch;

pub(crate) use self::alarm::Alarm;
pub(crate) use self::mapping::{Backend, HUGE_PAGE_BYTES, MAX_PAGE_BYTES, Mapping, Usage};
pub(crate) use self::prefetch::prefetch;
